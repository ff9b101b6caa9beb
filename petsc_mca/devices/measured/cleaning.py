"""One branch, from its measured points to a curve that rises from the origin.

Voltages and currents here have the branch's polarity taken out, so both should be positive.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from petsc_mca.checks import Array
from petsc_mca.errors import InputError

_REPEAT = 1e-4  # of the largest voltage: points this close were set to the same one
_BINS = 40  # enough for 0.3% on a current that grows by e**10
_LEAST_IN_BIN = 6
_END = 0.75  # of the last voltage: the points beyond give the slope on which a noisy curve goes on
_LEVEL = 0.01  # currents this close to the last ones are on their plateau
_OHMIC_ENOUGH = 0.5  # d ln I / d ln V just before a plateau; a saturating device has less
_RESET = 0.75  # a current that stays below this share of its peak has switched
_SET = 3.0  # as has one that jumps by this factor


@dataclass
class Points:
    """Points in the order of rising voltage, and `changes`: what was done to them, in words."""

    voltages: Array
    currents: Array
    polarity: int
    changes: list[str] = field(default_factory=list)

    def keep(self, kept: NDArray[np.bool_] | slice, why: str | None = None) -> None:
        """Keep these points, and note `why` if that leaves any out."""
        before = len(self.voltages)
        self.voltages, self.currents = self.voltages[kept], self.currents[kept]
        if why and len(self.voltages) < before:
            self.changes.append(why)

    def at(self, point: int) -> str:
        """Spell a point's voltage."""
        return f"{self.polarity * self.voltages[point]:.3g} V"


