"""A curve for each branch of a sweep. Each is checked against the points that it came from."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.devices.cubics import curve_through
from petsc_mca.devices.measured.branches import NEAR_ZERO, find_branches, is_disordered
from petsc_mca.devices.measured.cuts import cut
from petsc_mca.devices.measured.offset import (
    Estimate,
    at_zero_volts,
    offset_of,
    restore_signs,
    unfold,
)
from petsc_mca.devices.measured.points import TINY, Noise, Points, running_median
from petsc_mca.devices.measured.smoothing import smoothed
from petsc_mca.devices.measured.sweep import Sweep
from petsc_mca.errors import InputError

READ_VOLTAGE = 0.1  # a usual one
TOLERATED = 0.15  # a larger misfit gets a warning
_GOOD = 0.03  # a step that leaves a larger one is tried without
_FIRST_COMPARED = 0.49  # of the read voltage: half of it, even if that reads a little low


class Misfit(NamedTuple):
    """A curve's largest distance from its points beyond their noise, in shares of the current."""

    size: float
    volts: float


@dataclass(frozen=True)
class Mended:
    """One branch."""

    curve: Points
    points: Points  # that it is to follow: less the offset, and without those that were cut
    stray: float  # amperes at 0 V, beyond their error, that are not the sweep's offset
    measured: Sweep

    @cached_property
    def own_misfit(self) -> float:
        return self.misfit(curve_through(self.curve.voltages, self.curve.currents)).size

    def misfit(self, current_at: Callable[[Array], Array]) -> Misfit:
        """Return that of a curve that takes signed voltages."""
        polarity = self.curve.polarity
        # Nearer to 0 V, the least stray current is large in relative terms, and harms no read.
        read = min(READ_VOLTAGE, self.points.voltages[-1])
        points = self.points.only(self.points.voltages >= _FIRST_COMPARED * read)
        fitted = polarity * current_at(polarity * points.voltages)
        level = np.maximum(np.abs(running_median(points.currents)), TINY)
        distances = fitted - points.currents
        if len(points) > 4:  # one reading is no evidence, nor is one at an end
            distances = running_median(np.pad(distances, 2, "reflect"))[2:-2]
        noise = points.noise.at(level)
        sizes = np.maximum(np.abs(distances) - 3 * noise, 0.0) / np.maximum(level, 3 * noise)
        at_read = max(float(np.interp(read, points.voltages, level)), 3 * points.noise.floor)
        return max(
            Misfit(float(sizes.max()), polarity * points.voltages[np.argmax(sizes)]),
            Misfit(self.stray / at_read, polarity * read),
        )


def mend(sweep: Sweep, most: float, is_part: bool, changes: list[str]) -> list[Mended]:
    """Return the branches within `most` volts of one row of currents, which `is_part` of a loop."""
    voltages = sweep.voltages
    zero = NEAR_ZERO * np.abs(voltages).max()
    if is_disordered(voltages):
        changes.append("took voltages in no order for one curve")
    currents = restore_signs(voltages, sweep.currents, changes)
    branches, measured = [], []
    for polarity, indices in find_branches(voltages):
        volts, amperes = polarity * voltages[indices], polarity * currents[indices]
        points = Points(volts, amperes, polarity, Noise.of(volts, amperes))
        branches.append(unfold(points, zero) if sweep.currents.min() >= 0 else points)
        measured.append(Sweep(voltages[indices], currents[indices], sweep.name))
    in_loop = is_part or len(branches) > len({one.polarity for one in branches})
    estimates = [at_zero_volts(one, zero) for one in branches]

    def mended(offset: float) -> list[Mended]:
        each = partial(_mended, offset=offset, zero=zero, most=most, in_loop=in_loop)
        return [one for one in map(each, branches, estimates, measured) if one]

    found = mended(offset := offset_of(branches, estimates, zero))
    # A fast sweep's branches disagree, by the current of a capacitance. That matters most to the
    # state that conducts least.
    levels = np.array([np.interp(READ_VOLTAGE, one.voltages, one.currents) for one in branches])
    weaker = [e if x <= np.median(levels) else None for e, x in zip(estimates, levels, strict=True)]
    worst = _worst(found)
    for other in dict.fromkeys((0.0, offset_of(branches, weaker, zero))):
        if other == offset or worst <= _GOOD:
            continue
        if (size := _worst(again := mended(other))) < worst - _GOOD / 2:
            found, offset, worst = again, other, size
    if not found:
        raise InputError("no point is left of it once its noise and compliance are taken out")
    if not any(one.points.has_signal for one in found):
        raise InputError("its current is no more than noise, or does not follow its voltage's sign")
    if offset:
        changes.append(f"subtracted an offset of {offset:.3g} A")
    elif currents[np.abs(voltages) <= zero].any():
        changes.append("left out the readings at 0 V")
    changes += [change for one in found for change in one.curve.changes]
    return found


def _worst(branches: list[Mended]) -> float:
    return max((one.own_misfit for one in branches), default=np.inf)


def _mended(
    branch: Points,
    at_zero: Estimate | None,
    measured: Sweep,
    *,
    offset: float,
    zero: float,
    most: float,
    in_loop: bool,
) -> Mended | None:
    points = replace(branch, currents=branch.currents - branch.polarity * offset)
    points = cut(points.only(points.voltages > zero), in_loop)
    if not len(points := points.only(points.voltages <= most)):
        return None
    is_clear = running_median(points.currents) > 3 * points.noise.floor
    if not is_clear[points.voltages >= min(READ_VOLTAGE, points.voltages[-1])][0]:
        hidden = f"found a branch within the noise of {points.noise.floor:.2g} A"
        points = points.noting(f"{hidden} up to {points.at(int(np.flatnonzero(~is_clear)[-1]))}")
    stray = max(abs(at_zero.amperes - offset) - 3 * at_zero.error, 0.0) if at_zero else 0.0
    best = Mended(smoothed(points, averaged=True), points, stray, measured)
    if best.own_misfit <= _GOOD:
        return best
    other = replace(best, curve=smoothed(points, averaged=False))
    return min(best, other, key=lambda one: one.own_misfit)
