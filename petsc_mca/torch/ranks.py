"""The ranks that share out a layer's tiles, each with a copy of the model."""

from __future__ import annotations

from typing import Any

import numpy as np
from mpi4py import MPI

from petsc_mca.checks import Array
from petsc_mca.errors import InputError
from petsc_mca.grid.collective import abort_on_uncaught_exception, check_same, communicator


class Ranks:
    """A communicator that a module can hold: copies share it, and a pickle names it."""

    def __init__(self, comm: object = None) -> None:
        self.comm = communicator(comm)

    def __deepcopy__(self, memo: dict[int, Any]) -> Ranks:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self.comm != MPI.COMM_WORLD,)

    def any(self, flag: bool) -> bool:
        """Collective."""
        return flag if self.comm.size == 1 else bool(self.comm.allreduce(flag, op=MPI.LOR))

    def check_alike(self, name: str, values: Array) -> None:
        """Refuse numbers that differ between ranks by more than rounding. Collective."""
        if self.comm.size == 1:
            return
        abort_on_uncaught_exception()
        check_same(self.comm, **{f"the shape of the {name}": values.shape})
        flat = values.ravel()
        mark = float(flat @ np.cos(np.arange(flat.size)))
        if self.any(abs(mark - self.comm.bcast(mark)) > 1e-5 * float(np.linalg.norm(flat))):
            raise InputError(
                f"the {name} differ between ranks, which share out the tiles of one model. Seed "
                "PyTorch alike on all, or give each its own model with comm=MPI.COMM_SELF"
            )


def _unpickled(is_alone: bool) -> Ranks:
    return Ranks(MPI.COMM_SELF if is_alone else None)
