"""Batches in vector lanes give what SNES gives, and leave to it what they cannot vouch for."""

import math

import numpy as np
import pytest
from mpi4py import MPI

import petsc_mca as mca
from petsc_mca.solver import batch_gradient, gradient
from petsc_mca.solver import batch_loop as batch_module
from petsc_mca.solver import lanes as lanes_module
from tests import precise, reference
from tests.curves import curve_of
from tests.reference import assert_close

pytestmark = pytest.mark.collective

M, N = 7, 6
RANDOM = np.random.default_rng(0)
STATE, INPUTS = RANDOM.random((M, N)), RANDOM.uniform(-1, 1, (11, M))
MEMORY, SELECTOR = mca.Linear(1e-3 * STATE), mca.SinhSelector(1e-8, 0.08)
YAKOPCIC = mca.Yakopcic(STATE, 2e-4, 7e-5, 1.9)
VOLTS = np.linspace(-2, 2, 9)
BY_SNES = {"pc_type": "mca"}

DEVICES = {
    "yakopcic": YAKOPCIC,
    "memdiode": mca.Memdiode(STATE, beta=0.3),
    "stanford": mca.Stanford(0.1e-9 + 1.6e-9 * STATE),
    "table": mca.Table(STATE, VOLTS, np.outer([1e-5, 1e-4], np.sinh(VOLTS))),
    "selector": mca.Series(MEMORY, SELECTOR),
    "diode": mca.Series(MEMORY, mca.DiodeSelector()),
    "nested": mca.Series(mca.Memdiode(STATE), SELECTOR),
    "gated": mca.Gated(YAKOPCIC, 2e3, rows=np.arange(M) % 2),
    "stuck": mca.Stuck(YAKOPCIC, STATE > 0.9, STATE < 0.1, on=1e3),
}
WIRES = {
    "usual": {},
    "four edges": {"r_left": 30.0, "r_right": 10.0, "r_top": [math.inf, 5.0] * 3, "r_bottom": 20.0},
    "ideal": {"r_word_line": 0.0, "r_bit_line": 0.0},
    "ideal, behind resistors": {
        "r_word_line": 0.0,
        "r_bit_line": 0.0,
        "r_left": 50.0,
        "r_bottom": 9,
    },
    "a floating line": {"r_left": [math.inf] + [0.0] * 6},
}


def right(crossbar, *sources):
    return precise.refine(crossbar, curve_of(crossbar.device), np.zeros(crossbar.shape), *sources)


@pytest.fixture(params=[4, 8])
def width(request, monkeypatch):
    for module in (batch_module, lanes_module):
        monkeypatch.setattr(module, "LANES", request.param)


@pytest.mark.usefixtures("width")
@pytest.mark.parametrize("name", DEVICES)
def test_every_model_runs_in_lanes_and_agrees_with_snes(name):
    crossbar = mca.Crossbar(DEVICES[name])
    batch, plain = mca.solve(crossbar, INPUTS), mca.solve(crossbar, INPUTS[-2:], options=BY_SNES)
    assert batch.newton_iterations == 0 < plain.newton_iterations
    for ours, theirs in zip(batch.output_currents[-2:], plain.output_currents, strict=True):
        assert_close(ours, theirs)
    assert_close(batch.output_currents[0], right(crossbar, INPUTS[0], 0, 0, 0).output_currents)


@pytest.mark.parametrize("fields", [False, True])
@pytest.mark.parametrize("name", WIRES)
def test_any_terminals(name, fields):
    crossbar = mca.Crossbar(YAKOPCIC, **WIRES[name])
    sources = INPUTS[:3], 0.2, -0.1, INPUTS[3:6, :N] / 10
    batch = mca.solve(crossbar, *sources, fields=fields).gather()
    assert batch.newton_iterations == 0
    expected = right(crossbar, INPUTS[2], 0.2, -0.1, sources[3][2])
    for field in reference.FIELDS:
        scale = 1 if field.endswith("voltages") else np.abs(expected.output_currents).max()
        assert np.abs(getattr(batch, field)[2] - getattr(expected, field)).max() <= 1e-6 * scale


def test_a_member_has_the_same_bits_in_any_company_and_on_any_ranks(monkeypatch):
    crossbar = mca.Crossbar(DEVICES["selector"])
    inputs = np.tile(INPUTS, (7, 1)) * np.geomspace(1e-6, 2, 77)[:, None]
    alone = mca.solve(crossbar, inputs[::-1], comm=MPI.COMM_SELF).output_currents[::-1]
    monkeypatch.setattr(batch_module, "_CELLS_A_ROUND", 1)
    assert np.array_equal(mca.solve(crossbar, inputs).output_currents, alone)
    assert_close(alone[0], right(crossbar, inputs[0], 0, 0, 0).output_currents)


