"""The device models again, from their published equations, in extended precision.

It shares no code with the package, and reads only the models' parameters.
"""

import numpy as np
from scipy.interpolate import CubicHermiteSpline, PchipInterpolator

import petsc_mca as mca


def curve_of(device):
    """Return the function from voltages to currents and slopes."""
    if not hasattr(device, "curve"):
        return _ohmic(1 / np.maximum(_long(device), 1e-60))
    return _CURVES[type(device)](device)


def _long(values):
    return np.asarray(values).astype(np.longdouble)


def _ohmic(conductance):
    return lambda v: (conductance * v, conductance + 0 * v)


def _sinh(amplitude, rate):
    return lambda v: (amplitude * np.sinh(rate * v), amplitude * rate * np.cosh(rate * v))


def _choice(mask, chosen, other):
    return lambda v: tuple(
        np.where(mask(v), a, b) for a, b in zip(chosen(v), other(v), strict=True)
    )


def _in_series(first, second):
    """Bisect the logarithm of the ratio of the two voltages, and end with Newton's method."""

    def curve(v):
        low, high = np.full(v.shape, np.longdouble(-128)), np.full(v.shape, np.longdouble(128))
        with np.errstate(all="ignore"):
            for _ in range(20):
                t = (low + high) / 2
                u, w = v / (1 + np.exp(-t)), v / (1 + np.exp(t))
                low, high = np.where(abs(first(u)[0]) > abs(second(w)[0]), (low, t), (t, high))
            for _ in range(3):
                (f, df), (g, dg) = first(u), second(w)
                move = np.where(df + dg > 0, (g - f) / (df + dg), 0).clip(
                    -abs(v) / 1e4, abs(v) / 1e4
                )
                u, w = u + move, w - move
            share = np.where(df + dg > 0, dg / (df + dg), abs(f) < abs(g))
            return f * share + g * np.where(df + dg > 0, df / (df + dg), 1 - share), df * share

    return curve


def _yakopcic(d):
    forward, reverse = (_sinh(_long(a) * _long(d.state), _long(d.b)) for a in (d.a1, d.a2))
    return _choice(lambda v: v >= 0, forward, reverse)


def _diode(i0, rate):
    return lambda v: (i0 * np.expm1(rate * v), i0 * rate * np.exp(rate * v))


def _memdiode(d):
    x = _long(d.state)
    i0, alpha, rs = (
        (1 - x) * getattr(d, f"{name}_off") + x * getattr(d, f"{name}_on")
        for name in ("i0", "alpha", "rs")
    )
    up, down = _diode(i0, d.beta * alpha), _diode(-i0, (d.beta - 1) * alpha)
    return _in_series(lambda v: tuple(np.add(up(v), down(v))), curve_of(rs))


def _gated(d):
    on = np.outer(d.rows, d.columns) & (True if d.cells is None else d.cells)
    return _in_series(curve_of(d.device), curve_of(np.where(on, d.r_on, d.r_off)))


def _stuck(d):
    curve = curve_of(d.device)
    for mask, model in ((d.stuck_on, d.on), (d.stuck_off, d.off)):
        if mask is not None:
            curve = _choice(lambda v, mask=mask: mask, curve_of(model), curve)
    return curve


def _table(d):
    """For rising curves of both polarities, with a point at 0 V, and two states."""
    volts, amperes = d.voltages, d.currents
    slopes = PchipInterpolator(volts, amperes, axis=1)(volts, 1)
    slopes[:, [0, -1]] = (np.diff(amperes) / np.diff(volts))[:, [0, -1]]
    # Mirrored, the negative half too is expanded about its end at 0 V, and keeps its digits.
    right = CubicHermiteSpline(volts, amperes, slopes, axis=1)
    left = CubicHermiteSpline(-volts[::-1], -amperes[:, ::-1], slopes[:, ::-1], axis=1)
    weights = np.array([1 - _long(d.state), _long(d.state)])

    def curve(v):
        x = np.clip(v, volts[0], volts[-1]).astype(float)
        slope = np.where(x < 0, left(-x, 1), right(x, 1))
        current = np.where(x < 0, -left(-x), right(x)) + slope * (v - x)
        return (weights * current).sum(axis=0), (weights * slope).sum(axis=0)

    return curve


_CURVES = {
    mca.Linear: lambda d: _ohmic(_long(d.conductance)),
    mca.Yakopcic: _yakopcic,
    mca.Memdiode: _memdiode,
    mca.Stanford: lambda d: _sinh(d.i0 * np.exp(-_long(d.gap) / d.g0), 1 / _long(d.v0)),
    mca.SinhSelector: lambda d: _sinh(_long(d.i0), 1 / _long(d.v0)),
    mca.DiodeSelector: lambda d: _diode(_long(d.i0), 1 / _long(d.v0)),
    mca.Series: lambda d: _in_series(curve_of(d.device), curve_of(d.other)),
    mca.Gated: _gated,
    mca.Stuck: _stuck,
    mca.Table: _table,
    mca.Custom: lambda d: lambda v: d.function(v, **d.parameters),
}
