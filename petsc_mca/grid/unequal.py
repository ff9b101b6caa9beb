"""A layer whose segments differ, with the product of two vectors that is closest to them."""

from __future__ import annotations

import math

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.grid.network import Extremes, Layer
from petsc_mca.grid.slab import Slab

_BREAK = 1e-3  # of the weakest whole segment: what a break counts as in the fit
_SAMPLE_ROWS, _OUTLIER = 32, 10  # a segment counts as at most that many times its fit's resistance
_LEAST = 1e-30  # siemens, within the range of single precision


def word_layer(slab: Slab, each: Array, left: Array, right: Array) -> Layer:
    """Return the word lines whose segments on this rank are `each`, (rows, n + 1). Collective."""
    logs, extremes = _logarithms(slab, each[:, 1:-1], 0)
    if logs is None:
        return Layer.uniform(extremes.most, slab.n, left, right)
    lines = slab.whole(logs.mean(axis=1).astype(np.float64))
    positions = slab.sum(logs.sum(axis=0).astype(np.float64)) / slab.m
    sample = _sample(slab, slab.rows)
    fit = lines[slab.own][sample, None] - lines.mean() + positions
    positions -= _in_series(slab, fit - logs[sample])
    return _fitted(lines, positions, left, right, each, extremes)


def bit_layer(slab: Slab, each: Array, top: Array, bottom: Array) -> Layer:
    """The same for the bit lines, and (rows + 1, n)."""
    logs, extremes = _logarithms(slab, each[slab.has_top : -1], slab.has_top)
    if logs is None:
        return Layer.uniform(extremes.most, slab.m, top, bottom)
    lines = slab.sum(logs.sum(axis=0).astype(np.float64)) / (slab.m - 1)
    positions = logs.mean(axis=1).astype(np.float64)
    sample = _sample(slab, slab.rows[slab.has_top :])
    positions -= _in_series(slab, positions[sample, None] + (lines - lines.mean()) - logs[sample])
    positions = slab.whole(np.append([0.0] if slab.has_top else [], positions))[1:]
    return _fitted(lines, positions, top, bottom, each, extremes)


def _logarithms(slab: Slab, inner: Array, first_row: int) -> tuple[Array | None, Extremes]:
    """Return the segments' logarithms unless all are alike, and their extremes. Collective."""
    lows = inner.min(axis=1, initial=math.inf)
    broken = np.flatnonzero(lows == 0)  # few rows, as a rule, and a masked minimum is slow
    whole = min(part.min(initial=math.inf, where=part > 0) for part in (lows, inner[broken]))
    negated = slab.max(-lows.min(initial=math.inf), -whole, inner.max(initial=0.0))
    least, whole, most = -negated[0], -negated[1], negated[2]
    extremes = Extremes(least, whole, most, first_row + broken)
    if least > 0 and least >= most:
        return None, extremes
    floor = max(_BREAK * whole, _LEAST) if least == 0 and most > 0 else _LEAST
    logs = (inner if most * _LEAST < 1 else np.minimum(inner, 1 / _LEAST)).astype(np.float32)
    logs[lows < floor] = np.maximum(logs[lows < floor], np.float32(floor))
    return np.log(logs, out=logs), extremes


def _sample(slab: Slab, rows: range) -> slice:
    """Return this rank's part, among its `rows`, of a few rows that are spread over the array."""
    step = max(slab.m // _SAMPLE_ROWS, 1)
    return slice((slab.m - 1 - rows.start) % step, None, step)


def _in_series(slab: Slab, shortfalls: Array) -> float:
    """Along a line it is the resistances that add, so segments that scatter conduct less than the
    fit of their logarithms says. Return by how much, as a logarithm. Collective.
    """
    ratios = np.exp(np.minimum(shortfalls, math.log(_OUTLIER)))
    total, count = slab.sum(np.array([ratios.sum(), ratios.size]))
    return math.log(total / count)


def _fitted(
    lines: Array, positions: Array, start: Array, end: Array, each: Array, extremes: Extremes
) -> Layer:
    weight, segment = np.exp(lines - lines.mean()), np.pad(np.exp(positions), 1)
    return Layer(weight, segment, start, end, each=each, extremes=extremes)
