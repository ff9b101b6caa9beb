"""Formulas of a voltage, a state and a spread by cell: one list, and seeded random ones.

Each is 0 at 0 V and rises. All take NumPy's long doubles, which is how their derivatives are known.
"""

import numpy as np

import petsc_mca as mca

SHAPE = (5, 6)
RANDOM = np.random.default_rng(7)
STATE = RANDOM.uniform(0.1, 0.9, SHAPE)
SPREAD = RANDOM.uniform(0.8, 1.2, SHAPE)


def in_place(v, x, s):
    alias = v
    alias *= 1.5
    total = np.zeros(v.shape, v.dtype)
    for k in (1, 3):
        total += x**k * v**k
    return total


def threshold(v, x, s):
    knee = 0.4 * s
    beyond = np.sign(v) * (0.1 * knee + 3 * x * (np.abs(v) - knee))
    return np.where(np.abs(v) < knee, 0.1 * v, beyond)


FORMULAS = {
    "ohmic": lambda v, x, s: x * v,
    "yakopcic": lambda v, x, s: np.where(v >= 0, 1.0, 0.4 * s) * x * np.sinh(1.9 * v),
    "two branches": lambda v, x, s: np.where(v < 0, x * np.sinh(v), 2 * x * np.sinh(v)),
    "strict branches": lambda v, x, s: np.where(v > 0, x * np.expm1(2 * v), -np.expm1(-v / x)),
    "diode": lambda v, x, s: x * (np.exp(v / (0.3 * s)) - 1) + 0.1 * v,
    "saturating": lambda v, x, s: x * (1 - np.exp(-v)),
    "junction": lambda v, x, s: np.exp(x * v) - np.exp((x - 1) * v),
    "polynomial": lambda v, x, s: x * v + 0.3 * v**2 + x**2 * v**3 + 0.5 * v + np.square(v) * v,
    "polyval": lambda v, x, s: x * np.polyval([0.5, 0, 1.0, 0], v),
    "poole-frenkel": lambda v, x, s: x * v * np.exp(2 * np.sqrt(np.abs(v))),
    "fowler-nordheim": lambda v, x, s: x * v + np.sign(v) * v**2 * np.exp(-x / (abs(v) + 1e-300)),
    "mirrored": lambda v, x, s: np.sign(v) * x * np.expm1(2 * np.fabs(v)),
    "space charge": lambda v, x, s: x * v + np.copysign(np.abs(v) ** (1.2 + x), v),
    "half powers": lambda v, x, s: v * (x**0.5 + abs(v) ** 1.5 + x**-2),
    "whole powers by cell": lambda v, x, s: x * (v + v ** np.where(s > 1, 3, 5)),
    "other bases": lambda v, x, s: x * (10 ** (0.3 * v) - np.exp2(-v) + (1 + s) ** v - 1),
    "logarithms": lambda v, x, s: v * (np.log(2 + x + v**2) + np.log10(3 + v) + np.log2(4 + x * v)),
    "log1p": lambda v, x, s: np.sign(v) * np.log1p(np.abs(v) / x),
    "hyperbolic": lambda v, x, s: np.tanh(x * v) + v * np.cosh(v * x) + np.arcsinh(v / x),
    "inverse hyperbolic": lambda v, x, s: np.arctanh(0.2 * x * v) + v * np.arccosh(2 + x + v * v),
    "trigonometric": lambda v, x, s: 2 * v + np.sin(x * v) + 0.2 * v * np.cos(v) + np.tan(0.2 * v),
    "inverse trigonometric": lambda v, x, s: (
        np.arctan(v / x) + np.arcsin(0.2 * v) + v * np.arccos(0.1 * x * v)
    ),
    "roots": lambda v, x, s: v * (np.hypot(x, v) + np.cbrt(x + v * v)) + v * np.reciprocal(x),
    "rational": lambda v, x, s: v / (x + abs(v)) + 0.1 * v,
    "sigmoid": lambda v, x, s: v * (x + 1 / (1 + np.exp(-(abs(v) - 0.5) / 0.1))),
    "softplus": lambda v, x, s: v * (1 + 0.1 * x * np.logaddexp(0, v)),
    "compliance": lambda v, x, s: np.clip(x * np.sinh(2 * v), -0.6, 0.8 * s) + 0.1 * v,
    "extremes": lambda v, x, s: np.maximum(x * v, 0.5 * v) + np.minimum(0, v) + v.clip(0, 0.3),
    "threshold": threshold,
    "masks": lambda v, x, s: v * (0.5 + x * ((v > 0.3) | (v <= -0.6)) + ((v >= 0.7) & ~(x < 0.4))),
    "select": lambda v, x, s: np.select([v > 0.5, v < -0.5], [2 * v - 0.5, 3 * v + 1], v) * x,
    "step": lambda v, x, s: v * (x + np.heaviside(v - 0.25, 0.5) + (v != 0.123) * np.ones_like(v)),
    "by cell": lambda v, x, s: np.where(s > 1, x * v, np.sinh(x * v)),
    "in place": in_place,
}

# Each keeps a term 0 at 0 V, and rising.
_OF_ONE = [
    lambda u, x, c: np.sinh(c * u),
    lambda u, x, c: np.tanh(u) + c * u,
    lambda u, x, c: np.expm1(c * u) + 0.1 * u,
    lambda u, x, c: np.arcsinh(u / x),
    lambda u, x, c: u * x**c,
    lambda u, x, c: u * np.sqrt(c + u**2),
    lambda u, x, c: u / (x + c * abs(u)),
    lambda u, x, c: np.sign(u) * np.log1p(abs(u) * c),
    lambda u, x, c: np.where(u > 0, c * u, x * u),
    lambda u, x, c: np.maximum(u, c * u),
    lambda u, x, c: 0.2 * u + np.clip(u, -c, x),
    lambda u, x, c: u + c * u**3 / 4,
]


def random_formula(seed):
    rng = np.random.default_rng(seed)

    def draw(depth):
        if depth == 0:
            return lambda v, x, s: v
        c, power, one = rng.uniform(0.2, 0.8), rng.integers(2), draw(depth - 1)
        if rng.random() < 0.3:
            other = draw(rng.integers(depth))
            return lambda v, x, s: c * one(v, x, s) + (1 - c) * other(v, x, s)
        outer = _OF_ONE[rng.integers(len(_OF_ONE))]
        return lambda v, x, s: outer(one(v, x, s), x, c * s if power else c)

    return draw(3)


FORMULAS |= {f"random {seed}": random_formula(seed) for seed in range(20)}


def derivative(function, at):
    """By central differences in long doubles, with a step that is a power of 2."""
    step, at = np.longdouble(2.0**-24), np.asarray(at, np.longdouble)
    near, far = (function(at + k * step) - function(at - k * step) for k in (1, 2))
    return ((8 * near - far) / (12 * step)).astype(float)


def custom(formula, rate=None):
    """Return cells of a tenth of a millisiemens or so."""
    more = {"rate": lambda v, state, s: rate(v, state, s)} if rate else {}
    return mca.Custom(
        lambda v, state, s: 1e-4 * formula(v, state, s), state=STATE, s=SPREAD, **more
    )


def in_python(function):
    """Return the same function in a form that cannot be recorded."""
    return lambda voltage, **parameters: function(np.asarray(voltage), **parameters)
