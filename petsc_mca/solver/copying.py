"""Copies and pickles of results, which hold a communicator and only some of the rows."""

from __future__ import annotations

import copy
import dataclasses
from typing import Any, ClassVar

from mpi4py import MPI

from petsc_mca.errors import InputError


class Portable:
    """For a frozen dataclass with a `_comm`, and a `gather` that makes that one rank's."""

    _comm: MPI.Comm
    _SHARED_BY_COPIES: ClassVar[tuple[str, ...]] = ("_comm",)

    def __copy__(self) -> Any:
        return type(self)(**self._arguments())

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        arguments = self._arguments()
        own = {key: value for key, value in arguments.items() if key not in self._SHARED_BY_COPIES}
        return type(self)(**arguments | copy.deepcopy(own, memo))

    def __reduce__(self) -> tuple[Any, ...]:
        if self._comm.size > 1:
            name = type(self).__name__
            raise InputError(f"this {name} holds one rank's rows; pickle what its gather() returns")
        kind, arguments = self._portable()
        del arguments["_comm"]
        return _rebuild, (kind, arguments)

    def _arguments(self: Any) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def _portable(self) -> tuple[type, dict[str, Any]]:
        """Return the class and the arguments that make this result in another process."""
        return type(self), self._arguments()


def _rebuild(kind: type, arguments: dict[str, Any]) -> Any:
    return kind(**arguments, _comm=MPI.COMM_SELF)
