"""Batches, the effective conductance, and gradients."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import petsc_mca as mca
from tests import reference
from tests.reference import assert_close
from tests.support import approx

pytestmark = pytest.mark.collective


def array(kind, shape, **wires):
    state = np.random.default_rng(0).uniform(0.1, 0.9, shape)
    if kind == "linear":
        return mca.Crossbar(mca.Linear(1e-3 * state), **wires), reference.ohmic(1e-3 * state)
    device = mca.Yakopcic(state, 2e-4, 7e-5, 1.9)
    return mca.Crossbar(device, **wires), reference.yakopcic(state, 2e-4, 7e-5, 1.9)


@pytest.mark.parametrize("fields", [False, True])
@pytest.mark.parametrize(("kind", "p"), [("linear", 1), ("linear", 9), ("yakopcic", 3)])
def test_a_batch_equals_single_solves(kind, p, fields):
    crossbar, curve = array(kind, (6, 70), r_right=1e3)
    inputs = np.random.default_rng(1).uniform(-1, 1, (p, 6))
    batch = mca.solve(crossbar, inputs, fields=fields).gather()
    expected = [reference.solve(crossbar, curve, v) for v in inputs]
    for name in reference.FIELDS:
        assert_close(getattr(batch, name), [getattr(one, name) for one in expected], what=name)


def test_any_edge_can_carry_the_batch():
    crossbar, curve = array("linear", (4, 3))
    bottom = np.random.default_rng(1).uniform(-1, 1, (6, 3))
    expected = [reference.solve(crossbar, curve, 0.2, bottom=v).left_currents for v in bottom]
    assert_close(mca.solve(crossbar, 0.2, bottom=bottom).left_currents, expected)


def test_nonlinear_members_start_from_the_one_before():
    crossbar, left = mca.gallery.make("yakopcic", 48)
    inputs = left * np.linspace(1, 1.001, 5)[:, None]
    with mca.Solver(crossbar, options={"pc_type": "mca"}) as solver:  # which asks for SNES
        cold = [solver.solve(v).newton_iterations for v in inputs]
        assert solver.solve(inputs).newton_iterations <= sum(cold) - 4  # a step less for each


def test_a_batch_does_not_keep_fields(comm):
    crossbar, left = mca.gallery.make("yakopcic", 128)
    with mca.Solver(crossbar) as solver:
        peaks = []
        for p in (8, 18):  # every rank has members
            tracemalloc.start()
            solver.solve(np.tile(left, (p, 1)))
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
    kept_fields = 10 * 2 * 128 * 128 * 8 / comm.size
    assert peaks[1] - peaks[0] < kept_fields / 3


@pytest.mark.parametrize("shape", [(5, 90), (90, 5)], ids=str)
@pytest.mark.parametrize(("options", "solves"), [({}, 0), ({"ksp_type": "cg"}, 5)], ids=str)
def test_the_effective_conductance_is_merged_or_else_solved_on_the_shorter_side(
    shape, options, solves
):
    crossbar, curve = array("linear", shape, r_bit_line=1.0, r_left=30.0, r_top=1e4)
    expected = np.array(
        [reference.solve(crossbar, curve, v).output_currents for v in np.eye(shape[0])]
    )
    inputs = np.random.default_rng(1).uniform(-1, 1, (200, shape[0]))
    with mca.Solver(crossbar, options=options) as solver:
        batch = solver.solve(inputs)
        assert_close(solver.effective_conductance(), expected)
        assert solver.solve(inputs).newton_iterations == 0
        solver.update(mca.Linear(np.zeros(shape)))
        assert not solver.effective_conductance().any()
    assert batch.newton_iterations == solves
    for actual, wanted in zip(batch.output_currents, inputs @ expected, strict=True):
        assert_close(actual, wanted)


@pytest.mark.parametrize("kind", ["linear", "yakopcic"])
def test_gradients_agree_with_central_differences(kind):
    m, n = 24, 22
    crossbar, _ = array(kind, (m, n), r_bit_line=4.0, r_bottom=20.0, r_right=1e3)
    rng = np.random.default_rng(2)
    v, weights = rng.uniform(-1, 1, m), rng.normal(size=n)
    values = crossbar.device.conductance if kind == "linear" else crossbar.device.state

    def objective(values, v):
        curve = (
            reference.ohmic(values)
            if kind == "linear"
            else reference.yakopcic(values, 2e-4, 7e-5, 1.9)
        )
        return weights @ reference.solve(crossbar, curve, v, 0.1).output_currents

    with mca.Solver(crossbar) as solver:
        solution = solver.solve(v, 0.1)
        solver.solve(-v)  # the gradient is of its argument, not of the last solve
        gradient = solver.gradient(solution, weights).gather()
    for i, j in ((0, 0), (m - 1, n - 1), (11, 5)):
        step, dv = np.zeros((m, n)), 1e-4 * np.eye(m)[i]
        step[i, j] = 1e-3 * values[i, j]
        device = (objective(values + step, v) - objective(values - step, v)) / (2 * step[i, j])
        left = (objective(values, v + dv) - objective(values, v - dv)) / 2e-4
        assert gradient.device[i, j] == approx(device, rel=1e-5)
        assert gradient.left[i] == approx(left, rel=1e-5)


def test_the_gradient_with_ideal_wires_is_that_of_the_product():
    crossbar, _ = array("linear", (5, 4), r_word_line=0.0, r_bit_line=0.0)
    rng = np.random.default_rng(3)
    inputs, weights = rng.normal(size=(3, 5)), rng.normal(size=(3, 4))
    with mca.Solver(crossbar) as solver:
        gradient = solver.gradient(solver.solve(inputs, fields=True), weights).gather()
    assert_close(gradient.device, inputs.T @ weights, 1e-12)
    assert_close(gradient.left, weights @ crossbar.device.conductance.T, 1e-12)


def test_what_has_no_gradient_or_matrix_is_refused():
    crossbar, _ = array("yakopcic", (3, 4))
    with mca.Solver(crossbar) as solver:
        with pytest.raises(mca.InputError, match="only linear"):
            solver.effective_conductance()
        with pytest.raises(mca.InputError, match=r"output_weights has shape \(3,\)"):
            solver.gradient(solver.solve(0.2), np.ones(3))
        with pytest.raises(mca.InputError, match="fields=True"):
            solver.gradient(solver.solve(np.ones((2, 3))), np.ones(4))
        with pytest.raises(mca.InputError, match="another Solver"):
            solver.gradient(mca.solve(replace(crossbar, r_left=1.0), 0.2), np.ones(4))
