"""Seeded 1T1R arrays, each with the same cells written for `by_stamping`."""

from types import SimpleNamespace

import numpy as np

import petsc_mca as mca
from tests import reference
from tests.access import by_stamping

KINDS = ("read", "about a level", "analog gates", "set", "reset", "loaded")


def cells(shape, kind, seed=0, is_nonlinear=False):
    random, (m, n) = np.random.default_rng(seed), shape
    side, state = ("bit", "word")[seed % 2], 10 ** random.uniform(-2, 0, shape)
    one_row = np.where(np.arange(m)[:, None] == m // 2, 1.0, 0.0)
    gate = {
        "analog gates": random.uniform(0.4, 1.3, (m, 1)),
        "set": 1.1 * one_row,
        "reset": 2.8 * one_row,
    }.get(kind, 2.5)
    spread = {
        "threshold": random.uniform(0.45, 0.55, shape),
        "beta": random.uniform(5e-4, 2e-3, (1, n)),
    }
    left, bottom = {
        "about a level": (random.uniform(0.4, 1.0, m), 0.7),
        "analog gates": (random.uniform(0.8, 1.2, m), 0.0),
        "set": (np.full(m, 2.0), 0.0),
        "reset": (np.zeros(m), 2.2),
    }.get(kind, (random.uniform(-0.2, 0.4, m), 0.0))
    if kind in ("analog gates", "set") and side == "word":  # the source is still the lower one
        gate = gate + 0.6 * (gate > 0)

    def device(state):
        return mca.Yakopcic(state, 7e-5, 5e-5, 1.9) if is_nonlinear else mca.Linear(2e-4 * state)

    def curve(state):
        if is_nonlinear:
            return reference.yakopcic(state, 7e-5, 5e-5, 1.9)
        return reference.ohmic(2e-4 * state)

    fet = mca.Transistor(gate, side=side, **spread)
    return SimpleNamespace(
        device=mca.Series(device(state), fet),
        fet=fet,
        state=state,
        curve=curve,
        scale=1.0 if is_nonlinear else 2e-4,
        stamped=(curve(state), by_stamping.ekv(gate, **spread), side),
        sources={"left": left, "bottom": bottom},
        wire=300.0 if kind == "loaded" else 5.0,
    )


def crossbar(shape, kind, seed=0, is_nonlinear=False, **wires):
    """Return the circuit, its sources, and its expected fields."""
    made = cells(shape, kind, seed, is_nonlinear)
    circuit = mca.Crossbar(
        made.device, **{"r_word_line": made.wire, "r_bit_line": made.wire, **wires}
    )
    return circuit, made.sources, by_stamping.solve(circuit, *made.stamped, **made.sources)


def assert_agrees(solution, expected, tolerance=1e-6):
    whole = solution.gather()
    reference.assert_close(whole.output_currents, expected.output_currents, tolerance)
    reference.assert_close(whole.device_currents, expected.device_currents, 10 * tolerance)
    upper = getattr(whole, "word_line_voltages", None)
    found = whole.source_line_voltages if upper is None else upper, whole.bit_line_voltages
    reference.assert_close(
        found, (expected.word_line_voltages, expected.bit_line_voltages), tolerance
    )
