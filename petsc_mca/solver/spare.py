"""The set-up of the last small call, kept for the next: making it costs as much as solving."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from typing import Generic, TypeVar

from mpi4py import MPI

from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.equations.wiring import has_ideal_wires
from petsc_mca.runtime.interrupts import holding_interrupts
from petsc_mca.runtime.lifetime import calling_petsc
from petsc_mca.runtime.options import every_option
from petsc_mca.solver.core import Core, Options

Owner = TypeVar("Owner")

_MOST_CELLS = 2**14  # which hold about 7 MB


class Spare(Generic[Owner]):
    """Keeps at most one owner of a `Core`. `make` takes the arguments of `Solver`."""

    def __init__(
        self,
        make: Callable[[Crossbar, object, Options | None], Owner],
        load: Callable[[Owner, Crossbar], None],
        core_of: Callable[[Owner], Core],
    ) -> None:
        self._make, self._load, self._core_of = make, load, core_of
        self._kept: dict[Hashable, Owner] = {}

    @contextmanager
    def lend(self, crossbar: Crossbar, comm: object, options: Options | None) -> Iterator[Owner]:
        """Give the kept one this crossbar if it fits, or else make another. Collective."""
        if (key := _key(crossbar, comm, options)) is None:
            owner = self._make(crossbar, comm, options)
            with self._core_of(owner):
                yield owner
            return
        with calling_petsc(), holding_interrupts():
            if key in self._kept:
                owner = self._kept.pop(key)  # so that an exception drops it
                self._load(owner, crossbar)
            else:
                owner = self._make(crossbar, comm, options)
            yield owner
            self._kept = {key: owner} if self._core_of(owner).newton.settings.is_default else {}


def _key(crossbar: object, comm: object, options: object) -> Hashable | None:
    """Return all that a set-up depends on but the circuit's values; None if it is not to be kept.

    A communicator of the user's may be freed, and options may speak when they are read.
    """
    is_alone = comm is MPI.COMM_SELF or (comm is None and MPI.COMM_WORLD.size == 1)
    is_plain = options is None or (isinstance(options, Mapping) and not options)
    if not (is_alone and is_plain and isinstance(crossbar, Crossbar)):
        return None
    m, n = crossbar.shape
    if m * n > _MOST_CELLS:
        return None
    return m, n, has_ideal_wires(crossbar), comm is None, every_option()
