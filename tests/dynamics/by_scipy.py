"""Transients of small arrays again: the published equations, a dense solve, and SciPy's LSODA.

It shares no code with the package.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import expit, logit

BOLTZMANN = 8.617333262e-5
FASTEST = 1e8  # ranges in an interval's time; LSODA's clock could not follow a faster runaway


class Model(NamedTuple):
    """Functions of the voltage and the state's share of its range. `current` may get complex volts.

    A rate with a `window` is that times ``x (1 - x)``, and so moves the state's logit.
    """

    current: Callable
    rate: Callable
    ohms: float = 0.0  # in series, and part of the voltage that `rate` gets
    window: bool = False


def yakopcic(a, b, vp, vn, ap, an, xp, xn, alpha_p, alpha_n, eta=1):
    def rate(v, x):
        g = np.where(v > vp, ap * (np.exp(v) - np.exp(vp)), 0.0)
        g = np.where(v < -vn, -an * (np.exp(-v) - np.exp(vn)), g)
        up = np.where(x >= xp, np.exp(-alpha_p * (x - xp)) * ((xp - x) / (1 - xp) + 1), 1.0)
        down = np.where(x <= 1 - xn, np.exp(alpha_n * (x + xn - 1)) * x / (1 - xn), 1.0)
        return eta * g * np.where(eta * v >= 0, up, down)

    return Model(lambda v, x: a * x * np.sinh(b * v), rate)


def memdiode(t0s, v0s, t0r, v0r):
    def rate(v, x):
        return (1 - x) / (t0s * np.exp(-v / v0s)) - x / (t0r * np.exp(v / v0r))

    return Model(lambda v, x: (1.8e-6 * (1 - x) + 9.576e-5 * x) * 2 * np.sinh(v / 2), rate, 30.0)


def asu():
    def current(v, x):
        return 61.4e-6 * np.exp(-(0.1 + 1.6 * x) / 0.275) * np.sinh(v / 0.43)

    def rate(v, x):
        kt = BOLTZMANN * (298 + np.abs(v * current(v, x)) * 0.23e-9 / 3.1825e-16)
        z = (16.5 - 1.25 * (0.1 + 1.6 * x) ** 3) * 0.05 * v
        return -150 / 1.6e-9 * (np.exp((z - 1.501) / kt) - np.exp((-z - 1.5) / kt))

    return Model(current, rate)


def stanford_release():
    """Version 1.0.0 with its defaults, and gaps of 0.2 to 1.7 nm."""

    def current(v, x):
        return 1e-3 * np.exp(-(0.2 + 1.5 * x) / 0.25) * np.sinh(v / 0.25)

    def rate(v, x):
        kt = BOLTZMANN * (298 + np.abs(v * current(v, x)) * 2.1e3)
        gamma = 16 - 0.8 * (0.2 + 1.5 * x) ** 3
        gamma = np.where(gamma * np.abs(v) / 12e-9 < 1.4e9, 0.0, gamma)
        return -10 / 1.5e-9 * np.exp(-0.6 / kt) * np.sinh(gamma * 0.25 / 12 * v / kt)

    return Model(current, rate)


def impedances(shape, word, bit, driver, series):
    """Return the volts that each cell loses for an ampere in each other, driven left and below."""
    i, j = (index.ravel() for index in np.indices(shape))
    along = (i[:, None] == i) * (driver + word * (np.minimum.outer(j, j) + 1))
    down = (j[:, None] == j) * bit * (shape[0] - np.maximum.outer(i, i))
    return along + down + series * np.eye(i.size)


class Circuit:
    def __init__(self, model, ohms):
        self.model, self.ohms = model, ohms + model.ohms * np.eye(len(ohms))
        self.volts = np.zeros(len(ohms))

    def solve(self, ideal, x):
        """Return the cells' currents, and the voltages that move their states."""
        current, u = self.model.current, self.volts if self.ohms.any() else ideal
        for _ in range(200 * self.ohms.any()):
            both = current(u + 1e-30j, x)
            jacobian = np.eye(len(u)) + self.ohms * (both.imag * 1e30)
            step = np.linalg.solve(jacobian, u + self.ohms @ both.real - ideal)
            u = u - step * min(1.0, 0.3 / (size := np.abs(step).max() + 1e-300))
            if size < 1e-8:
                break
        self.volts, amperes = u, current(u, x)
        return amperes, u + self.model.ohms * amperes


def _integrated(derivative, y, *arguments):
    for method in "LSODA", "Radau":
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "lsoda")
            settings = {"args": arguments, "rtol": 1e-10, "atol": 1e-12, "max_step": 0.1}
            if (found := solve_ivp(derivative, (0, 1), y, method, **settings)).success:
                return found
    raise AssertionError(f"SciPy has failed: {found.message}")


def run(model, shares, ohms, times, ideal):
    """Return the final shares and the energy. `ideal` is (k, cells): the volts without wires."""
    circuit = Circuit(model, ohms)

    def derivative(share, y, before, after, length, unit):
        x = expit(y[:-1]) if model.window else y[:-1].clip(0, 1)
        volts = before + share * (after - before)
        amperes, own = circuit.solve(volts, x)
        speeds = np.clip(length * model.rate(own, x), -FASTEST, FASTEST)
        if not model.window:  # a state brakes within 1e-9 of an end
            speeds *= np.clip(1e9 * np.where(speeds > 0, 1 - y[:-1], y[:-1]), -1, 1)
        return np.append(speeds, volts @ amperes / unit)

    y, energy = logit(shares.ravel()) if model.window else shares.ravel(), 0.0
    for k in np.flatnonzero(np.diff(times)):
        length, x = times[k + 1] - times[k], expit(y) if model.window else y
        unit = max(volts @ circuit.solve(volts, x)[0] for volts in ideal[k : k + 2]) or 1.0
        found = _integrated(derivative, np.append(y, 0.0), *ideal[k : k + 2], length, unit)
        y, energy = found.y[:-1, -1], energy + unit * length * found.y[-1, -1]
        y = y if model.window else y.clip(0, 1)
    return (expit(y) if model.window else y).reshape(shares.shape), energy
