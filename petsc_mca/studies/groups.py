"""Ranks in groups, each of which solves circuits of its own."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from mpi4py import MPI

from petsc_mca.errors import ConvergenceError, CrossbarWarning, InputError

# Above the first a rank needs about a gigabyte; below the second it mostly waits for messages.
_MOST_CELLS_A_RANK = 2**21
_FEWEST_CELLS_A_RANK = 2**15


@dataclass(frozen=True)
class Group:
    """This rank's group, which is number `index` of `count`."""

    comm: MPI.Comm
    index: int
    count: int

    @property
    def collective_errors(self) -> tuple[type[Exception], ...]:
        """The errors that all ranks of the group meet together, and so may report to the rest."""
        if self.comm.size == 1:
            return (Exception,)
        return InputError, ConvergenceError, CrossbarWarning


def sensible_group_size(ranks: int, tasks: int, cells: int) -> int:
    """Return one rank a group, unless the array is very large or there are ranks to spare."""
    needed = -(-cells // _MOST_CELLS_A_RANK)
    useful = min(ranks // max(tasks, 1), cells // _FEWEST_CELLS_A_RANK)
    return min(ranks, max(needed, useful))


@contextmanager
def split(comm: MPI.Comm, size: int) -> Iterator[Group]:
    """Make groups of `size` consecutive ranks; spare ranks join them. Collective."""
    if comm.size == 1:  # threads may share it, and must not split it at once
        yield Group(comm, 0, 1)
        return
    count = comm.size // size
    index = comm.rank * count // comm.size
    group = Group(comm.Split(index, comm.rank), index, count)
    try:
        yield group
    except group.collective_errors:  # after any other, freeing could wait for ever
        group.comm.Free()
        raise
    group.comm.Free()
