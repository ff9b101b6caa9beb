"""How an array's rows are split over ranks, and how rows travel between them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from petsc_mca.checks import Array

# Messages travel on PETSc's private communicator, whose own tags count down from the largest.
TAG = 7

Indices = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Slab:
    """Rank `r` owns rows ``bounds[r]`` to ``bounds[r + 1]`` of an (m, n) array, perhaps none.

    Methods that take data are collective.
    """

    comm: MPI.Comm
    bounds: Indices
    n: int

    @classmethod
    def even(cls, comm: MPI.Comm, m: int, n: int) -> Slab:
        """Split `m` rows as evenly as possible; the first ranks take the spare ones."""
        ranks = np.arange(comm.size + 1, dtype=np.int64)
        return cls(comm, ranks * (m // comm.size) + np.minimum(ranks, m % comm.size), n)

    @cached_property
    def m(self) -> int:
        return int(self.bounds[-1])

    @cached_property
    def alone(self) -> bool:
        return len(self.bounds) == 2

    @cached_property
    def rows(self) -> range:
        rank = self.comm.rank
        return range(self.bounds[rank], self.bounds[rank + 1])

    @cached_property
    def own(self) -> slice:
        """This rank's part of an array with one value for each row."""
        return slice(self.rows.start, self.rows.stop)

    @cached_property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), self.n

    @cached_property
    def has_top(self) -> bool:
        return 0 in self.rows

    @cached_property
    def has_bottom(self) -> bool:
        return self.m - 1 in self.rows

    def local(self, rows: slice) -> slice:
        """Count some of this rank's rows from its first."""
        return slice(rows.start - self.rows.start, rows.stop - self.rows.start)

    def owner(self, row: int) -> int:
        """Return the rank that owns `row`; no rank, for a row outside the array."""
        if not 0 <= row < self.m:
            return MPI.PROC_NULL
        return int(np.searchsorted(self.bounds, row, side="right")) - 1

    def halo(self, field: Array) -> tuple[Array, Array]:
        """Return the rows above and below this rank's `field`; zeros beyond the array."""
        above, below = np.zeros((2, self.n))
        if self.rows and not self.alone:
            up, down = self._neighbours
            self.comm.Sendrecv(field[-1], down, TAG, above, up, TAG)
            self.comm.Sendrecv(field[0], up, TAG, below, down, TAG)
        return above, below

    @cached_property
    def _neighbours(self) -> tuple[int, int]:
        return self.owner(self.rows.start - 1), self.owner(self.rows.stop)

    def whole(self, part: Array) -> Array:
        """Join the ranks' rows of an array whose first axis runs over rows."""
        if self.alone:
            return part
        joined = np.empty((self.m, *part.shape[1:]))
        mine, counts = np.ascontiguousarray(part, dtype=np.float64), np.diff(self.bounds)
        with row_type(joined[0].size) as row:
            self.comm.Allgatherv((mine, len(mine), row), (joined, counts, self.bounds[:-1], row))
        return joined

    def sum(self, values: Array) -> Array:
        """Add up a small array over the ranks, in place."""
        if not self.alone:
            self.comm.Allreduce(MPI.IN_PLACE, values)
        return values

    def max(self, *values: float) -> list[float]:
        """Return the largest of each of `values` over the ranks."""
        if self.alone:
            return list(map(float, values))
        largest = np.array(values, dtype=np.float64)
        self.comm.Allreduce(MPI.IN_PLACE, largest, op=MPI.MAX)
        return largest.tolist()

    def anywhere(self, flag: object) -> bool:
        """Tell whether `flag` is true on some rank."""
        return bool(flag if self.alone else self.max(bool(flag))[0])

    def everywhere(self, flags: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Return which `flags` hold on all ranks, whose rounding may differ."""
        return flags if self.alone else self.sum((~flags).astype(np.float64)) == 0

    def row(self, field: Array, index: int) -> Array:
        """Return row `index` of the whole `field` on every rank."""
        mine = index in self.rows
        row = field[index - self.rows.start].copy() if mine else np.empty(self.n)
        if not self.alone:
            self.comm.Bcast(row, root=self.owner(index))
        return row


@contextmanager
def row_type(width: int) -> Iterator[MPI.Datatype]:
    """Yield the MPI type of `width` doubles. MPI counts in 32 bits, which is enough for rows."""
    row = MPI.DOUBLE.Create_contiguous(width).Commit()
    try:
        yield row
    finally:
        row.Free()


class Exchange:
    """Moves rows between their owners and ranks that each want a consecutive window of them.

    Rank `r` owns rows ``bounds[r]:bounds[r + 1]`` and wants ``starts[r]:stops[r]``.
    """

    def __init__(self, comm: MPI.Comm, bounds: Indices, starts: Indices, stops: Indices) -> None:
        rank = comm.rank
        self._comm = comm
        self._owned = _overlaps(bounds[rank], bounds[rank + 1], starts, stops)
        self._wanted = _overlaps(starts[rank], stops[rank], bounds[:-1], bounds[1:])

    def fetch(self, owned: Array, window: Array) -> None:
        """Fill this rank's `window` from the owners. Collective."""
        self._move(owned, self._owned, {rank: window[part] for rank, part in self._wanted.items()})

    def deliver(self, window: Array, owned: Array) -> None:
        """Overwrite the owners' rows with windows that do not overlap. Collective."""
        self._move(window, self._wanted, {rank: owned[part] for rank, part in self._owned.items()})

    def collect(self, window: Array, owned: Array) -> None:
        """Set `owned` to the sum of all ranks' windows. Collective."""
        arrivals = {rank: np.empty_like(owned[part]) for rank, part in self._owned.items()}
        self._move(window, self._wanted, arrivals)
        owned.fill(0.0)
        for rank, part in self._owned.items():
            owned[part] += arrivals[rank]

    def _move(self, source: Array, parts: dict[int, slice], targets: dict[int, Array]) -> None:
        comm, me = self._comm, self._comm.rank
        requests = [comm.Irecv(room, rank, TAG) for rank, room in targets.items() if rank != me]
        requests += [comm.Isend(source[at], rank, TAG) for rank, at in parts.items() if rank != me]
        if me in parts:
            targets[me][...] = source[parts[me]]
        MPI.Request.Waitall(requests)


def _overlaps(start: int, stop: int, starts: Indices, stops: Indices) -> dict[int, slice]:
    """Return, for each rank whose range meets ours, the common part counted from our start."""
    low, high = np.maximum(starts, start) - start, np.minimum(stops, stop) - start
    return {int(rank): slice(low[rank], high[rank]) for rank in np.flatnonzero(low < high)}
