import numpy as np
import pytest

import petsc_mca as mca
from petsc_mca.studies import groups
from tests import reference
from tests.support import approx, shared_file

RNG = np.random.default_rng(0)
WEIGHTS, INPUTS = RNG.normal(0, 3, (7, 5)), RNG.normal(0, 1, (2, 7))
WIRES = {"r_word_line": 8.0, "r_bit_line": 5.0, "r_left": 20.0, "r_bottom": 10.0}


def through_circuits(conductance, tile, vector):
    """Drive each array with the vector itself, and subtract the currents."""
    outputs = np.zeros((2, 5))
    for side in 0, 1:
        for i in range(0, 7, tile[0]):
            for j in range(0, 5, tile[1]):
                cells = conductance[side, i : i + tile[0], j : j + tile[1]]
                crossbar = mca.Crossbar(mca.Linear(cells), **WIRES)
                state = reference.solve(crossbar, reference.ohmic(cells), vector[i : i + tile[0]])
                outputs[side, j : j + tile[1]] += state.output_currents
    return (outputs[0] - outputs[1]) * np.abs(WEIGHTS).max() / 9e-4


@pytest.mark.parametrize("tile", [None, 1, 3, (4, 100)])
@pytest.mark.parametrize("g_min", [0.0, 1e-6])
def test_ideal_wires_give_the_product(tile, g_min):
    tiled = mca.TiledWeights(WEIGHTS, g_min, 1e-4, tile=tile, r_word_line=0, r_bit_line=0)
    reference.assert_close(tiled.multiply(INPUTS), INPUTS @ WEIGHTS, 1e-12)
    reference.assert_close(tiled.multiply(INPUTS[0]), INPUTS[0] @ WEIGHTS, 1e-12)
    assert (tiled.conductance.min(axis=0) == g_min).all()
    assert tiled.conductance.max() == approx(1e-4) and tiled.conductance.max() <= 1e-4


@pytest.mark.collective
@pytest.mark.parametrize("tile", [(4, 3), (7, 5)])
def test_the_product_is_that_of_the_circuits(tile, monkeypatch):
    monkeypatch.setattr(groups, "_FEWEST_CELLS_A_RANK", 1)  # spare ranks share an array
    tiled = mca.TiledWeights(WEIGHTS, 1e-4, 1e-3, tile=tile, **WIRES)
    programmed = 1e-4 + 9e-4 * np.maximum([WEIGHTS, -WEIGHTS], 0) / np.abs(WEIGHTS).max()
    reference.assert_close(tiled.conductance, programmed, 1e-14)
    expected = through_circuits(programmed, tile, INPUTS[0])
    reference.assert_close(tiled.multiply(INPUTS)[0], expected, 1e-5)


@pytest.mark.collective
def test_compensation_comes_closer_within_the_range():
    plain = mca.TiledWeights(WEIGHTS, 1e-4, 1e-3, tile=(4, 5), **WIRES)
    before = plain.multiply(INPUTS)
    fitted = plain.compensated(tolerance=1e-3)
    assert fitted.converged and fitted.misfit < plain.misfit
    ideal = plain.conductance[1, 4:]
    alone = mca.compensate(
        mca.Crossbar(mca.Linear(ideal), **WIRES), ideal, 1e-4, 1e-3, tolerance=1e-3
    )
    reference.assert_close(fitted.conductance[1, 4:], alone.conductance)
    assert fitted.conductance.min() >= 1e-4 and fitted.conductance.max() <= 1e-3
    expected = through_circuits(fitted.conductance, (4, 5), INPUTS[1])
    reference.assert_close(fitted.multiply(INPUTS[1]), expected, 1e-5)
    error = np.linalg.norm(fitted.multiply(np.eye(7)) - WEIGHTS)
    assert fitted.misfit == approx(error / np.linalg.norm(WEIGHTS))
    assert np.array_equal(plain.multiply(INPUTS), before)


def test_unfinished_compensation_says_so():
    with pytest.warns(mca.CrossbarWarning, match="did not converge in 2 of 2 arrays"):
        fitted = mca.TiledWeights(WEIGHTS, 1e-4, 1e-3).compensated(max_evaluations=1)
    assert not fitted.converged


def test_zero_weights_give_zero():
    tiled = mca.TiledWeights(np.zeros((7, 5)), 0.0, 1e-3).compensated()
    assert not tiled.multiply(INPUTS).any() and tiled.misfit == 0


@pytest.mark.collective
def test_a_failed_solve_names_its_array():
    options = {"pc_type": "none", "ksp_max_it": 1}
    with pytest.raises(mca.ConvergenceError, match=r"positive array of weights\[0:7, 0:5\]"):
        mca.TiledWeights(WEIGHTS, 1e-4, 1e-3, options=options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"weights": np.ones(3)}, "weights has shape"),
        ({"weights": [[1, np.inf]]}, r"weights\[0, 1\] is inf"),
        ({"g_min": 1.0}, "must be below g_max"),
        ({"tile": 0}, "tile must be"),
        ({"tile": (2, 2, 2)}, "tile must be"),
        ({"r_left": -1}, "r_left is negative"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(mca.InputError, match=message):
        mca.TiledWeights(**{"weights": WEIGHTS, "g_min": 0.0, "g_max": 1e-3, **change})


def test_inputs_of_another_length_are_refused():
    with pytest.raises(mca.InputError, match=r"\(7,\) or \(p, 7\)"):
        mca.TiledWeights(WEIGHTS, 0.0, 1e-3).multiply(INPUTS.T)


@pytest.mark.collective
def test_ideal_wires_keep_the_outputs_of_a_real_network():
    with np.load(shared_file("mnist-mlp-784x128x10.npz")) as network:
        weights = network["w1"].astype(float)
    layer = mca.TiledWeights(weights, 1e-6, 1e-4, tile=128, r_word_line=0, r_bit_line=0)
    reference.assert_close(layer.effective_weights, weights, 1e-12)
