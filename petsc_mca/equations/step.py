"""How far to go along a Newton step."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.equations.kirchhoff import Equations

_LONGEST = 1.1  # of the sources' span, between which all node voltages lie
_TOO_SHORT_TO_BEND = 1e-6  # of that span: over so little every device is linear
_CURRENT_ROUNDING = 4 * float(np.finfo(np.float64).eps)  # relative, in a model and a node's sum

# A length will do where the energy's slope is this share of its first: not far past the least,
# and not far short of it.
_OVERSHOOT, _SHORTFALL = -0.1, 0.3
_NARROW = 0.01  # relative width at which a bracket has met a kink or an overflow
_AT_A_WALL = 1e-9  # of the longest step: so near to where a model is undefined, no step is left
_DESCENT = 1e-4  # of the fall in the residual that a step promises, where there is no energy
_MOST_TRIALS = 60  # halvings that take a length down to rounding


class Correction(NamedTuple):
    """What is known of a Newton step."""

    length: float
    """The share of it that is taken."""
    largest: float
    """Its largest entry in volts, before that."""
    reduction: float
    """The factor by which its linear solve reduced the residual."""
    is_noise: bool = False
    """Rounding in the devices' currents is all that it corrects."""


UNMEASURED = Correction(1.0, math.nan, math.inf)


def measure_correction(
    equations: Equations,
    x: Array,
    step: Array,
    *,
    largest: float,
    slope: float,
    span: float,
    reduction: float,
    calm: float,
) -> Correction:
    """Choose the length of the `step` that is to be subtracted from `x`. Collective.

    `slope` is the energy's derivative along it, and `span` that of the sources. A step that
    moves a node by more than `calm` volts is examined for noise.
    """
    if equations.linear:
        return Correction(1.0, largest, reduction)
    if not equations.devices.is_symmetric:
        is_short = not largest > _TOO_SHORT_TO_BEND * span
        length = 1.0 if is_short else _descending_length(equations, x, step, span / largest)
        return Correction(length, largest, reduction)
    if calm < largest < span and abs(slope) <= _rounding_of_slope(equations, x, step):
        return Correction(1.0, largest, reduction, is_noise=True)
    if not largest > _TOO_SHORT_TO_BEND * span:
        return Correction(1.0, largest, reduction)

    def slope_at(length: float) -> float:
        along = np.vdot(step, equations.residual_along(x, step, length))
        return -float(equations.slab.sum(np.array([along]))[0])

    return Correction(step_length(slope_at, slope, _LONGEST * span / largest), largest, reduction)


def _descending_length(equations: Equations, x: Array, step: Array, spanning: float) -> float:
    """Transistors have no energy, so halve the step until the residual's 1-norm falls. Collective.

    At the length `spanning`, some node moves by the sources' span.
    """
    slab, wiring = equations.slab, equations.wiring

    def norm(values: Array) -> float:
        return float(slab.sum(np.array([np.abs(values).sum()]))[0])

    first, length = norm(equations.residual_at(x)), min(1.0, _LONGEST * spanning)
    rounding = _CURRENT_ROUNDING * max(wiring.word.wire, wiring.bit.wire) * norm(x)
    for _ in range(_MOST_TRIALS // 2):
        allowed = (1 - _DESCENT * length) * first + rounding + _CURRENT_ROUNDING * first
        if norm(equations.residual_along(x, step, length)) <= allowed:
            return length
        length /= 2
    return 0.0


def _rounding_of_slope(equations: Equations, x: Array, step: Array) -> float:
    """Return how far rounding may move the energy's slope along `step`. Collective."""
    moved = np.vdot(np.abs(step).sum(axis=0), np.abs(equations.device_currents(x)))
    return _CURRENT_ROUNDING * float(equations.slab.sum(np.array([moved]))[0])


def step_length(slope_at: Callable[[float], float], first_slope: float, longest: float) -> float:
    """Return a length, up to `longest`, near the least of the circuit's energy along the step.

    The residual is the gradient of that energy (the co-content), which is convex for monotone
    devices; so this converges from any start, where a search on the residual's norm can stall.
    `slope_at(length)` is the energy's derivative, and is not finite where a device overflows.
    """
    low, high, length, is_wall = 0.0, None, min(1.0, longest), False
    if not first_slope < 0:
        return length
    for _ in range(_MOST_TRIALS):
        remaining = slope_at(length) / first_slope
        falls = 0 < remaining < math.inf
        if _OVERSHOOT <= remaining <= _SHORTFALL or (falls and length == longest):
            return length
        if falls:  # on an exponential's flank, a whole step gains only 1 / e
            low = length
        else:
            high, is_wall = length, not math.isfinite(remaining)
        if high is None:
            length = min(2 * length, longest)
        elif high - low < _NARROW * low:
            break
        else:
            length = (low + high) / 2
    return 0.0 if is_wall and low < _AT_A_WALL * longest else low
