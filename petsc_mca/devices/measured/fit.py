"""Sweeps to curves on common voltages, with what was changed and how well they fit."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from petsc_mca.checks import POSITIVE, ROUNDING, Array, number, switch
from petsc_mca.devices.cubics import curve_through, through_origin
from petsc_mca.devices.measured.branches import NEAR_ZERO
from petsc_mca.devices.measured.cuts import plateau
from petsc_mca.devices.measured.mending import READ_VOLTAGE, TOLERATED, Mended, Misfit, mend
from petsc_mca.devices.measured.points import DENSE
from petsc_mca.devices.measured.states import states_of
from petsc_mca.devices.measured.sweep import Sweep, checked_sweeps
from petsc_mca.errors import CrossbarWarning, InputError

_READING_ERROR = 1e-3  # a voltage that was set to max_voltage may read this much more
_REAL_FALL = 0.9  # a clean curve that falls below this share of its peak is meant to
_LEAST_PEAK = 0.05  # of the largest current: a fall further down is taken for noise
_DISTINCT = 1.1  # states whose currents differ by less are in any order


class Curve(NamedTuple):
    """The points of one state, and the measured ones that they came from."""

    voltages: Array
    currents: Array
    measured: Sweep
    branches: tuple[Mended, ...] = ()  # none if it was clean

    @property
    def range(self) -> tuple[float, float]:
        """The lowest and the highest voltage that were measured, or are mirrored."""
        ends = [one.curve.polarity * one.points.voltages[-1] for one in self.branches]
        low, high = min(ends or self.voltages), max(ends or self.voltages)
        return (low, high) if low < 0 < high else (-max(-low, high), max(-low, high))


@dataclass(frozen=True)
class Fit:
    """The (k,) `voltages` and (s, k) `currents` of a `Table`, with their sources.

    `notes` has, for each sweep's name, what was read and what was changed.
    """

    voltages: Array
    currents: Array
    curves: list[Curve]
    misfits: list[Misfit]
    notes: list[tuple[str, list[str]]]


def fit_curves(sweeps: Any, max_voltage: float | None = None, join: bool = False) -> Fit:
    """Return a curve for each state in a user's `sweeps`, and warn of any that is in doubt."""
    most = math.inf if max_voltage is None else number("max_voltage", max_voltage, POSITIVE)
    join, given = switch("join", join), checked_sweeps(sweeps)
    curves: list[Curve] = []
    parts: list[Mended] = []
    notes = []
    for sweep in given:
        is_cut = np.abs(sweep.voltages).max() > most
        changes = [f"left out the points beyond {most:g} V"] if is_cut else []
        for currents in np.atleast_2d(sweep.currents):
            one, limit = Sweep(sweep.voltages, currents, sweep.name), most * (1 + _READING_ERROR)
            try:
                _check_within(one, limit)
                if join:
                    parts += mend(one, limit, True, changes)
                else:
                    curves += _curves_of(one, limit, changes)
            except InputError as error:
                raise InputError(f"{sweep.name}: {error}") from None
        if join and sweep is given[-1]:
            changes.append("joined all sweeps into one loop")
            curves = list(map(_joined, states_of(parts, changes)))
        notes.append((sweep.name, [*sweep.notes, *dict.fromkeys(changes)]))
    voltages, currents = _on_common_voltages(curves)
    fitted = [curve_through(voltages, row) for row in currents]
    misfits = [
        max((one.misfit(current_at) for one in curve.branches), default=Misfit(0.0, 0.0))
        for curve, current_at in zip(curves, fitted, strict=True)
    ]
    fit = Fit(voltages, currents, curves, misfits, notes)
    for doubt in _doubts(fit, fitted):
        warnings.warn(doubt, CrossbarWarning, stacklevel=3)
    return fit


