"""A transistor's swept currents as a monotone spline.

A cubic spline of ``ln(I / Vds)`` fills in between the points. It is then sampled on even axes, as
``z = ln(I / (1 - exp(-Vds / Ut)))``, which is flat where the transistor saturates. The B-spline
coefficients of `z` are made to rise with Vds and to fall with the source's voltage. So the current
surely rises with the drain's voltage and falls with the source's, as the error bounds need.

A model that cuts off at its threshold, as SPICE's level 1 does, has no logarithm to follow. Both
splines are then of the currents themselves.
"""

from __future__ import annotations

import math
import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from petsc_mca.checks import FINITE, Array, first_true, real_array
from petsc_mca.devices._kernels import DRAIN_OFFSET, THERMAL_VOLTAGE, Channels
from petsc_mca.errors import CrossbarWarning, InputError

AXES = ("gate_voltages", "source_voltages", "drain_source_voltages")
SLACK = 1e-6  # volts beyond an axis that still count as on it

_FLOOR = 1e-12  # of the largest current: less is rounding
_NOTABLE, _MISFIT = 1e-4, 0.01  # a point may be off by that of the largest, or by this of itself
_STEEPEST = 2.0  # fall of the logarithm in one step of the gate, unless 1 / Ut allows more
_DRAIN_KNOTS = 128
_FEWEST_STEPS, _MOST_STEPS = 90, 256  # of the even axes of the gate and the source
_FEW_GATES = 32  # distinct voltages, each of which gets a plane of its own


class Planes(NamedTuple):
    """What the kernel takes: a plane of coefficients for each gate, or those that it `blend`s."""

    coefficients: Array
    sources: Array
    roots: Array
    blend: bool
    is_logarithmic: bool


def checked_sweep(currents: ArrayLike, *axes: ArrayLike) -> tuple[Array, ...]:
    """Return the currents and the three axes."""
    found = []
    for name, given in zip(AXES, axes, strict=True):
        FINITE.check(name, axis := real_array(name, given))
        if axis.ndim != 1 or axis.size < 2 or not (np.diff(axis) > 0).all():
            raise InputError(f"{name} must list two or more voltages, in rising order")
        found.append(axis)
    if not found[2][0] > 0:
        raise InputError("drain_source_voltages must be above 0; leave out the point at 0 V")
    amperes, shape = real_array("currents", currents), tuple(axis.size for axis in found)
    if amperes.shape != shape:
        raise InputError(
            f"currents has shape {amperes.shape}; it must be {shape}: by gate, source and "
            "drain-source voltage"
        )
    FINITE.check("currents", amperes)
    if not amperes.max() > 0 or amperes.min() < -_NOTABLE * amperes.max():
        raise InputError(
            f"currents run from {amperes.min():.3g} to {amperes.max():.3g} A; those of an "
            "n-channel transistor are positive into its drain, but for leakage"
        )
    return amperes, *found


