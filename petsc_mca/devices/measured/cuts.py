"""Points that are not of a branch's state: spikes, the compliance, and what follows a switch."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.devices.measured.points import DENSE, TINY, Points, running_median

_LEVEL = 0.01  # currents this close to the last ones are on their plateau
_TAIL = 0.95  # of the last voltage: a plateau starts before, and the points beyond give its level
_OHMIC_ENOUGH = 0.5  # d ln I / d ln V just before a plateau; a saturating device has less
_RESET = 0.85  # a current that stays below this share of its peak has switched
_SET = 3.0  # as has one that jumps by this factor
_ABRUPT = 0.2  # in ln V: over a wider step, a steep curve may grow as much without a switch
_CLEAR = 10  # times the noise, above which a current can be seen to switch


def cut(points: Points, in_loop: bool) -> Points:
    """Return the points of the state in which the branch starts at 0 V."""
    points = _without_spikes(points)
    # The turning point is on two branches, and may be of the other's state.
    if len(points) > 3 and 0 < _SET * points.currents[-1] < points.currents[-3:-1].min():
        points = points.only(slice(-1))
    if (start := plateau(points.voltages, points.currents)) is not None:
        level = np.median(points.currents[start:])
        why = f"left out the compliance at {level:.3g} A from {points.at(start)}"
        points = points.only(slice(start), why)
    return _before_reset(_before_set(points) if in_loop else points)


def plateau(voltages: Array, currents: Array) -> int | None:
    """Return the first point of a compliance plateau at the end, if there is one."""
    level, top = np.median(currents[-3:]) if len(currents) >= 4 else 0.0, voltages[-1:]
    if level <= 0:
        return None
    tail = currents[voltages >= _TAIL * top]
    level = np.median(tail) if len(tail) > 3 else level
    scatter, medians = _scatter(tail), running_median(currents)
    tolerance = _LEVEL + 4 * scatter / level
    below = np.flatnonzero(np.abs(medians / level - 1) > tolerance)
    start = int(below[-1]) + 1 if below.size else 0
    flat, span = currents[start:], voltages[start:]
    if start == 0 or len(flat) < 3 or span[0] > _TAIL * top or currents[start - 1] > level:
        return None
    # Noise widens the tolerance, and an ohmic curve must not pass within it. A plateau has at most
    # a fifth of its growth.
    half = len(flat) // 2
    growth = (np.median(flat[half:]) - np.median(flat[:half])) / level
    if growth > 0.2 * (np.median(span[half:]) / np.median(span[:half]) - 1):
        return None
    if np.all(np.diff(flat) > 0) and flat[-1] > 1.001 * flat[0]:  # a device that saturates
        return None
    knee, earlier = voltages[start - 1], 0.7  # the growth is judged from this share of the knee on
    before = np.interp(earlier * knee, [0, *voltages], [0, *medians])
    reached = medians[start:] >= (1 - _LEVEL) * level - scatter
    return start + int(np.argmax(reached)) if before <= earlier**_OHMIC_ENOUGH * level else None


def _scatter(currents: Array) -> float:
    """Return the standard deviation of the noise on a plateau, unmoved by outliers."""
    if len(currents) < 5:
        return 0.0
    # A second difference has sqrt(6) deviations, and the median of its size is 0.6745 of that.
    return float(np.median(np.abs(np.diff(currents, 2)))) / (0.6745 * 6**0.5)


def _without_spikes(points: Points) -> Points:
    if len(points) <= DENSE:
        return points
    smooth = running_median(points.currents)
    # Twice the usual three deviations, since a dense branch has many readings to be unlucky in.
    allowed = 0.5 * np.abs(smooth) + 6 * points.noise.at(smooth)
    return points.only(np.abs(points.currents - smooth) <= allowed, "left out spikes")


def _before_set(points: Points) -> Points:
    """End a branch where its current jumps, far more than at the steps before."""
    smooth = running_median(points.currents)
    floor = max(_CLEAR * points.noise.floor, TINY)
    steps = np.diff(np.log(np.maximum(smooth, floor)))
    widths = np.diff(np.log(points.voltages))
    for step in np.flatnonzero((steps > np.log(_SET)) & (widths < _ABRUPT)):
        is_clear = step >= 3 and smooth[step - 3] > floor
        # A steep curve grows as much at the last few steps too.
        if is_clear and steps[step] > 5 * np.median(steps[:step][-5:]):
            return _before_switch(points, step)
    return points


def _before_reset(points: Points) -> Points:
    """End a branch at a peak from which its current falls, far more than noise explains."""
    smooth = running_median(points.currents)
    peaks = np.maximum.accumulate(smooth)
    low = smooth < _RESET * peaks - 3 * points.noise.at(peaks)
    fallen = low & np.append(low[1:], True) & (peaks > _CLEAR * points.noise.floor)
    if not fallen.any():
        return points
    stop = int(np.argmax(fallen))
    near_peak = np.flatnonzero(smooth[:stop] >= peaks[stop] - 2 * points.noise.at(peaks[stop]))
    last = near_peak[-1] + int(np.argmax(points.currents[near_peak[-1] : stop]))
    return replace(_before_switch(points, last), has_reset=True)


def _before_switch(points: Points, last: int) -> Points:
    return points.only(slice(last + 1), f"left out what follows a switch at {points.at(last)}")