def _doubts(fit: Fit, fitted: list[Callable[[Array], Array]]) -> list[str]:
    doubts = [
        f"{curve.measured.name}: curve {k} is {size:.0%} off its points at {volts:.3g} V, beyond "
        "their noise. Look at it with petsc-mca plot --table FILE"
        for k, (curve, (size, volts)) in enumerate(zip(fit.curves, fit.misfits, strict=True))
        if size > TOLERATED
    ]
    read = min(READ_VOLTAGE, *(curve.range[1] for curve in fit.curves))
    levels = np.array([current_at(np.array(read)) for current_at in fitted])
    if any(levels[1:] > _DISTINCT * levels[:-1]) and any(levels[:-1] > _DISTINCT * levels[1:]):
        shown = ", ".join(f"{level:.3g}" for level in levels[:8])
        doubts.append(
            f"the sweeps' {len(levels)} states are not in order: at {read:.3g} V they pass {shown} "
            "A. Sort the sweeps; or if they are parts or cycles of one loop, give --table-join (in "
            "Python, join=True)"
        )
    return doubts


def _check_within(sweep: Sweep, most: float) -> None:
    sizes = np.abs(sweep.voltages)
    if not ((sizes <= most) & (sizes > NEAR_ZERO * sizes.max())).any():
        raise InputError("it has no point between 0 V and the largest voltage that is allowed")


def _curves_of(sweep: Sweep, most: float, changes: list[str]) -> list[Curve]:
    voltages, currents = sweep
    if _is_clean(voltages, currents, changes):
        inside = np.abs(voltages) <= most
        return [Curve(voltages[inside], currents[inside], sweep)]
    return list(map(_joined, states_of(mend(sweep, most, False, changes), changes)))


def _is_clean(voltages: Array, currents: Array, changes: list[str]) -> bool:
    """Tell whether a curve can serve as it is. It may then have a falling branch."""
    steps = np.sign(np.diff(voltages))
    rounding = np.abs(voltages) <= ROUNDING * np.abs(voltages).max()
    against = np.where(
        rounding, np.abs(currents) > ROUNDING * np.abs(currents).max(), voltages * currents < 0
    )
    if np.any(steps * steps[:1] <= 0) or against.any():
        return False
    falls = []
    for polarity in (1, -1):
        side = np.flatnonzero((polarity * voltages > 0) & ~rounding)
        side = side[np.argsort(polarity * voltages[side])]
        volts, amperes = polarity * voltages[side], polarity * currents[side]
        if plateau(volts, amperes) is not None:
            return False
        edges = np.flatnonzero(np.diff(np.diff(amperes) < 0, prepend=False, append=False))
        if edges.size:
            peak, valley = edges[:2]
            level = _REAL_FALL * amperes[peak]
            deep = level > amperes[valley] and level > _LEAST_PEAK * amperes.max()
            if edges.size > 2 or not deep or (valley == peak + 1 and len(side) > DENSE):
                return False
            falls.append(f"kept a falling branch from {polarity * volts[peak]:.3g} V")
    changes += falls
    return True


def _joined(branches: list[Mended]) -> Curve:
    own = [
        one.curve.polarity * np.array([one.curve.voltages, one.curve.currents]) for one in branches
    ]
    voltages, currents = np.hstack(own)
    order = np.argsort(voltages)
    measured = np.hstack([tuple(one.measured) for one in branches])
    name = " and ".join(dict.fromkeys(one.measured.name for one in branches))
    sweep = Sweep(measured[0], measured[1], name)
    return Curve(voltages[order], currents[order], sweep, tuple(branches))


def _on_common_voltages(curves: list[Curve]) -> tuple[Array, Array]:
    """Evaluate each curve, as a table of its own would, at the voltages of all."""
    if all(np.array_equal(curve.voltages, curves[0].voltages) for curve in curves):
        return curves[0].voltages, np.array([curve.currents for curve in curves])
    own = []
    for voltages, currents, *_ in curves:
        away = np.abs(voltages) > ROUNDING * np.abs(voltages).max()
        own.append(through_origin(voltages[away], currents[None, away]))
    knots = np.unique(np.concatenate([voltages for voltages, _ in own]))
    knots = knots[np.diff(knots, prepend=-np.inf) > 1e-9 * np.abs(knots)]  # 0.3 and 0.1 + 0.2
    rows = []
    for voltages, (currents,) in own:
        row = curve_through(voltages, currents)(knots)
        rows.append(np.maximum.accumulate(row) if (np.diff(currents) >= 0).all() else row)
    return knots, np.array(rows)
