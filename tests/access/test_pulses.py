"""Writing through a transistor, against SciPy on stamped circuits and against ngspice."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import petsc_mca as mca
from petsc_mca.dynamics import crossbar_follower
from petsc_mca.spice.transient import printed_states
from tests import reference
from tests.access import by_stamping
from tests.access.test_transistor import table
from tests.ngspice import ngspice_output
from tests.support import ROOT, approx, python

START = np.array([[0.1, 0.3], [0.2, 0.05]])
GATE = np.array([[1.1], [1.5]])


def rate(v, state):
    return np.sinh(3 * v) * state * (1 - state) / 20


def cells(side):
    memory = mca.Custom(lambda v, state: 5e-4 * state * v, state=START, rate=rate)
    return mca.Series(memory, mca.Transistor(GATE, side=side))


def by_scipy(solve, state, seconds, volts):
    """Return the states and the energy after a constant pulse."""

    def derivative(_, y):
        found = solve(reference.ohmic(5e-4 * y[:-1].reshape(2, 2)))
        speeds = rate(found.inner_voltages, y[:-1].reshape(2, 2)) * (found.device_currents != 0)
        return np.append(speeds, 1e4 * volts * found.output_currents.sum())

    y = solve_ivp(derivative, (0, seconds), np.append(state, 0), rtol=1e-6, atol=1e-7).y[:, -1]
    return y[:-1].reshape(2, 2), y[-1] / 1e4


@pytest.mark.slow
@pytest.mark.collective
@pytest.mark.parametrize(("side", "left", "bottom"), [("bit", 1.5, 0.0), ("word", 0.0, 1.2)])
def test_a_crossbar(side, left, bottom):
    crossbar, channel = mca.Crossbar(cells(side), 200, 200), by_stamping.ekv(GATE)
    state, energy = by_scipy(
        lambda curve: by_stamping.solve(crossbar, curve, channel, side, left, bottom=bottom),
        START,
        1.0,
        left - bottom,
    )
    found = mca.transient(crossbar, [0, 1], left, bottom=bottom)
    assert_allclose(found.state, state, 0, 1e-4)
    assert found.energy == approx(energy, 1e-3) and np.abs(state - START).max() > 0.02


@pytest.mark.slow
@pytest.mark.collective
def test_a_gate_driven_array_sets_one_row_and_resets_the_other():
    array, channel = mca.GateDriven(cells("bit"), [[100.0], [300.0]], 200), by_stamping.ekv(GATE)
    steps, state, energy = [([1, 0], 1.5, 0.0), ([0, 1], 0.0, 1.4)], START, 0.0
    for sources in steps:
        state, more = by_scipy(
            lambda curve, s=sources: by_stamping.solve_gate_driven(
                array, curve, channel, "bit", *s
            ),
            state,
            1.0,
            sources[1] - sources[2],
        )
        energy += more
    gates, voltage, bottom = (
        np.repeat(np.reshape(v, (2, -1)), 2, 0) for v in zip(*steps, strict=True)
    )
    found = mca.transient(array, [0, 1, 1, 2], gates=gates, voltage=voltage, bottom=bottom)
    assert_allclose(found.state, state, 0, 1e-4)
    assert found.energy == approx(energy, 1e-3)
    assert_allclose(
        found.crossbar.solve([0, 1], 0, 1.4).output_currents, found.output_currents[-1], 1e-8
    )


@pytest.mark.parametrize("access", [2e3, mca.Transistor(2.5, side="word")], ids=["resistor", "EKV"])
def test_gates_that_switch_against_ngspice(access):
    array = mca.GateDriven(mca.Series(mca.Memdiode(START), access), 30.0, 30.0)
    sources = {
        "times": 1e-5 * np.array([0, 1, 2, 2, 4, 5, 6, 7]),
        "gates": [[1, 0]] * 3 + [[1, 1]] * 3 + [[0, 1]] * 2,
        "voltage": np.array([0, 1.7, 1.7, 1.7, 1.7, 0, 0, 1.7])[:, None],
    }
    expected = printed_states(ngspice_output(mca.netlist(array, **sources)), START)
    assert_allclose(mca.transient(array, **sources).state, expected, 0, 1e-4)
    assert np.abs(expected - START).min() > 0.005


@pytest.mark.collective
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"gates": [[1, 0], [0, 1]]}, "repeat the time at which it switches"),
        ({"gates": [[1, 0]] * 3}, r"or \(2, 2\) for each time"),
        ({"gates": [1, 0], "voltage": [1, 2, 3]}, "voltage has shape"),
        ({"gates": [1, 0], "top": 1.0}, "no other sources"),
        ({"gates": [1, 0], "options": {"pc_type": "lu"}}, "options of TS alone"),
        ({}, "needs gates"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(mca.InputError, match=message):
        mca.transient(mca.GateDriven(cells("bit")), [0, 1], **arguments)


@pytest.mark.slow
def test_the_example(tmp_path):
    out = python(ROOT / "examples" / "compliance.py", "--columns", 4, cwd=tmp_path).stdout
    rows = np.array(re.findall(r"\| ([\d.]+) \| (\S+) \| (\S+) \| (\S+) \| (\S+) \|", out), float)
    assert (np.diff(rows[:, 1]) > 0).all() and (rows[:, 3] > rows[:, 1]).all()
    assert float(re.search(r"ngspice.* (\S+) of their range", out)[1]) < 2e-4
    assert (tmp_path / "results" / "compliance.png").exists()


@pytest.mark.parametrize(("shape", "wire"), [((3, 4), 50.0), ((14, 12), 20.0), ((2, 2), 0.0)])
@pytest.mark.parametrize("side", ["bit", "word"])
def test_the_compiled_loop_has_the_answers_of_snes(monkeypatch, shape, wire, side):
    random = np.random.default_rng(0)
    memory = mca.Memdiode(random.uniform(0.1, 0.5, shape))
    fet = mca.Transistor(random.uniform(1.8, 3, shape), beta=2e-4, side=side)
    crossbar = mca.Crossbar(mca.Gated(memory, fet, rows=np.arange(shape[0]) != 1), wire, wire)
    arguments = crossbar, [0, 1e-5, 3e-5], np.array([[0.2], [1.6], [1.6]])
    plain = mca.transient(*arguments, options={"pc_type": "mca"})
    monkeypatch.delattr(crossbar_follower, "converge")
    fast = mca.transient(*arguments)
    assert_allclose(fast.state, plain.state, 0, 1e-5)
    reference.assert_close(fast.output_currents, plain.output_currents, 1e-5)
    assert (
        fast.energy == approx(plain.energy, 1e-4) and np.abs(fast.state - memory.state).max() > 1e-3
    )


def test_a_pulse_beyond_a_table_is_refused():
    crossbar = mca.Crossbar(mca.Series(mca.Memdiode(START), table(0.7)))
    with pytest.raises(mca.InputError, match="beyond its table"):
        mca.transient(crossbar, [0, 1e-6], [[0.0], [3.5]])


def test_ideal_columns_come_back_to_rest():
    cell = mca.Custom(lambda v, state: 1e-4 * np.sinh(v), state=START, rate=lambda v, state: v / 4)
    found = mca.transient(
        mca.GateDriven(cell, 0, 0), [0, 1, 2], gates=[1, 0], voltage=[[0], [1], [0]]
    )
    assert_allclose(found.state, START + np.array([[0.25], [0]]), 0, 1e-6)
    assert found.energy == approx(4e-4 / np.e, 1e-4)
