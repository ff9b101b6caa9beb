"""The part of the bit lines that joins the ranks' slabs, solved in ``2 log2(ranks)`` messages."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from petsc_mca.checks import Array
from petsc_mca.grid import _kernels
from petsc_mca.grid.slab import TAG, Slab


class _Round(NamedTuple):
    """Two ranks hold the same columns of neighbouring blocks. Each merges some of those columns."""

    partner: int
    is_upper: bool
    cut: int  # the upper block's rank takes the columns before this one

    @property
    def kept(self) -> slice:
        return slice(0, self.cut) if self.is_upper else slice(self.cut, None)

    @property
    def given(self) -> slice:
        return slice(self.cut, None) if self.is_upper else slice(0, self.cut)


class _Merge(NamedTuple):
    """The node between two blocks, and the blocks' (3, columns) conductances."""

    inverse: Array  # of all that the node touches
    shares: Array  # (2, columns): the parts of its current that reach the top and the bottom end
    upper: Array
    lower: Array


class Chain:
    """What is left of the bit lines once each slab has eliminated all its rows but the last.

    That is a block between two nodes: the last of the slab above, and its own. `conductances` is
    (3, n): the two nodes' to ground, and the link between them.

    Neighbouring blocks merge in pairs. Each round also halves the columns that a rank holds, so it
    sends about `2 n` numbers each way in all. Methods are collective among the ranks with rows.
    """

    def __init__(self, slab: Slab, conductances: Array) -> None:
        self._slab, self._rounds = slab, list(_rounds(slab))
        self._merges: list[_Merge] = []
        self._root = self._up(conductances, self._merge)[None]

    def solve(self, currents: Array) -> Array:
        """Return the voltages of the row above this slab and of its last row.

        `currents` is what elimination left at those two rows. Both arrays are (2, n).
        """
        if not self._rounds:
            voltages = currents.copy()
            _kernels.solve_chain(self._root, voltages)
            return voltages
        inner: list[Array] = []

        def reduce(k: int, upper: Array, lower: Array) -> Array:
            inner.append(upper[1] + lower[0])
            return np.array([upper[0], lower[1]]) + self._merges[k].shares * inner[k]

        def expand(k: int, ends: Array) -> tuple[Array, Array]:
            merge = self._merges[k]
            node = merge.inverse * inner[k] + (merge.shares * ends).sum(axis=0)
            return np.array([ends[0], node]), np.array([node, ends[1]])

        voltages = self._up(currents, reduce)
        _kernels.solve_chain(self._root, voltages)
        return self._down(voltages, expand)

    def surroundings(self) -> Array:
        """Return (2, n) conductances to ground: from the row above this slab up, and below it."""

        def split(k: int, seen: Array) -> tuple[Array, Array]:
            (above, below), upper, lower = seen, self._merges[k].upper, self._merges[k].lower
            downward = lower[0] + _series(lower[2], lower[1] + below)
            upward = upper[1] + _series(upper[2], upper[0] + above)
            return np.array([above, downward]), np.array([upward, below])

        return self._down(np.zeros((2, self._root.shape[2])), split)

    def _merge(self, _: int, upper: Array, lower: Array) -> Array:
        """As along any line, nothing is subtracted."""
        ground = upper[1] + lower[0]
        pivot = ground + upper[2] + lower[2]
        inverse = (pivot > 0) / (pivot + 1e-300)
        shares = np.array([upper[2], lower[2]]) * inverse
        self._merges.append(_Merge(inverse, shares, upper, lower))
        grounds = np.array([upper[0], lower[1]]) + shares * ground
        return np.array([*grounds, upper[2] * shares[1]])

    def _up(self, values: Array, join: Callable[[int, Array, Array], Array]) -> Array:
        for k, step in enumerate(self._rounds):
            own = values[:, step.kept]
            other = self._swap(step, values[:, step.given], own.shape)
            values = join(k, *((own, other) if step.is_upper else (other, own)))
        return values

    def _down(self, values: Array, split: Callable[[int, Array], tuple[Array, Array]]) -> Array:
        for k, step in reversed(list(enumerate(self._rounds))):
            own, theirs = split(k, values)[:: 1 if step.is_upper else -1]
            columns = self._merges[k - 1].inverse.size if k else self._slab.n
            other = self._swap(step, theirs, (2, columns - own.shape[1]))
            values = np.hstack([own, other] if step.is_upper else [other, own])
        return values

    def _swap(self, step: _Round, sent: Array, shape: tuple[int, ...]) -> Array:
        received = np.empty(shape)
        to, source = (step.partner if part.size else MPI.PROC_NULL for part in (sent, received))
        self._slab.comm.Sendrecv(np.ascontiguousarray(sent), to, TAG, received, source, TAG)
        return received


def _rounds(slab: Slab) -> Iterator[_Round]:
    """Ranks beyond a power of two first give all their columns to a neighbour, and then wait."""
    if slab.alone or not slab.rows:
        return
    ranks = np.flatnonzero(np.diff(slab.bounds)).tolist()
    rank, columns, count = slab.comm.rank, slab.n, 2 ** (len(ranks).bit_length() - 1)
    place, paired = ranks.index(rank), 2 * (len(ranks) - count)
    if place < paired:
        yield _Round(ranks[place ^ 1], place % 2 == 0, columns)
        if place % 2:
            return
    ranks = ranks[:paired:2] + ranks[paired:]
    place = ranks.index(rank)
    for bit in range(count.bit_length() - 1):
        is_upper, cut = not place >> bit & 1, columns // 2
        yield _Round(ranks[place ^ 1 << bit], is_upper, cut)
        columns = cut if is_upper else columns - cut


def _series(a: Array, b: Array) -> Array:
    return a * b / (a + b + 1e-300)