def test_a_member_that_the_lanes_cannot_solve_goes_to_snes():
    crossbar = mca.Crossbar(mca.Yakopcic(STATE, 1e-9, 1e-9, 1 / 0.026))
    inputs = np.array([0.2 * INPUTS[0], 30 * INPUTS[1], 0 * INPUTS[2]])
    batch, steep = mca.solve(crossbar, inputs), mca.solve(crossbar, inputs[1])
    assert batch.newton_iterations == steep.newton_iterations
    assert_close(batch.output_currents[0], right(crossbar, inputs[0], 0, 0, 0).output_currents)
    assert_close(batch.output_currents[1], steep.output_currents)
    assert not batch.output_currents[2].any()


def test_the_lanes_cope_with_a_loaded_array():
    crossbar, left = mca.gallery.make("yakopcic", 128)
    crossbar = mca.Crossbar(crossbar.device, 10.0, 10.0)
    batch = mca.solve(crossbar, [left / 2, -left / 4])
    assert batch.newton_iterations == 0
    assert_close(batch.output_currents[0], mca.solve(crossbar, left / 2).output_currents)


def test_the_lanes_step_aside():
    falling = mca.Table(STATE, [1.5, 2.0], [[1e-5, 0.9e-5], [2e-5, 3e-5]])
    users = mca.Series(
        mca.Custom(lambda v, state: 1e-4 * state * np.asarray(v), state=STATE), SELECTOR
    )
    for device in (falling, users):
        assert mca.solve(mca.Crossbar(device), INPUTS[:2]).newton_iterations > 0
    with mca.Solver(mca.Crossbar(YAKOPCIC)) as solver:
        solver.snes.setMonitor(lambda *_: None)
        assert solver.solve(INPUTS[:2]).newton_iterations > 0


def test_the_lanes_honour_the_accuracy_and_report_a_mistyped_option():
    crossbar = mca.Crossbar(DEVICES["memdiode"], 50.0, 50.0)
    with pytest.warns(mca.CrossbarWarning, match="mistyped: kps_type"):
        batch = mca.solve(crossbar, INPUTS, options={"mca_accuracy": 1e-11, "kps_type": "cg"})
    assert batch.newton_iterations == 0
    assert_close(
        batch.output_currents[0], right(crossbar, INPUTS[0], 0, 0, 0).output_currents, 1e-11
    )


def test_gradients_of_a_batch_in_lanes(monkeypatch):
    crossbar, weights = mca.Crossbar(DEVICES["selector"]), np.arange(N) - 2.0
    by_snes, solve = [], gradient.converge
    monkeypatch.setattr(gradient, "converge", lambda *given: by_snes.append(1) or solve(*given))
    with mca.Solver(crossbar) as lanes, mca.Solver(crossbar, options=BY_SNES) as plain:
        solutions = [s.solve(INPUTS[:3], fields=True) for s in (lanes, plain)]
        ours, theirs = (
            s.gradient(solution, weights).gather()
            for s, solution in zip((lanes, plain), solutions, strict=True)
        )
    assert solutions[0].newton_iterations == 0 < solutions[1].newton_iterations
    assert_close(ours.device, theirs.device, 1e-5)
    by_device, by_left = batch_gradient.batch_gradient(
        crossbar, INPUTS[:3], np.tile(weights, (3, 1)), 1e-7
    )
    assert_close(by_device, theirs.device, 1e-5)
    assert_close(by_left, theirs.left, 1e-5)
    assert len(by_snes) == 3  # all of them the plain solver's


@pytest.mark.parametrize("name", ["yakopcic", "selector", "table", "gated"])
def test_monte_carlo_in_lanes_agrees_with_snes(name):
    variation = mca.Variation(lognormal=0.3, stuck_on=0.02, stuck_off=0.02, on=1e3)
    arguments = mca.Crossbar(DEVICES[name]), variation, 14, INPUTS[:2]
    ours, theirs = (mca.monte_carlo(*arguments, options=o).output_currents for o in ({}, BY_SNES))
    assert not np.array_equal(ours, theirs)
    for one, other in zip(ours.reshape(-1, N), theirs.reshape(-1, N), strict=True):
        assert_close(one, other)
