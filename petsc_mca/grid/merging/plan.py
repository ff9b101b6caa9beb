"""Which blocks merge, and in what order their ports stand.

Ports stand in the order in which they will be eliminated, so a merge adds upper triangles to upper
triangles in a few contiguous pieces. A plan depends on a block's shape and not on its place, so a
whole array needs only a few dozen.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from petsc_mca.grid.merging._kernels import Front
from petsc_mca.grid.slab import Indices

SIDES = LEFT, RIGHT, TOP, BOTTOM = "left", "right", "top", "bottom"
GROUND = "ground"

_TILE = 16  # lines each way, at most; BLAS pays from there on
_PLANS = 4096  # that are remembered


class Block(NamedTuple):
    """`sides` are those that have ports, in order. Any other is at 0 V, as is the one `GROUND`.

    The conductances among the ports of any one `unpaired` side are not wanted. These sides come
    last, and the very last has no rows.
    """

    rows: int
    columns: int
    sides: tuple[str, ...]
    unpaired: tuple[str, ...] = ()

    def length(self, side: str) -> int:
        return 1 if side == GROUND else self.rows if side in (LEFT, RIGHT) else self.columns

    def ports(self, side: str) -> slice:
        start = sum(map(self.length, self.sides[: self.sides.index(side)]))
        return slice(start, start + self.length(side))

    @property
    def shape(self) -> tuple[int, int]:
        """Of its matrix."""
        ports = sum(map(self.length, self.sides))
        return ports - (self.length(self.unpaired[-1]) if self.unpaired else 0), ports

    def halves(self, down: int, across: int) -> tuple[Block, Block]:
        """Cut it after `down` rows or else `across` columns."""
        sizes = (
            (down or self.rows, across or self.columns),
            (self.rows - down, self.columns - across),
        )
        first, second = (
            Block(
                *size,
                (cut, *(side for side in self.sides if side != cut)),
                tuple(side for side in self.unpaired if side != cut),
            )
            for size, cut in zip(sizes, (BOTTOM, TOP) if down else (RIGHT, LEFT), strict=True)
        )
        return first, second


class Plan(NamedTuple):
    """How a block comes about: from two `halves`, or else from the ports `place` of a tile."""

    front: Front
    halves: tuple[Plan, ...] = ()
    corner: tuple[int, int] = (0, 0)  # of the second half
    place: Indices | None = None
    flops: float = 0.0  # of this merge and all below it, down to the tiles


def merging(block: Block, down: int, across: int, fronts: tuple[Front, ...]) -> Front:
    """Return the merge that makes `block` from its halves, which have these `fronts`."""
    shared, places = block.columns if down else block.rows, []
    for which, half in enumerate(block.halves(down, across)):
        runs = [np.arange(shared)]
        for side in half.sides[1:]:
            before = 0 if side == GROUND else down if side in (LEFT, RIGHT) else across
            runs.append(
                shared + block.ports(side).start + which * before + np.arange(half.length(side))
            )
        places.append(np.concatenate(runs).astype(np.int64))
    rows, ports = block.shape
    return Front(shared, ports, rows, fronts, places, down, across)


def flops_of(front: Front) -> float:
    k, p, r = front.k, front.p, front.r
    return k * (k * (k / 3 + p) + r * (2 * p - r))


def tile_shape(rows: int, columns: int) -> tuple[int, int]:
    """Return the one shape of tiles that cover these cells with the least overhang."""
    down, across = (-(-lines // -(-lines // _TILE)) for lines in (rows, columns))
    return down, across


@lru_cache(_PLANS)
def within_tile(block: Block) -> Front:
    """Return the merges of a tile, down to its cells."""
    if block.rows == block.columns == 1:
        return Front(2, 4, 4, (), [np.array([2 + block.sides.index(s) for s in SIDES], np.int64)])
    cut = _cut(block, (1, 1))
    return merging(block, *cut, tuple(map(within_tile, block.halves(*cut))))


@lru_cache(_PLANS)
def from_tiles(block: Block, tile: tuple[int, int]) -> Plan:
    if block.rows <= tile[0] and block.columns <= tile[1]:
        return Plan(Front(0, *block.shape[::-1]), place=_place_of_tile(block, tile))
    cut = _cut(block, tile)
    halves = tuple(from_tiles(half, tile) for half in block.halves(*cut))
    front = merging(block, *cut, tuple(half.front for half in halves))
    return Plan(front, halves, cut, flops=flops_of(front) + sum(half.flops for half in halves))


def in_order(plan: Plan, row: int = 0, column: int = 0) -> Iterator[tuple[Plan, int, int]]:
    """Yield each block after its halves, with its corner."""
    if plan.halves:
        yield from in_order(plan.halves[0], row, column)
        yield from in_order(plan.halves[1], row + plan.corner[0], column + plan.corner[1])
    yield plan, row, column


def _cut(block: Block, unit: tuple[int, int]) -> tuple[int, int]:
    """Halve the longer side, at a multiple of `unit`."""
    down, across = -(-block.rows // unit[0]) // 2, -(-block.columns // unit[1]) // 2
    if down and (block.rows >= block.columns or not across):
        return down * unit[0], 0
    return 0, across * unit[1]


def _place_of_tile(block: Block, tile: tuple[int, int]) -> Indices:
    whole = Block(*tile, SIDES)
    place = np.full(whole.shape[1], -1, np.int64)
    for side in SIDES:
        ports = block.ports(side if side in block.sides else GROUND)
        place[whole.ports(side)][: block.length(side)] = np.arange(ports.start, ports.stop)
    return place
