"""The limits that users really enter: ideal wires, huge contrasts, steep and absent devices."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

import petsc_mca as mca
from tests import precise, reference
from tests.reference import assert_close, assert_same_state
from tests.support import approx

pytestmark = pytest.mark.collective

INF = math.inf


def terminals(kind, m, n):
    rng = np.random.default_rng(0)
    return {
        "default": {},
        "resistive": {"r_left": rng.uniform(0, 1e3, m), "r_top": 5e3, "r_bottom": 100.0},
        "both ends": {"r_right": np.where(np.arange(m) % 2, 0.0, 40.0), "r_top": 0.0},
        "floating": {
            "r_left": np.where(np.arange(m) == 1, 0.0, INF),
            "r_bottom": np.where(np.arange(n) == 2, 0.0, INF),
        },
    }[kind]


@pytest.mark.parametrize("kind", ["default", "resistive", "both ends", "floating"])
@pytest.mark.parametrize(
    ("r_word_line", "r_bit_line", "resistance"),
    [(0, 0, 1e3), (0, 2.5, 1e3), (2.5, 0, 1e3), (0, 2.5, 1.0), (1e-6, 1e-6, 1e9), (1e-6, 0, 1e9)],
)
def test_ideal_and_almost_ideal_wires(r_word_line, r_bit_line, resistance, kind):
    m, n = 5, 4
    rng = np.random.default_rng(1)
    conductance, v = rng.uniform(0.1, 1, (m, n)) / resistance, rng.uniform(0, 1, m)
    crossbar = mca.Crossbar(
        mca.Linear(conductance), r_word_line, r_bit_line, **terminals(kind, m, n)
    )
    assert_same_state(mca.solve(crossbar, v, v), precise.solve(crossbar, conductance, v, v))


@pytest.mark.parametrize("kind", ["resistive", "floating"])
@pytest.mark.parametrize(("wire", "resistance"), [(0, 1e3), (1e-6, 1e9)])
def test_larger_arrays_of_ideal_wires_against_one_node_a_line(wire, resistance, kind):
    m, n = 70, 90
    rng = np.random.default_rng(2)
    conductance, v = rng.uniform(0.1, 1, (m, n)) / resistance, rng.uniform(0, 1, m)
    ends = {name: r + 1.0 for name, r in terminals(kind, m, n).items()}
    crossbar = mca.Crossbar(mca.Linear(conductance), wire, wire, **ends)
    left, top, bottom = (
        1 / (r + wire) for r in (crossbar.r_left, crossbar.r_top, crossbar.r_bottom)
    )
    lumped = np.block(
        [
            [np.diag(left + conductance.sum(1)), -conductance],
            [-conductance.T, np.diag(top + bottom + conductance.sum(0))],
        ]
    )
    voltages = np.linalg.solve(lumped, np.concatenate([left * v, np.zeros(n)]))
    solution = mca.solve(crossbar, v).gather()
    assert_close(solution.output_currents, bottom * voltages[m:])
    assert_close(solution.word_line_voltages[:, -1], voltages[:m])


@pytest.mark.parametrize("options", [{}, {"pc_type": "lu"}, {"pc_type": "none"}], ids=str)
def test_ideal_wires_give_the_ideal_product(options):
    rng = np.random.default_rng(3)
    state, v = rng.random((6, 7)), rng.uniform(-1, 1, 6)
    crossbar = mca.Crossbar(mca.Yakopcic(state, 7e-5, 3e-5, 1.9), 0.0, 0.0)
    solution = mca.solve(crossbar, v, options=options)
    ideal = reference.yakopcic(state, 7e-5, 3e-5, 1.9)(v[:, None])[0].sum(axis=0)
    assert_close(solution.output_currents, ideal, 1e-14)
    assert not solution.bit_line_voltages.any()


@pytest.mark.parametrize("conductance", np.geomspace(1e-9, 1e-6, 7))
def test_a_weak_cell_on_a_line_that_carries_kiloamperes(conductance):
    crossbar = mca.Crossbar(mca.Linear([[conductance]]), 1e-6, 1e-6, r_right=0.0)
    expected = (0.57 / 2 - 0.15) / (1 / conductance + 1.5e-6)
    assert mca.solve(crossbar, 0.57, bottom=0.15).output_currents[0] == approx(expected, 1e-6, 0)


def test_an_ideal_line_cannot_join_two_voltages():
    crossbar = mca.Crossbar(mca.Linear(np.ones((3, 2))), r_word_line=0.0, r_right=0.0)
    with pytest.raises(mca.InputError, match=r"word line 1 has no resistance.* 0\.5 V and 0 V"):
        mca.solve(crossbar, [0.0, 0.5, 0.0])


@pytest.mark.parametrize(("conductance", "v"), [(0.0, 0.3), (1e-3, 0.0)])
def test_open_devices_or_no_inputs_give_no_current(conductance, v):
    solution = mca.solve(mca.Crossbar(mca.Linear(np.full((30, 40), conductance))), v)
    assert not solution.output_currents.any()
    assert not solution.word_line_currents.any()
    assert (solution.word_line_voltages == v).all()


@pytest.mark.parametrize("wire", [0.0, 2.5])
@pytest.mark.parametrize("model", [mca.Linear, mca.Yakopcic])
def test_lines_connected_to_nothing(model, wire):
    values = np.random.default_rng(4).uniform(1e-4, 1e-3, (25, 24))
    values[[1, 3]], values[:, 2] = 0.0, 0.0
    values[3, 2] = 1e-3  # these two lines touch only each other
    r_left, r_bottom = np.zeros(25), np.zeros(24)
    r_left[[1, 3, 7]] = r_bottom[2] = INF  # word line 7 floats, on its devices
    crossbar = mca.Crossbar(model(values), wire, wire, r_left=r_left, r_bottom=r_bottom)
    with pytest.warns(mca.CrossbarWarning, match="word lines 1, 3; bit line 2$"):
        solution = mca.solve(crossbar, 0.3).gather()
    assert np.flatnonzero(np.isnan(solution.word_line_voltages).any(axis=1)).tolist() == [1, 3]
    assert np.flatnonzero(np.isnan(solution.bit_line_voltages).any(axis=0)).tolist() == [2]
    assert not solution.word_line_currents[[1, 3]].any()
    assert not solution.device_currents[:, 2].any()
    assert solution.output_currents[2] == 0
    values[3, 2], r_left[[1, 3]], r_bottom[2] = 0.0, 0.0, 0.0
    tied = mca.Crossbar(model(values), wire, wire, r_left=r_left, r_bottom=r_bottom)
    assert_close(solution.output_currents, mca.solve(tied, 0.3).output_currents)


@pytest.mark.parametrize("stepping", [False, True])
@pytest.mark.parametrize("r_word_line", [0.0, 2.5])
def test_a_steep_cell_against_its_scalar_equation(r_word_line, stepping):
    crossbar = mca.Crossbar(mca.Yakopcic([[1.0]], 1e-12, 1e-12, 1 / 0.026), r_word_line, 2.5)
    solution = mca.solve(crossbar, 3.0, options={"mca_source_stepping": stepping})
    wires = r_word_line + 2.5
    expected = brentq(lambda i: 0.026 * math.asinh(i / 1e-12) + wires * i - 3, 0, 2, xtol=1e-14)
    assert solution.output_currents[0] == approx(expected, rel=1e-8)


@pytest.mark.parametrize("kind", ["default", "floating"])
def test_steep_devices_converge_from_a_cold_start(kind):
    rng = np.random.default_rng(5)
    state, v = rng.uniform(0.1, 1, (40, 30)), rng.choice([-3.0, 3.0], 40)
    device = mca.Yakopcic(state, 1e-9, 1e-9, 1 / 0.026)
    crossbar = mca.Crossbar(device, **terminals(kind, 40, 30))
    solution = mca.solve(crossbar, v).gather()
    assert solution.newton_iterations <= 20
    word, bit = solution.word_line_voltages, solution.bit_line_voltages
    current = reference.yakopcic(state, 1e-9, 1e-9, 1 / 0.026)(word - bit)[0]
    wires, rhs = reference.stamp(crossbar, np.zeros((40, 30)), v)
    leftover = wires @ np.ravel([word, bit]) - rhs + np.ravel([current, -current])
    assert np.abs(leftover).max() < 1e-6 * np.abs(solution.output_currents).max()


def test_source_stepping_takes_over_where_every_start_overflows():
    # Ideal word lines hold the first cell 25 V from the sources' mean, and sinh overflows at 19 V.
    device = mca.Yakopcic([[1.0], [1e-300]], 1e-12, 1e-12, [[1 / 0.026], [1e-3]])
    solution = mca.solve(mca.Crossbar(device, 0.0, 0.0, r_bottom=10.0), [50.0, 0.0])
    expected = brentq(lambda i: 0.026 * math.asinh(i / 1e-12) + 10 * i - 50, 0, 5, xtol=1e-14)
    assert solution.output_currents[0] == approx(expected, rel=1e-8)
