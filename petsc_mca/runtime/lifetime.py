"""PETSc objects of solvers that were dropped, or left alive at exit, without `destroy`.

Destruction is collective, and the garbage collector runs on each rank in its own time. So on
several ranks a dropped solver waits until the next one is made on its communicator.
"""

from __future__ import annotations

import atexit
import itertools
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

from mpi4py import MPI

from petsc_mca.runtime.lock import LOCK
from petsc_mca.runtime.petsc import PETSc

_alive: dict[Lease, None] = {}  # oldest first, and so in the same order on all ranks
_dropped: set[Lease] = set()
# PetscFinalize communicates on the ranks that still have a parallel object, so all must.
# An exception's traceback can keep one alive on a single rank; this one is alive on all.
_anchors: list[PETSc.Vec] = []
_depth = 0  # of our calls in the thread that holds the lock


class Lease:
    """Calls `destroy` once: on `end`, after `owner` has been dropped, or at exit.

    `is_in_use` tells whether the user still holds one of the objects. Collective.
    """

    def __init__(
        self,
        owner: object,
        comm: MPI.Comm,
        destroy: Callable[[], None],
        is_in_use: Callable[[], bool],
    ) -> None:
        self._destroy, self._is_in_use = destroy, is_in_use
        self._series = None if comm.size == 1 else _series_of(comm)
        if self._series is not None:
            self._number = next(self._series)
            _free_dropped_by_all(comm, self._series)
        _alive[self] = None
        self._watch = weakref.finalize(owner, self._drop)
        self._watch.atexit = False

    def end(self) -> None:
        self._watch.detach()
        _dropped.discard(self)
        if self in _alive:
            del _alive[self]
            self._destroy()

    def _drop(self) -> None:
        """The collector may call this in any thread, and in the middle of a solve."""
        _dropped.add(self)
        if LOCK.acquire(blocking=False):
            try:
                with calling_petsc():
                    pass
            finally:
                LOCK.release()


@contextmanager
def calling_petsc() -> Iterator[None]:
    """Hold the lock for a block. The end of the outermost is safe for freeing serial solvers."""
    global _depth
    with LOCK:
        _depth += 1
        try:
            yield
            if _dropped and _depth == 1:
                for lease in _free_here(None):
                    lease.end()
        finally:
            _depth -= 1


def _free_here(series: Iterator[int] | None) -> list[Lease]:
    return [lease for lease in [*_dropped] if lease._series is series and not lease._is_in_use()]


def _free_dropped_by_all(comm: MPI.Comm, series: Iterator[int]) -> None:
    here = {lease._number: lease for lease in _free_here(series)}
    for number in sorted(comm.allreduce(set(here), op=set.intersection)):
        here[number].end()


def _series_of(comm: MPI.Comm) -> Iterator[int]:
    """Return the counter of the solvers on `comm`, which lives as long as it does."""
    if comm.Get_attr(_series_key()) is None:
        comm.Set_attr(_series_key(), itertools.count())
        if comm == MPI.COMM_WORLD:
            _anchors.append(PETSc.Vec().create(comm=comm))
    return comm.Get_attr(_series_key())


@cache
def _series_key() -> int:
    return MPI.Comm.Create_keyval()


@atexit.register
def _end_all() -> None:
    """PETSc 3.18 would destroy what is left after Python has ended, when a Python Mat crashes."""
    if not PETSc.Sys.isFinalized():
        with calling_petsc():
            for lease in [*_alive]:
                lease.end()