class Spline:
    """`gates` and `sources` are even axes over the table's ranges, in volts."""

    def __init__(self, currents: Array, gates: Array, sources: Array, drains: Array) -> None:
        from scipy.interpolate import CubicSpline

        self.gates, self.sources = _even(gates), _even(sources)
        self._roots = np.linspace(
            DRAIN_OFFSET**0.5, (drains[-1] + DRAIN_OFFSET) ** 0.5, _DRAIN_KNOTS
        )
        volts = np.maximum(self._roots**2 - DRAIN_OFFSET, 1e-9)  # z is 0 / 0 at 0 V itself
        least, opening = _FLOOR * currents.max(), -np.expm1(-volts / THERMAL_VOLTAGE)
        self._is_logarithmic = not _cuts_off(currents, gates)

        def sampled(z: Array, drains: Array) -> Array:
            pairs = (gates, self.gates), (sources, self.sources), (drains, volts)
            for given, even in pairs:  # each turn moves the first axis to the end
                z = np.tensordot(z, CubicSpline(given, np.eye(given.size))(even), (0, 1))
            return z

        if self._is_logarithmic:
            z = sampled(np.log(np.maximum(currents, least) / drains), drains)
            z += np.log(volts / opening)
        else:
            z = sampled(np.insert(currents, 0, 0.0, axis=2), np.insert(drains, 0, 0.0)) / opening
        for knots in z.shape:
            z = np.tensordot(z, _to_coefficients(knots), (0, 1))
        z = z if self._is_logarithmic else np.maximum(z, least)
        rising = np.minimum.accumulate(z[:, :, ::-1], axis=2)[:, :, ::-1]
        self._coefficients = np.ascontiguousarray(np.minimum.accumulate(rising, axis=1))
        self._warn_of_misfit(currents, gates, sources, drains)

    def channels(self, touches_word_line: bool, gate: Array) -> Channels:
        """Return the kernel for cells with these gate voltages, which are on the axis."""
        from scipy.interpolate import BSpline

        last = self.gates.size - 1
        places = ((gate - self.gates[0]) * (last / np.ptp(self.gates))).clip(0, last).ravel()
        distinct, numbers = np.unique(places, return_inverse=True)
        planes = Planes(self._coefficients, self.sources, self._roots, True, self._is_logarithmic)
        if distinct.size <= _FEW_GATES:
            own = BSpline(np.arange(-3.0, last + 4), self._coefficients, 3)(distinct)
            planes, places = planes._replace(coefficients=own, blend=False), 1.0 * numbers
        return Channels(touches_word_line, places, planes=planes)

    def _warn_of_misfit(self, currents: Array, *axes: Array) -> None:
        gate, source, drain = (np.array(v) for v in np.meshgrid(*axes, indexing="ij"))
        found = np.empty((3, *currents.shape))
        self.channels(False, gate).alone(drain, source, drain, found)
        errors, notable = np.abs(found[0] - currents), _NOTABLE * currents.max()
        misfit = (errors > notable) * errors / np.maximum(currents, notable)
        if misfit.max() > _MISFIT and (worst := first_true(misfit == misfit.max())):
            warnings.warn(
                f"the transistor's table was changed by up to {100 * misfit[worst]:.2g}%, at a "
                f"gate of {gate[worst]:g} V, a source of {source[worst]:g} V and "
                f"{drain[worst]:g} V across it, so that its current rises with the drain and falls "
                "with the source. The data may be noisy there, or their steps too coarse",
                CrossbarWarning,
                stacklevel=6,
            )


def _cuts_off(currents: Array, gates: Array) -> bool:
    """Tell whether a notable current falls far faster than in any subthreshold range."""
    falls = np.exp(-2 * np.maximum(np.diff(gates) / THERMAL_VOLTAGE, _STEEPEST))[:, None, None]
    is_cliff = (currents[:-1] < falls * currents[1:]) & (currents[1:] > _NOTABLE * currents.max())
    return bool(is_cliff.any())


def _even(axis: Array) -> Array:
    """Divide coarse steps, on which a monotone spline may have coefficients that are not."""
    # Without the 1e-6, rounding could add a step to an axis that is even already.
    steps = min(math.ceil(np.ptp(axis) / np.diff(axis).min() - 1e-6), _MOST_STEPS)
    return np.linspace(axis[0], axis[-1], steps * math.ceil(_FEWEST_STEPS / steps) + 1)


def _to_coefficients(knots: int) -> Array:
    """Return the matrix from values at even knots to their cubic spline's B-spline coefficients."""
    from scipy.interpolate import CubicSpline

    places = np.arange(knots)
    bends = CubicSpline(places, np.eye(knots))(places, 2)
    inner = np.eye(knots) - bends / 6
    before, after = (bends[k] + 2 * inner[k] - inner[other] for k, other in ((0, 1), (-1, -2)))
    return np.vstack([before, inner, after])
