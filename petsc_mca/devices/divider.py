"""How a voltage divides between two passive elements in series, solved cell by cell."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.devices.protocol import Curve

# Currents and voltages are this near when the iteration stops. The tangents' crossing that is then
# returned is one more Newton step, which squares the error.
_NEAR = 1e-8
_ROUNDING = 1e-15
# Beyond a ratio of exp(100) between the two voltages, one element is open or the other a short.
_LOG_RATIO_LIMIT = 100.0
# Steps halve at least every second time, so rounding is reached well before this.
_MOST_STEPS = 200
_SMALLEST = float(np.finfo(np.float64).tiny)


class Division(NamedTuple):
    """The operating point of two elements in series."""

    current: Array
    slope: Array
    first_voltage: Array
    share: Array
    """The first element's part of a small extra voltage. It is also the part of a small extra
    current in that element which reaches the terminals."""


def resistor(resistance: Any) -> Curve:
    """Return the curve of resistors from 0 to inf ohms, for use in a divider."""
    conductance = 1.0 / np.maximum(resistance, 1e-100)  # a short, to rounding
    return lambda voltage: (conductance * voltage, np.broadcast_to(conductance, voltage.shape))


def divide_linear(first: Curve, second: Curve, voltage: Array) -> Division:
    """Return the operating point of two ohmic elements."""
    (current, slope), (_, other_slope) = first(voltage), second(voltage)
    share = np.divide(
        other_slope, slope + other_slope, out=np.zeros(voltage.shape), where=other_slope > 0
    )
    return Division(current * share, slope * share, voltage * share, share)


def divide(first: Curve, second: Curve, voltage: Array) -> Division:
    """Return the operating point of any two elements whose currents have their voltages' signs.

    With ``u + w = voltage`` and currents ``f(u)`` and ``g(w)``, Newton's method finds the root of
    ``h = log(f / g)`` in ``t = log(u / w)``. In these variables two resistors take one step, an
    exponential takes a few, and both voltages keep their relative accuracy.
    """
    with np.errstate(all="ignore"):  # a trial may overflow, and an open cell gives log(0)
        u, (f, df), (g, dg) = _balance(first, second, voltage)
        total = df + dg
        flat = np.abs(total) < _SMALLEST
        share, rest = dg / total, df / total
        if flat.any():  # both are open or saturated, and the smaller current holds
            share[flat] = np.abs(f[flat]) < np.abs(g[flat])
            rest[flat] = 1.0 - share[flat]
            total[flat] = np.inf
        return Division(f * share + g * rest, df * share, u + (g - f) / total, share)


def _balance(
    first: Curve, second: Curve, voltage: Array
) -> tuple[Array, tuple[Array, Array], tuple[Array, Array]]:
    """Return the first voltage, and both curves' values, where the currents nearly agree."""
    whole = np.ravel(voltage)
    u, w = 0.5 * whole, 0.5 * whole
    # A cell leaves these arrays when it is done, so its result does not depend on its neighbours.
    cells: Any = slice(None)
    t = np.zeros(whole.size)
    low, high = t - 2 * _LOG_RATIO_LIMIT, t + 2 * _LOG_RATIO_LIMIT
    last_step = step_before = high - low
    for _ in range(_MOST_STEPS):
        values = first(u.reshape(voltage.shape)), second(w.reshape(voltage.shape))
        f, df, g, dg = (array.reshape(-1)[cells] for pair in values for array in pair)
        h = np.log(np.abs(f / g))
        step = -h / ((df / f + dg / g) * u[cells] * (w[cells] / whole[cells]))
        # NaN counts as done: the currents are both 0, or both overflow.
        far = (np.abs(h) > _NEAR) | ((np.abs(step) > _NEAR) & (np.abs(h) > _ROUNDING))
        busy = far & (np.abs(last_step) > _ROUNDING)
        if not busy.all():
            keep = np.flatnonzero(busy)
            if not keep.size:
                break
            cells = keep if isinstance(cells, slice) else cells[keep]
            h, t, low, high, step, last_step, step_before = (
                array[keep] for array in (h, t, low, high, step, last_step, step_before)
            )
        low, high = np.where(h < 0, t, low), np.where(h < 0, high, t)
        trial = t + step
        safe = (low < trial) & (trial < high) & (2 * np.abs(step) <= np.abs(step_before))
        if not safe.all():
            trial = np.where(safe, trial, 0.5 * (low + high))
        trial = np.clip(trial, -_LOG_RATIO_LIMIT, _LOG_RATIO_LIMIT)
        t, last_step, step_before = trial, trial - t, last_step
        ratio = np.exp(t)
        w[cells] = second_voltage = whole[cells] / (1.0 + ratio)
        u[cells] = second_voltage * ratio
    return u.reshape(voltage.shape), *values
