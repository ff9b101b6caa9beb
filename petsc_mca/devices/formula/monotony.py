"""Up to which voltage a formula's current surely does not fall, by interval arithmetic.

Samples would miss a narrow falling branch. Here the slope is bounded over whole ranges of
voltage: first for all cells at once, and where that says too little, in ever finer pieces and
for each cell. What stays in doubt counts as falling.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from petsc_mca.checks import Array
from petsc_mca.devices.formula.graph import Formula
from petsc_mca.devices.formula.intervals import Bound, Interval, bound

# In volts. They are fixed, so that what is found for one input does not depend on the others.
# Below the first, a formula is as good as at 0 V, where many have a corner. It is the
# BESIDE_ZERO of csrc/formula.c.
_EDGES = np.array([1e-60, *2.0 ** np.arange(-4, 11)])
_PARTS = 8  # into which a piece that is in doubt is cut
# The piece is then 1e-9 of its range, and holds a corner or a jump. Its two ends decide.
_MOST_CUTS = 10
_ROUNDING = 1e-12  # of the current, by which it may seem to fall there
_FEW, _MANY = 8, 64  # pieces in doubt that are cut further: for all cells at once, and for each
_CELLS_AT_A_TIME = 1024  # which bounds the memory of their pieces

Cells = NDArray[np.intp]


class Monotony:
    """Looks as far as it has been asked, and remembers."""

    def __init__(self, formula: Formula) -> None:
        self._graph, self._values = formula.graph, formula.values
        self._proven, self._ranges_done = 0.0, 0
        self._has_ended = False

    def reach(self, wanted: float) -> float:
        """Return volts, in magnitude, below which no cell falls: `wanted` or more, if it can."""
        if wanted > self._proven and not self._has_ended:
            with np.errstate(all="ignore"):
                self._extend(wanted)
        return self._proven

    def _extend(self, wanted: float) -> None:
        hull = [Interval(np.min(values), np.max(values)) for values in self._values]
        if not self._ranges_done and not self._rises_through_zero(hull):
            self._has_ended = True
            return
        lows = np.array([_EDGES[:-1], -_EDGES[1:]])
        highs = np.array([_EDGES[1:], -_EDGES[:-1]])
        slopes = np.broadcast_to(self._bound(hull, lows, highs).slope.low, lows.shape)
        for k in range(self._ranges_done, len(_EDGES) - 1):
            doubted = np.flatnonzero(slopes[:, k] < 0)
            if doubted.size and self._proven >= wanted:
                return
            end = self._first_doubt(hull, lows[doubted, k], highs[doubted, k])
            self._proven, self._ranges_done = min(end, float(_EDGES[k + 1])), k + 1
            if end < math.inf:
                break
        self._has_ended = True

    def _rises_through_zero(self, hull: list[Interval]) -> bool:
        def holds(values: list[Interval]) -> bool:
            below, above = (self._bound(values, v, v).value for v in (-_EDGES[:1], _EDGES[:1]))
            return bool(np.all(below.high <= above.low))

        return holds(hull) or holds([Interval(values, values) for values in self._values])

    def _first_doubt(self, hull: list[Interval], low: Array, high: Array) -> float:
        """Return the least magnitude within these pieces at which some cell may fall, or inf."""
        cuts = 0
        while 0 < len(low) <= _FEW and cuts < _MOST_CUTS:
            finer = _cut(low, high)
            doubted = np.broadcast_to(self._bound(hull, *finer).slope.low, finer[0].shape) < 0
            if doubted.sum() > _FEW:
                break
            low, high, cuts = finer[0][doubted], finer[1][doubted], cuts + 1
        if not len(low):
            return math.inf
        each = [values.ravel() for values in np.broadcast_arrays(*self._values, 0.0)]
        count = len(each[0])
        blocks = np.split(np.arange(count), range(_CELLS_AT_A_TIME, count, _CELLS_AT_A_TIME))
        return min(self._in_cells(each, cells, low, high, cuts) for cells in blocks)

    def _in_cells(
        self, each: list[Array], cells: Cells, low: Array, high: Array, cuts: int
    ) -> float:
        def bounds(low: Array, high: Array) -> Bound:
            return self._bound([Interval(v[cells], v[cells]) for v in each], low, high)

        first = math.inf
        cells, low, high = cells.repeat(len(low)), *np.tile([low, high], len(cells))
        while len(cells):
            slope, nearest = bounds(low, high).slope, np.minimum(abs(low), abs(high))
            doubted = np.broadcast_to(slope.low < 0, low.shape)
            if cuts == _MOST_CUTS:
                before, after = bounds(low, low).value.high, bounds(high, high).value.low
                falls = doubted & ~(after >= before - _ROUNDING * np.abs(before))
                return min(first, nearest[falls].min(initial=math.inf))
            is_hopeless = np.bincount(cells, doubted)[cells] > _MANY
            falls = doubted & ((slope.high < 0) | is_hopeless)
            first = min(first, nearest[falls].min(initial=math.inf))
            kept = doubted & (nearest < first)
            cells, (low, high) = cells[kept].repeat(_PARTS), _cut(low[kept], high[kept])
            cuts += 1
        return first

    def _bound(self, values: list[Interval], low: Array, high: Array) -> Bound:
        return bound(self._graph, values, Interval(low, high))


def _cut(low: Array, high: Array) -> tuple[Array, Array]:
    edges = np.linspace(low, high, _PARTS + 1, axis=1)
    return edges[:, :-1].ravel(), edges[:, 1:].ravel()
