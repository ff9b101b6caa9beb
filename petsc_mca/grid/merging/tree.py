"""A crossbar merged into one block: first each rank's slab, then the slabs in pairs."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.grid.merging import plan
from petsc_mca.grid.merging._kernels import LANES, Front, Tiles
from petsc_mca.grid.merging.plan import BOTTOM, GROUND, LEFT, SIDES, Block
from petsc_mca.grid.network import Network
from petsc_mca.grid.slab import TAG, Indices, Slab

_Join = Callable[[int, Front, Array, Array], Array]  # from a merge's number, and its halves' values


class Branches(NamedTuple):
    """The conductance of each device and each segment of one rank's rows, in siemens.

    At the array's edges, a segment includes its terminal.
    """

    slab: Slab
    device: Array  # (rows, n)
    word: Array  # (rows, n + 1): left of each node
    bit: Array  # (rows + 1, n): above each node

    @classmethod
    def of(cls, network: Network) -> Branches:
        slab, own = network.slab, network.slab.own
        word, bit = network.word_segments().copy(), network.bit_segments().copy()
        word[:, 0], word[:, -1] = network.word.start[own], network.word.end[own]
        bit[0] += network.bit.start * slab.has_top
        bit[-1] += network.bit.end * slab.has_bottom
        return cls(slab, network.device, word, bit)


def all_grounded(slab: Slab) -> Block:
    """The whole array with its sources at 0 V, as a linear solver sees it."""
    return Block(slab.m, slab.n, (GROUND,))


def inputs_to_outputs(slab: Slab) -> Block:
    """The whole array between its left and its bottom sources."""
    short, long = (LEFT, BOTTOM) if slab.m <= slab.n else (BOTTOM, LEFT)
    return Block(slab.m, slab.n, (GROUND, short, long), unpaired=(short, long))


class Cost(NamedTuple):
    """About what merging takes on the first rank, which has the most to do."""

    seconds: float
    bytes: int
    factor_bytes: int
    """More, if it is to solve or differentiate."""


def cost(slab: Slab, whole: Block) -> Cost:
    """Estimate it without communication, and so alike on all ranks."""
    route = _route(whole, tuple(slab.bounds.tolist()), 0)
    assert route.local is not None
    cells, fronts = int(slab.bounds[1]) * slab.n, [route.local.front, *(f for f, _ in route.joins)]
    flops = route.local.flops + sum(map(plan.flops_of, fronts[1:]))
    largest = max((front.k + front.r) * (front.k + front.p) for front in _top(route, fronts))
    return Cost(
        cells * _SECONDS_A_CELL + flops / _FLOPS,
        _BYTES_A_CELL * cells + 8 * _MATRICES_AT_ONCE * largest,
        _TILE_FACTOR_BYTES * cells + 8 * sum(front.factors for front in fronts),
    )


# Measured on one core; only their ratio to the cost of iterating matters.
_SECONDS_A_CELL, _FLOPS = 1e-7, 4e10
_BYTES_A_CELL, _TILE_FACTOR_BYTES = 170, 420
_MATRICES_AT_ONCE = 3  # a merge's result, its halves, and the waiting halves of the merges above


def _top(route: _Route, fronts: list[Front]) -> list[Front]:
    """The largest matrices are within a few merges of a slab's last."""
    plans = [route.local] if route.local else []
    for _ in range(3):
        plans += [half for above in plans for half in above.halves]
    return fronts + [one.front for one in plans]


