"""Sweeps to curves on common voltages: which branch is which state, and what was changed."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from petsc_mca.checks import POSITIVE, Array, number
from petsc_mca.devices.cubics import monotone_cubics, through_origin
from petsc_mca.devices.law import Kind, Law
from petsc_mca.devices.measured.branches import NEAR_ZERO, find_branches, is_disordered
from petsc_mca.devices.measured.cleaning import Points, clean, plateau
from petsc_mca.devices.measured.sweep import Sweep, checked_sweeps
from petsc_mca.errors import InputError

_READING_ERROR = 1e-3  # a voltage that was set to max_voltage may read this much more
_REAL_FALL = 0.9  # a clean curve that falls below this share of its peak is meant to


class Curve(NamedTuple):
    """The points of one state, and the measured ones that they came from."""

    voltages: Array
    currents: Array
    measured: Sweep


@dataclass(frozen=True)
class Fit:
    """The (k,) `voltages` and (s, k) `currents` of a `Table`, with their sources.

    `notes` has, for each sweep's name, what was read and what was changed.
    """

    voltages: Array
    currents: Array
    curves: list[Curve]
    notes: list[tuple[str, list[str]]]


def fit_curves(sweeps: Any, max_voltage: float | None = None) -> Fit:
    """Return a curve for each state in a user's `sweeps`."""
    most = math.inf if max_voltage is None else number("max_voltage", max_voltage, POSITIVE)
    curves: list[Curve] = []
    notes = []
    for sweep in checked_sweeps(sweeps):
        is_cut = np.abs(sweep.voltages).max() > most
        changes = [f"left out the points beyond {most:g} V"] if is_cut else []
        for currents in np.atleast_2d(sweep.currents):
            try:
                one = Sweep(sweep.voltages, currents, sweep.name)
                curves += _curves_of(one, most * (1 + _READING_ERROR), changes)
            except InputError as error:
                raise InputError(f"{sweep.name}: {error}") from None
        notes.append((sweep.name, [*sweep.notes, *dict.fromkeys(changes)]))
    return Fit(*_on_common_voltages(curves), curves, notes)


def _curves_of(sweep: Sweep, most: float, changes: list[str]) -> list[Curve]:
    voltages, currents = sweep
    zero, inside = NEAR_ZERO * np.abs(voltages).max(), np.abs(voltages) <= most
    if not (inside & (np.abs(voltages) > zero)).any():
        raise InputError("it has no point between 0 V and the largest voltage that is allowed")
    if _is_clean(voltages, currents, changes):
        return [Curve(voltages[inside], currents[inside], sweep)]
    if is_disordered(voltages):
        changes.append("took voltages in no order for one curve")
    branches = find_branches(voltages)
    in_loop = len(branches) > len({branch.polarity for branch in branches})
    sides: dict[int, list[Curve]] = {}
    for polarity, indices in branches:
        measured = Sweep(voltages[indices], currents[indices], sweep.name)
        points = Points(polarity * measured.voltages, polarity * measured.currents, polarity)
        clean(points, zero, most, in_loop)
        if len(points.voltages):
            curve = Curve(polarity * points.voltages, polarity * points.currents, measured)
            sides.setdefault(polarity, []).append(curve)
            changes += points.changes
    if not sides:
        raise InputError("no point is left of it once its noise and compliance are taken out")
    return _states(list(sides.values()), changes)


def _is_clean(voltages: Array, currents: Array, changes: list[str]) -> bool:
    """Tell whether a curve can serve as it is. It may then have a falling branch."""
    steps = np.sign(np.diff(voltages))
    rounding = np.abs(voltages) <= 1e-14 * np.abs(voltages).max()
    against = np.where(
        rounding, np.abs(currents) > 1e-14 * np.abs(currents).max(), voltages * currents < 0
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
            deep = level > amperes[valley] and level > 0.05 * amperes.max()
            if edges.size > 2 or not deep or (valley == peak + 1 and len(side) > 20):
                return False
            falls.append(f"kept a falling branch from {polarity * volts[peak]:.3g} V")
    changes += falls
    return True


def _states(sides: list[list[Curve]], changes: list[str]) -> list[Curve]:
    """Join the branches of the two polarities into one state, or into two by their conductance."""
    sides = sorted((_two_of(branches, changes) for branches in sides), key=len, reverse=True)
    states = [[branch] for branch in sides[0]]
    for branches in sides[1:]:
        if len(branches) == len(states):
            for state, branch in zip(states, branches, strict=True):
                state.append(branch)
        else:  # it continues the state that it resembles
            *levels, own = np.log(_conductances([*sides[0], *branches]))
            states[int(np.argmin(np.abs(np.subtract(levels, own))))] += branches
    if len(states) > 1:
        changes.append("made two states of its branches, the less conductive one first")
    return [_joined(state) for state in states]


def _two_of(branches: list[Curve], changes: list[str]) -> list[Curve]:
    """Return up to two branches of one polarity, the less conductive one first."""
    ranked = [branches[k] for k in np.argsort(_conductances(branches), kind="stable")]
    if len(ranked) <= 2:
        return ranked
    changes.append("took the median branch of each state from its several cycles")
    quarter = (len(ranked) - 1) // 4
    return [ranked[quarter], ranked[-1 - quarter]]


def _conductances(branches: list[Curve]) -> list[float]:
    """Return the mean conductance of each, over the lower half of the voltages that all reach."""
    probes = np.linspace(0.2, 0.5, 7) * min(abs(branch.voltages[-1]) for branch in branches)
    return [
        float(np.mean(np.interp(probes, [0, *abs(v)], [0, *abs(i)]) / probes))
        for v, i, _ in branches
    ]


def _joined(branches: list[Curve]) -> Curve:
    voltages, currents = (np.concatenate([branch[k] for branch in branches]) for k in (0, 1))
    order = np.argsort(voltages)
    measured = np.hstack([tuple(branch.measured) for branch in branches])
    name = branches[0].measured.name
    return Curve(voltages[order], currents[order], Sweep(measured[0], measured[1], name))


def _on_common_voltages(curves: list[Curve]) -> tuple[Array, Array]:
    """Evaluate each curve, as a table of its own would, at the voltages of all."""
    if all(np.array_equal(curve.voltages, curves[0].voltages) for curve in curves):
        return curves[0].voltages, np.array([curve.currents for curve in curves])
    own = []
    for voltages, currents, _ in curves:
        away = np.abs(voltages) > 1e-14 * np.abs(voltages).max()
        own.append(monotone_cubics(*through_origin(voltages[away], currents[None, away])))
    knots = np.unique(np.concatenate([cubics.knots for cubics in own]))
    knots = knots[np.diff(knots, prepend=-np.inf) > 1e-9 * np.abs(knots)]  # 0.3 and 0.1 + 0.2
    rows = [Law(Kind.TABLE, (0, 0.0), cubics=cubics)(knots)[0] for cubics in own]
    pairs = zip(rows, own, strict=True)
    return knots, np.array([np.maximum.accumulate(r) if c.is_monotone else r for r, c in pairs])
