"""What an instrument does to all readings of a sweep: it may drop their sign, and add an offset."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.devices.measured.points import Points, running_median

_NEAR = 0.03  # volts, about kT/q: a branch that starts further out says nothing of 0 V
_WIDEST = 0.1  # volts, of the points that are followed to 0 V
_RESOLUTION = 1e-3  # of a reading at 0 V
_NEGLIGIBLE = 0.005  # of the least current beside 0 V
_SMOOTH_DIP = 50  # points, from which the running median finds a dip better than one reading does
_LEVEL_START = 1.5  # times the first current: magnitudes that rise more before their dip have reset
_SLOPE_DOUBT = 0.3  # of the current that the slope gives at a voltage just beside 0 V
_TRULY_ZERO = 0.01  # of the voltage that counts as 0 V


class Estimate(NamedTuple):
    """Of the current at 0 V, with its own sign and its standard error."""

    amperes: float
    error: float


def restore_signs(voltages: Array, currents: Array, changes: list[str]) -> Array:
    """Turn the currents over on each side of 0 V where they grow against the voltage."""
    signed, is_any_kept = currents.copy(), False
    for polarity, side in (1, "above"), (-1, "below"):
        (own,) = np.nonzero(polarity * voltages > 0)
        amperes = polarity * currents[own[np.argsort(polarity * voltages[own])]]
        if not len(own):
            continue
        largest = np.median(amperes[np.argsort(-np.abs(amperes))[: 1 + len(own) // 10]])
        # A large offset also gives currents against the voltage, but they rise.
        half = len(own) // 2
        rises = half > 0 and amperes[half:].mean() > amperes[:half].mean()
        if largest < 0 and (not rises or largest < 2 * np.median(amperes[:3]) < 0):
            signed[own] *= -1
            changes.append(f"gave the currents {side} 0 V their voltage's sign")
        else:
            is_any_kept = True
    return signed if is_any_kept else -currents  # with those at 0 V


def unfold(points: Points, zero: float) -> Points:
    """Magnitudes dip to 0 where the current cancels the offset, and are negative before that."""
    currents = np.abs(points.currents)
    smooth = running_median(currents)
    # The running median is level around a dip, so the currents themselves break its ties.
    dip = int(np.argmin(currents if len(currents) < _SMOOTH_DIP else smooth + 1e-9 * currents))
    is_first = smooth[: dip + 1].max() < _LEVEL_START * smooth[0] + 3 * points.noise.floor
    if dip and is_first and smooth[0] > 2 * currents[dip] + points.noise.floor:
        currents[:dip] *= -1
        currents[dip] *= np.sign(currents[dip - 1 : dip + 2 : 2].sum())
    points = replace(points, currents=currents)
    if (lead := _lead(points, zero)) and lead[0].amperes < -lead[0].error:
        at_zero = points.voltages <= zero
        currents[at_zero] = -np.abs(currents[at_zero])
    return points


def at_zero_volts(points: Points, zero: float) -> Estimate | None:
    """Return what a branch reads at 0 V, and what its nearest points lead to, in one."""
    lead, slope = _lead(points, zero) or (None, 0.0)
    at_zero, estimates = points.voltages <= zero, []
    if lead and (at_zero.any() or points.voltages[0] <= _NEAR):
        estimates.append(lead)
    if at_zero.any():
        own = slope * points.voltages[at_zero]
        read = float(np.median(points.currents[at_zero] - own))
        error = np.hypot(points.noise.floor / len(own) ** 0.5, _SLOPE_DOUBT * np.abs(own).mean())
        if lead and (apart := abs(read - lead.amperes)) > 3 * np.hypot(error, lead.error):
            error = apart  # a glitch, as the output switches on or off
        estimates.append(Estimate(read, max(error, _RESOLUTION * abs(read))))
    if not estimates:
        return None
    amperes, error = _combined(estimates)
    return Estimate(points.polarity * amperes, error)


def offset_of(
    branches: Sequence[Points], estimates: Sequence[Estimate | None], zero: float
) -> float:
    """Return the one offset of a sweep's branches, or 0 unless it is beyond doubt."""
    known = [(one, found) for one, found in zip(branches, estimates, strict=True) if found]
    if not known:
        return 0.0
    offset, error = _combined([found for _, found in known])
    read = max(abs(one.currents[0]) for one, _ in known)
    # A coarse and steep curve looks noisy, but readings at 0 V that agree show that it is not.
    direct = [
        b.polarity * b.currents[0] for b, _ in known if abs(b.voltages[0]) < _TRULY_ZERO * zero
    ]
    if len(direct) > 1 and np.ptp(direct) < 10 * _RESOLUTION * read:
        offset, error = float(np.mean(direct)), 0.0
    beside = min(abs(one.currents[one.voltages > zero][0]) for one in branches)
    if abs(offset) <= max(3 * error, _NEGLIGIBLE * beside):
        return 0.0
    return float(np.clip(offset, -read, read))


def _combined(estimates: Sequence[Estimate]) -> Estimate:
    """Weigh them by their errors. The result's error grows as far as they disagree."""
    values, errors = np.array(estimates).T
    errors = np.maximum(errors, 1e-9 * np.abs(values).max() + 1e-100)
    weights = (errors.min() / errors) ** 2
    mean = weights @ values / weights.sum()
    discord = np.sum(((values - mean) / errors) ** 2) / max(len(values) - 1, 1)
    # Repeated cycles repeat their curvature, so more than four are no better.
    return Estimate(float(mean), errors.min() * np.sqrt(max(discord, 1) / min(weights.sum(), 4)))


def _lead(points: Points, zero: float) -> tuple[Estimate, float] | None:
    """Follow a line through the nearest points to 0 V, and return its slope too.

    Twice what a parabola would change counts as error. Of lines through ever more points, the one
    with the least error is taken.
    """
    away = points.only(points.voltages > zero)
    firsts = np.flatnonzero(np.diff(away.voltages, prepend=0.0) > 0.1 * zero)
    if len(firsts) < 3:
        return None
    count = int(np.append(firsts, len(away))[3])
    found: list[tuple[Estimate, float]] = []
    while not found or (count <= len(away) and away.voltages[count - 1] <= _WIDEST):
        volts, amperes = away.voltages[:count], away.currents[:count]
        line, parabola = (np.linalg.pinv(np.vander(volts / volts[-1], k)) for k in (2, 3))
        noise = np.linalg.norm(line[-1] * points.noise.at(amperes))
        error = np.hypot(noise, 2 * (parabola[-1] - line[-1]) @ amperes)
        found.append((Estimate(line[-1] @ amperes, error), line[0] @ amperes / volts[-1]))
        count *= 2
    return min(found, key=lambda one: one[0].error)
