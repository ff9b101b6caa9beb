"""From a branch's points to fewer that rise from the origin."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from petsc_mca.devices.measured.points import TINY, Points

_REPEAT = 1e-4  # of the largest voltage: points this close were set to the same one
_QUIET = 0.002  # of the current: less noise is not averaged
_GROWTH = 0.15  # of the current within a group, whose mean is then 0.1% off an exponential
_GROUPS = 20  # at least, over a branch's voltages
_CHORD = 0.7  # of the last current: the chord from there is the slope on which a noisy curve ends
_OVERSHOOT = 1.02  # times the last readings, beyond which that slope is not followed
_NEARLY_LEVEL = 1.001  # so that the curve still rises
_END_STEP = 0.01  # of the last voltage


def smoothed(points: Points, averaged: bool) -> Points:
    """Unless `averaged`, only those neighbours are pooled that do not rise."""
    curve = _merge_repeats(points)
    is_noisy = bool(np.any(np.diff(curve.currents, prepend=0.0) <= 0))
    if is_noisy:
        curve = _means(curve, _groups(curve)) if averaged else curve
        curve = _means(curve, _pools(curve)).noting("smoothed the noise")
        curve = curve.only(curve.currents > 0)
    if not len(curve):  # it conducts less than the noise lets us see
        least = max(points.noise.floor / len(points) ** 0.5, 1e-30)
        return replace(curve, voltages=points.voltages[-1:], currents=np.array([least]))
    return _with_end(curve, points) if is_noisy or points.has_reset else curve


def _means(points: Points, groups: NDArray[np.intp]) -> Points:
    _, groups, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    voltages, currents = (
        np.bincount(groups, v) / sizes for v in (points.voltages, points.currents)
    )
    return replace(points, voltages=voltages, currents=currents)


def _merge_repeats(points: Points) -> Points:
    steps = np.diff(points.voltages)
    same = steps <= _REPEAT * points.voltages[-1]
    # In a very fine sweep all neighbours are that close, and merging would leave few of them.
    if np.count_nonzero(~same) < min(40, np.count_nonzero(steps) // 100):
        same = steps == 0
    if not same.any():
        return points
    return _means(points, np.append(0, np.cumsum(~same))).noting("averaged repeated voltages")


def _pools(points: Points) -> NDArray[np.intp]:
    """Number the runs of points whose means rise: isotonic regression."""
    pools: list[tuple[float, int]] = []  # the sum and the number of currents
    for current in points.currents.tolist():
        total, count = current, 1
        while pools and pools[-1][0] * count >= total * pools[-1][1]:
            total, count = total + pools[-1][0], count + pools.pop()[1]
        pools.append((total, count))
    return np.repeat(np.arange(len(pools)), [count for _, count in pools])


def _groups(points: Points) -> NDArray[np.intp]:
    """Number groups of neighbours, so narrow in voltage and in current that a mean is true."""
    rough = _means(points, _pools(points))
    level = np.interp(points.voltages, rough.voltages, rough.currents)
    noise, size = points.noise.at(level[1:]), np.abs(level[1:])
    widths = np.diff(level) / (_GROWTH * size + points.noise.floor + TINY)
    widths += _GROUPS * np.diff(points.voltages) / points.voltages[-1]
    widths = np.where(noise < _QUIET * size, 1.0, np.minimum(widths, 1.0))
    # Counted from the far end, so that the last group is a full one.
    return -np.append(np.cumsum(widths[::-1])[::-1], 0.0).astype(np.intp)


def _with_end(curve: Points, points: Points) -> Points:
    """Add a point beyond the last, since the last chord extends the curve, noise and all."""
    voltages, currents = np.append(0.0, curve.voltages), np.append(0.0, curve.currents)
    start = np.flatnonzero(currents <= _CHORD * currents[-1])[-1]
    slope = (currents[-1] - currents[start]) / (voltages[-1] - voltages[start])
    # Where the last points were pooled because they fall, it stays level up to their end.
    last, reading = points.voltages[-1], points.currents[-3:].max()
    overshoot = currents[-1] + slope * (last - voltages[-1]) - _OVERSHOOT * reading
    if last > voltages[-1] and overshoot > 3 * points.noise.at(reading):
        voltages, currents = (
            np.append(voltages, last),
            np.append(currents, _NEARLY_LEVEL * currents[-1]),
        )
    if points.has_reset:  # it flattens as it resets, which its state would not
        half = voltages[-1] / 2
        slope = max(slope, np.interp(half, voltages, currents) / half)
    step = _END_STEP * voltages[-1]
    return replace(
        curve,
        voltages=np.append(voltages[1:], voltages[-1] + step),
        currents=np.append(currents[1:], currents[-1] + slope * step),
    )