class Merged:
    """All methods are collective, and so is construction.

    `keep` is what follows: "matrix" alone, "gradient" too, or "solves".
    """

    def __init__(self, branches: Branches, whole: Block, keep: str) -> None:
        self._slab = slab = branches.slab
        self._whole, self._route = whole, _route(whole, tuple(slab.bounds.tolist()), slab.comm.rank)
        self._panels: list[Array] = []
        self._root = np.empty(0)
        if not slab.rows:
            return
        tile = plan.within_tile(Block(*plan.tile_shape(*slab.shape), SIDES))
        halved = branches.device, *_half_segments(branches)
        self._tiles = Tiles(tile, self._route.leaves, *halved, keep == "solves", LANES)

        def merge(_: int, front: Front, first: Array, second: Array) -> Array:
            panel, matrix = front.merge(first, second)
            if keep != "matrix":
                self._panels.append(panel)
            return matrix

        self._panels, own = self._tiles.merge(self._route.fronts, keep != "matrix")
        self._root = self._across(own, merge, matrices=True)

    def matrix(self) -> Array:
        """Return the conductances between the whole's ports, above the diagonal, on all ranks."""
        return np.triu(self._shared_root(), 1)

    def transfer(self) -> Array:
        """Return the (m, n) conductances from left to bottom, of `inputs_to_outputs`."""
        _, short, long = map(self._whole.ports, self._whole.sides)
        between = self._shared_root()[short, long]
        return np.ascontiguousarray(between if self._whole.sides[-1] == BOTTOM else between.T)

    def gradient(self, weights: Array) -> Array:
        """Return the derivative of ``(weights * transfer()).sum()`` by this rank's devices."""
        gradient = np.empty(self._slab.shape)
        if self._slab.rows:
            _, short, long = map(self._whole.ports, self._whole.sides)
            by_matrix = np.zeros(self._whole.shape)  # the nodal one, whose entries are negative
            by_matrix[short, long] = -0.5 * (
                weights if self._whole.sides[-1] == BOTTOM else weights.T
            )
            halves = self._down(
                by_matrix, lambda k, front, c: front.differentiate(self._panels[k], c)
            )
            self._tiles.differentiate(halves, gradient)
        return gradient

    def solve(self, rhs: Array, x: Array) -> None:
        """Set `x` to the voltages at which the currents `rhs` leave the nodes; (2, rows, n)."""
        if not self._slab.rows:
            return
        nodes = []

        def reduce(k: int, front: Front, first: Array, second: Array) -> Array:
            nodes.append(front.reduce(self._panels[k], first, second))
            return nodes[k][front.k :]

        def expand(k: int, front: Front, ports: Array) -> tuple[Array, Array]:
            nodes[k][front.k :] = ports
            return front.expand(self._panels[k], nodes[k])

        top = self._across(self._up(self._tiles.reduce(rhs), reduce), reduce, matrices=False)
        self._tiles.expand(self._down(np.zeros_like(top), expand), x)

    def _shared_root(self) -> Array:
        root = self._root if self._slab.comm.rank == 0 else np.empty(self._whole.shape)
        if not self._slab.alone:
            self._slab.comm.Bcast(root)
        return root

    def _up(self, tiles: list[Array], join: _Join) -> Array:
        """Combine the tiles' values."""
        stack, count = [], 0
        tiles.reverse()
        for front in self._route.fronts:
            if front is None:
                stack.append(tiles.pop())
            else:
                second = stack.pop()
                stack.append(join(count, front, stack.pop(), second))
                count += 1
        return stack.pop()

    def _across(self, value: Array, join: _Join, matrices: bool) -> Array:
        """Combine this rank's value with other ranks', and pass the result on."""
        comm, route = self._slab.comm, self._route
        for k, (front, (rank, shape)) in enumerate(route.joins, len(route.leaves) - 1):
            other = np.empty(shape if matrices else shape[1])
            comm.Recv(other, rank, TAG)
            value = join(k, front, value, other)
        if route.parent is not None:
            comm.Send(value, route.parent, TAG)
        return value

    def _down(
        self, value: Array, split: Callable[[int, Front, Array], tuple[Array, Array]]
    ) -> list[Array]:
        """The way back, from the first rank's `value`, to the tiles' values."""
        comm, route, count = self._slab.comm, self._route, len(self._panels)
        if route.parent is not None:
            value = np.empty(self._root.shape[-value.ndim :])
            comm.Recv(value, route.parent, TAG)
        for joined, (rank, _) in reversed(route.joins):
            value, other = split(count := count - 1, joined, value)
            comm.Send(other, rank, TAG)
        stack, tiles = [value], []
        for front in reversed(route.fronts):
            if front is None:
                tiles.append(stack.pop())
            else:
                stack += split(count := count - 1, front, stack.pop())
        return tiles[::-1]


def _half_segments(branches: Branches) -> tuple[Array, Array]:
    """A port cuts each segment in two, but for those at the edges, which end at a source."""
    slab, word, bit = branches.slab, 2 * branches.word, 2 * branches.bit
    word[:, (0, -1)] /= 2
    bit[0] /= 1 + slab.has_top
    bit[-1] /= 1 + slab.has_bottom
    return word, bit


class _Route(NamedTuple):
    """One rank's part in the merging."""

    local: plan.Plan | None
    fronts: list[Front | None]  # its own merges, each after its halves; None for a tile
    leaves: list[tuple[int, int, Front, Indices]]
    joins: list[tuple[Front, tuple[int, tuple[int, int]]]]  # with another rank's block, of a shape
    parent: int | None  # the rank that takes its result


@lru_cache(32)
def _route(whole: Block, bounds: tuple[int, ...], rank: int) -> _Route:
    first, stop = 0, bounds.index(bounds[-1])  # the ranks that have rows
    if rank >= stop:
        return _Route(None, [], [], [], None)
    block, parent = whole, None
    joins: list[tuple[Front, tuple[int, tuple[int, int]]]] = []
    while stop - first > 1:
        middle = (first + stop) // 2
        down = bounds[middle] - bounds[first]
        upper, lower = block.halves(down, 0)
        if rank == first:
            halves = tuple(Front(0, *half.shape[::-1]) for half in (upper, lower))
            joins.insert(0, (plan.merging(block, down, 0, halves), (middle, lower.shape)))
        if rank == middle:
            parent = first
        block, first, stop = (upper, first, middle) if rank < middle else (lower, middle, stop)
    local = plan.from_tiles(block, plan.tile_shape(block.rows, block.columns))
    steps = list(plan.in_order(local))
    leaves = [(i, j, step.front, step.place) for step, i, j in steps if step.place is not None]
    return _Route(
        local, [s.front if s.halves else None for s, _, _ in steps], leaves, joins, parent
    )