def clean(points: Points, zero: float, most: float, in_loop: bool) -> None:
    """Make a rising curve of the points between the voltages `zero` and `most`."""
    _restore_sign(points, zero)
    _subtract_offset(points, zero)
    why = "left out the readings at 0 V" if _has_offset(points, zero) else None
    points.keep(points.voltages > zero, why)
    _leave_out_spikes(points)
    if (start := plateau(points.voltages, points.currents)) is not None:
        level = np.median(points.currents[start:])
        points.keep(
            slice(start), f"left out the compliance at {level:.3g} A from {points.at(start)}"
        )
    if in_loop:
        _cut_at_set(points)
    points.keep(points.voltages <= most)
    if not len(points.voltages):
        return
    if 2 * np.count_nonzero(points.currents > 0) <= len(points.currents):
        raise InputError("its current is no more than noise, or does not follow its voltage's sign")
    _merge_repeats(points)
    count = len(points.voltages)
    if is_averaged := count > 2 * _BINS and not _rises(points.currents):
        _average(points, np.arange(count) * min(count // _LEAST_IN_BIN, _BINS) // count)
    _cut_at_reset(points)
    if is_averaged or not _rises(points.currents):
        _pool_falls(points)
        _steady_end(points)
        points.changes.append("smoothed the noise")


def plateau(voltages: Array, currents: Array) -> int | None:
    """Return the first point of a compliance plateau at the end, if there is one."""
    level, top = np.median(currents[-3:]) if len(currents) >= 4 else 0.0, voltages[-1:]
    if level <= 0:
        return None
    tail = currents[voltages >= 0.95 * top]
    level = np.median(tail) if len(tail) > 3 else level
    tolerance = _LEVEL + 4 * _scatter(tail) / level
    below = np.flatnonzero(np.abs(_running_median(currents) / level - 1) > tolerance)
    start = int(below[-1]) + 1 if below.size else 0
    flat, span = currents[start:], voltages[start:]
    if start == 0 or len(flat) < 3 or span[0] > 0.95 * top or currents[start - 1] > level:
        return None
    # Noise widens the tolerance, and an ohmic curve must not pass within it.
    half = len(flat) // 2
    growth = np.median(flat[half:]) / np.median(flat[:half]) - 1
    if growth > 0.2 * (np.median(span[half:]) / np.median(span[:half]) - 1):
        return None
    if np.all(np.diff(flat) > 0) and flat[-1] > 1.001 * flat[0]:  # a device that saturates
        return None
    knee, earlier = voltages[start - 1], 0.7
    before = np.interp(earlier * knee, [0, *voltages], [0, *_running_median(currents)])
    reached = _running_median(currents)[start:] >= (1 - _LEVEL) * level - _scatter(tail)
    return start + int(np.argmax(reached)) if before <= earlier**_OHMIC_ENOUGH * level else None


def _rises(currents: Array) -> bool:
    return bool(np.all(np.diff(currents, prepend=0.0) > 0))


def _scatter(currents: Array) -> float:
    """Return the standard deviation of the noise on a smooth curve, unmoved by outliers."""
    if len(currents) < 5:
        return 0.0
    return float(np.median(np.abs(np.diff(currents, 2)))) / (0.6745 * 6**0.5)


def _running_median(currents: Array) -> Array:
    """Return the currents without their spikes. Those that only rise come back unchanged."""
    from scipy.ndimage import median_filter

    return median_filter(currents, 5 if len(currents) > 20 else 3, mode="nearest")


def _restore_sign(points: Points, zero: float) -> None:
    voltages, currents = points.voltages, points.currents
    away = currents[voltages > zero]
    # A large offset also gives negative currents, but they rise.
    rising = len(away) > 1 and np.median(away[len(away) // 2 :]) > np.median(away[: len(away) // 2])
    switched = away.min() < 2 * np.median(away[:3])
    if np.median(away) < 0 and (not rising or switched):
        points.currents = -currents
        side = "above" if points.polarity > 0 else "below"
        points.changes.append(f"gave the currents {side} 0 V their voltage's sign")


def _has_offset(points: Points, zero: float) -> bool:
    return bool(points.currents[points.voltages <= zero].any())


def _subtract_offset(points: Points, zero: float) -> None:
    """Subtract the current at 0 V, if the nearest points lead there too."""
    voltages, currents = points.voltages, points.currents
    at_zero = voltages <= zero
    near = np.flatnonzero(~at_zero)[: max(3, len(voltages) // 8)]
    if len(near) < 3 or len(np.unique(voltages[near])) < 3:
        return
    powers = np.vander(voltages[near] / voltages[near].max(), 3 if len(near) > 5 else 2)
    inverse = np.linalg.pinv(powers)
    offset = float(inverse[-1] @ currents[near])
    left = currents[near] - powers @ (inverse @ currents[near])
    noise = float(np.sqrt(left @ left / (len(near) - powers.shape[1])))
    if abs(offset) <= max(
        3 * noise * np.linalg.norm(inverse[-1]), 1e-9 * abs(currents[near]).max()
    ):
        return
    if at_zero.any():
        read = abs(np.median(currents[at_zero]))  # it may have been saved as a magnitude
        if not read or abs(read - abs(offset)) > 0.3 * abs(offset) + 3 * noise:
            return
    elif offset > 0 or currents[near].min() > 0:
        return
    points.currents = np.where(at_zero, 0.0, currents - offset)
    points.changes.append("subtracted the offset at 0 V")


def _leave_out_spikes(points: Points) -> None:
    if len(points.currents) > 20:
        smooth = _running_median(points.currents)
        allowed = 0.5 * np.abs(smooth) + 6 * _scatter(points.currents)
        points.keep(np.abs(points.currents - smooth) <= allowed, "left out spikes")


def _cut_at_set(points: Points) -> None:
    """End a branch where its current jumps, far more than at the steps before."""
    smooth = _running_median(points.currents)
    floor = max(10 * _scatter(smooth), 1e-300)
    steps = np.diff(np.log(np.maximum(smooth, floor)))
    widths = np.diff(np.log(points.voltages))
    for step in np.flatnonzero((steps > np.log(_SET)) & (widths < 0.2)):
        if step >= 3 and smooth[step] > floor and steps[step] > 5 * np.median(steps[:step][-5:]):
            points.keep(slice(step + 1), f"left out what follows a switch at {points.at(step)}")
            return


def _cut_at_reset(points: Points) -> None:
    """End a branch at a peak from which its current falls, far more than noise explains."""
    smooth = _running_median(points.currents)
    peaks = np.maximum.accumulate(smooth)
    low = smooth < _RESET * peaks - 3 * _scatter(points.currents)
    fallen = low[:-1] & low[1:] & (peaks[1:] > 0.1 * peaks[-1])
    if fallen.any():
        peak = int(np.argmax(points.currents[: np.argmax(fallen)]))
        points.keep(slice(peak + 1), f"left out what follows a switch at {points.at(peak)}")


def _average(points: Points, groups: NDArray[np.intp]) -> None:
    sizes = np.bincount(groups)
    points.voltages = np.bincount(groups, points.voltages) / sizes
    points.currents = np.bincount(groups, points.currents) / sizes


def _merge_repeats(points: Points) -> None:
    same = np.diff(points.voltages) <= _REPEAT * points.voltages[-1]
    # In a very fine sweep, all neighbours are that close.
    if same.any() and np.count_nonzero(~same) >= min(_BINS, len(np.unique(points.voltages)) // 100):
        _average(points, np.append(0, np.cumsum(~same)))
        points.changes.append("averaged repeated voltages")


def _pool_falls(points: Points) -> None:
    """Replace each run of points that does not rise by its mean: centred isotonic regression."""
    pools: list[tuple[float, int]] = []  # the sum and the number of currents
    for current in points.currents.tolist():
        total, count = current, 1
        while pools and pools[-1][0] * count >= total * pools[-1][1]:
            total, count = total + pools[-1][0], count + pools.pop()[1]
        pools.append((total, count))
    _average(points, np.repeat(np.arange(len(pools)), [count for _, count in pools]))
    points.keep(points.currents > 0)


def _steady_end(points: Points) -> None:
    """Add a point just beyond the last, since the last chord extends the curve, noise and all."""
    voltages, currents = points.voltages, points.currents
    if np.count_nonzero(last := voltages >= _END * voltages[-1:]) > 2:
        slope = np.polyfit(voltages[last], currents[last], 1)[0]
        step = 0.01 * voltages[-1]
        points.voltages = np.append(voltages, voltages[-1] + step)
        points.currents = np.append(currents, currents[-1] + slope * step)
