"""Seeded random circuits: any shape and terminals, with values over twelve decades."""

import dataclasses
import math

import numpy as np

import petsc_mca as mca


def log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(math.log(low), math.log(high), size))


def shape(rng, largest):
    return tuple(int(size) for size in rng.integers(1, largest + 1, 2))


def resistances(rng, size, low=1.0, high=1e12):
    """Return values that spread over a random part of the range, some of them open."""
    low, high = np.sort(log_uniform(rng, low, high, 2)) if rng.random() < 0.7 else (low, high)
    values = log_uniform(rng, low, high, size)
    return np.where(rng.random(size) < rng.choice([0, 0, 0.1, 0.7]), math.inf, values)


def wired(rng, device, wires=(0.0, 1e-6, 1e-3, 0.2, 2.5, 2.5, 1e2, 1e4)):
    """Return a crossbar with random wires and terminals, and its four edges' voltages."""
    m, n = device.shape
    r_word_line, r_bit_line = rng.choice(wires, 2)

    def terminals(count, main):
        kind = rng.choice(5, p=[0.45, 0.05, 0.2, 0.15, 0.15] if main else [0.1, 0.6, 0.1, 0.1, 0.1])
        some = rng.random(count) < 0.5
        one = np.arange(count) == rng.integers(count)
        return (
            np.zeros(count),
            np.full(count, math.inf),
            resistances(rng, count, 1e-3, 1e9),
            np.where(some, 0.0, math.inf),
            np.where(one, 0.0, math.inf),
        )[kind]

    r_left, r_right, r_top, r_bottom = map(terminals, (m, m, n, n), (True, False, False, True))
    left, right = rng.uniform(rng.choice([-1, 0]), 1, (2, m)) * [[1], [rng.random() < 0.5]]
    top, bottom = rng.uniform(-1, 1, (2, n)) * (rng.random((2, 1)) < 0.3)
    # A line of no resistance cannot join two different sources.
    right = np.where(r_word_line + r_left + r_right == 0, left, right)
    top = np.where(r_bit_line + r_top + r_bottom == 0, bottom, top)
    crossbar = mca.Crossbar(device, r_word_line, r_bit_line, r_left, r_right, r_top, r_bottom)
    return crossbar, (left, right, top, bottom)


def linear(seed, largest):
    rng = np.random.default_rng(seed)
    return wired(rng, mca.Linear(1 / resistances(rng, shape(rng, largest))))


def nonlinear(seed, largest):
    """The exponential scales go down to 26 mV, with up to 3 V across a cell."""
    rng = np.random.default_rng(seed)
    size = shape(rng, largest)
    state, scale = rng.random(size), log_uniform(rng, 0.026, 1.0)
    i0 = log_uniform(rng, 1e-14, 1e-5)
    memory = mca.Linear(1 / resistances(rng, size, 1e2, 1e8))
    device = (
        lambda: mca.Yakopcic(
            state * (state > 0.1), i0, i0 * log_uniform(rng, 0.01, 100), 1 / scale
        ),
        lambda: mca.DiodeSelector(i0 * log_uniform(rng, 0.01, 1, size), scale),
        lambda: mca.Memdiode(state),
        lambda: mca.Stanford(0.1e-9 + 1.6e-9 * state),
        lambda: mca.Series(memory, mca.SinhSelector(i0, scale)),
        lambda: mca.Series(memory, mca.DiodeSelector(i0, scale)),
    )[rng.integers(6)]()
    crossbar, sources = wired(rng, device)
    return crossbar, tuple(1.5 * edge for edge in sources)


def roughened(rng, crossbar):
    """Return `crossbar` with spread, breaks or all but broken segments in its resistive layers."""
    (m, n), wires = crossbar.shape, {}
    for name, whole in ("r_word_line", (m, n + 1)), ("r_bit_line", (m + 1, n)):
        if ohms := getattr(crossbar, name):
            size = [(m, n), (m, 1), (1, n), whole, whole][rng.integers(5)]
            spread = ohms * rng.lognormal(0, rng.choice([0, 0.4, 2]), size)
            broken = rng.random(size) < rng.choice([0, 0.02, 0.3])
            wires[name] = np.where(broken, rng.choice([math.inf, math.inf, 1e9]), spread)
    return dataclasses.replace(crossbar, **wires)
