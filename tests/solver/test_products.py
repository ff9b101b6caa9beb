"""Linear batches as matrix products: each member is right relative to its own outputs."""

import numpy as np
import pytest

import petsc_mca as mca
from petsc_mca.runtime import memory
from petsc_mca.solver import batch
from tests import precise, reference
from tests.reference import assert_close

pytestmark = pytest.mark.collective

WAYS = pytest.mark.parametrize("options", [{}, {"ksp_type": "cg"}], ids=["merged", "iterated"])


@WAYS
def test_a_weak_member_is_right_to_its_own_largest_output(options):
    conductance = 1 / (1e3 * 10 ** np.random.default_rng(0).random((400, 4)))
    crossbar, inputs = mca.Crossbar(mca.Linear(conductance), 10, 10), np.eye(400)[::57]
    outputs = mca.solve(crossbar, inputs, options=options).output_currents
    assert outputs[0].max() < 1e-8 * outputs[-1].max()
    for ours, left in zip(outputs, inputs, strict=True):
        assert_close(ours, precise.solve(crossbar, conductance, left).output_currents)


@WAYS
def test_a_member_whose_inputs_cancel_is_solved_again(options):
    conductance = np.array([[1e-4], [2e-4], [3e-4]])
    crossbar = mca.Crossbar(mca.Linear(conductance))
    gains = [precise.solve(crossbar, conductance, v).output_currents[0] for v in np.eye(3)]
    inputs = np.array([[1, 1, 1]] * 5 + [[1, -(1 - 1e-7) * gains[0] / gains[1], 0]])
    with mca.Solver(crossbar, options=options) as solver:
        solver.effective_conductance()
        assert solver.solve(inputs[:5]).newton_iterations == 0
        batch = solver.solve(inputs)
    assert batch.newton_iterations > 0
    right = precise.solve(crossbar, conductance, inputs[-1]).output_currents
    assert_close(batch.output_currents[-1], right)


def test_sources_on_all_edges_make_a_product_too():
    crossbar = mca.gallery.make("heavy", (21, 34)).crossbar
    crossbar = mca.Crossbar(crossbar.device, r_right=30.0, r_top=[np.inf, 5.0] * 17)
    rng = np.random.default_rng(1)
    sources = [rng.uniform(-1, 1, (20, lines)) for lines in (21, 21, 34, 34)]
    batch = mca.solve(crossbar, *sources)
    curve = reference.ohmic(np.asarray(crossbar.device.conductance))
    expected = reference.solve(crossbar, curve, *(edge[7] for edge in sources))
    assert batch.newton_iterations == 0
    for name in reference.FIELDS[-4:]:
        assert_close(getattr(batch, name)[7], getattr(expected, name), 1e-11, name)


def test_ideal_bit_lines_that_are_grounded_at_both_ends():
    crossbar = mca.Crossbar(mca.Linear(np.full((3, 2), 1e-3)), 0, 0, r_top=0)
    downwards = 1e-3 * np.array([[1, 1], [2, 2], [3, 3]]) / 4  # as along any uniform wire
    with mca.Solver(crossbar) as solver:
        assert_close(solver.solve(np.eye(3)).output_currents, downwards)
        assert_close(solver.effective_conductance(), downwards)


def test_iteration_takes_over_where_the_blocks_do_not_fit(monkeypatch):
    crossbar, left = mca.gallery.make("typical", (6, 30))
    monkeypatch.setattr(memory, "SURELY_THERE", 0)
    monkeypatch.setattr(memory, "memory_pools", lambda: {"node": 1000})
    batch = mca.solve(crossbar, np.outer(np.arange(1, 9), left))
    expected = reference.solve(
        crossbar, reference.ohmic(np.asarray(crossbar.device.conductance)), left
    )
    assert batch.newton_iterations == 6
    assert_close(batch.output_currents[0], expected.output_currents)


def test_tiled_weights_solve_a_few_vectors_and_keep_matrices_for_more(comm):
    rng = np.random.default_rng(2)
    weights, inputs = rng.normal(size=(200, 180)), rng.normal(size=(50, 200))
    tiles = mca.TiledWeights(weights, 1e-6, 1e-4)
    first = tiles.multiply(inputs[0])
    assert ("effective_weights" in vars(tiles)) == (comm.size > 1)
    assert_close(tiles.multiply(inputs)[0], first, 1e-8)
    assert "effective_weights" in vars(tiles)


def test_the_other_edges_take_a_second_product_and_no_solve(monkeypatch):
    crossbar, _ = mca.gallery.make("typical", (12, 9))
    inputs = np.random.default_rng(0).random((40, 12))
    solution = mca.solve(crossbar, inputs)
    for name in "solve_member", "solve_inputs":
        monkeypatch.setattr(batch, name, None)
    expected = precise.solve(crossbar, np.asarray(crossbar.device.conductance), inputs[-1])
    assert_close(solution.left_currents[-1], expected.left_currents, 1e-12)
    assert not solution.right_currents.any() and not solution.top_currents.any()
