"""Digital gains against least squares on direct solves of each tile."""

import numpy as np
import pytest

import petsc_mca as mca
from petsc_mca.studies import tiles
from petsc_mca.studies.gains import probes
from tests import reference
from tests.reference import assert_close
from tests.studies.test_pairs import INPUTS, WEIGHTS, WIRES, directly, sinh_cell, sinh_curve

pytestmark = pytest.mark.collective


def by_band(weights, inputs, pairs="arrays", *more):
    """Return what each band of (4, 6) tiles adds, and what it should: (2, bands, p, n)."""
    bands = np.arange(len(weights)) // (2 if pairs == "rows" else 4)
    parts = [inputs * (bands == band) for band in np.unique(bands)]
    found = [directly(weights, part, pairs, (4, 6), *more) for part in parts]
    return np.array([found, [part @ weights for part in parts]])


def least_squares(found, wanted):
    gains = np.empty((len(found), found.shape[-1]))
    for band, j in np.ndindex(gains.shape):
        gains[band, j] = np.linalg.lstsq(found[band, :, j, None], wanted[band, :, j], None)[0][0]
    return gains


@pytest.mark.parametrize("pairs", ["arrays", "columns", "rows"])
def test_linear_cells(pairs):
    layer = mca.TiledWeights(WEIGHTS, 1e-6, 1e-4, tile=(4, 6), pairs=pairs, **WIRES, gain=True)
    found, wanted = by_band(WEIGHTS, np.eye(7), pairs)
    gains = least_squares(found, wanted)
    assert_close(layer.gains, gains, 1e-9)
    assert_close(layer.multiply(INPUTS), INPUTS @ (found * gains[:, None]).sum(axis=0), 1e-9)


def test_nonlinear_cells_get_theirs_from_products():
    layer = mca.TiledWeights(WEIGHTS, 1e-6, 1e-4, tile=(4, 6), **WIRES, cell=sinh_cell, gain=True)
    gains = least_squares(*by_band(WEIGHTS, probes(7), "arrays", sinh_curve, 0.2))
    found = by_band(WEIGHTS, INPUTS, "arrays", sinh_curve, 0.2)[0]
    assert_close(layer.multiply(INPUTS), (found * gains[:, None]).sum(axis=0))


def test_they_are_1_unless_asked_for_and_for_a_column_of_zeros():
    weights = WEIGHTS * [0, 1, 1, 1, 1]
    plain, gained = (mca.TiledWeights(weights, 1e-6, 1e-4, gain=flag) for flag in (False, True))
    assert (plain.gains == 1).all() and gained.gains[0, 0] == 1 and (gained.gains[0, 1:] > 1).all()


@pytest.mark.parametrize("tolerance", [1e-4, 1e-9])
def test_compensation_fits_cells_and_gains_together(tolerance):
    plain = mca.TiledWeights(WEIGHTS, 1e-6, 1e-4, tile=(4, 5), **WIRES, gain=True)
    fitted = plain.compensated(tolerance=tolerance)
    assert fitted.converged and plain.misfit > 1e-3
    assert fitted.conductance.min() >= 1e-6 and fitted.conductance.max() <= 1e-4
    rows = []
    for band, gains in zip((slice(0, 4), slice(4, 7)), fitted.gains, strict=True):
        for left in np.eye(band.stop - band.start):
            plus, minus = (
                reference.solve(mca.Crossbar(mca.Linear(g), **WIRES), reference.ohmic(g), left)
                for g in fitted.conductance[:, band]
            )
            rows.append(gains * (plus.output_currents - minus.output_currents))
    effective = np.array(rows) * np.abs(WEIGHTS).max() / 99e-6
    assert np.linalg.norm(effective - WEIGHTS) <= 1.01 * tolerance * np.linalg.norm(WEIGHTS)
    assert_close(fitted.effective_weights, effective, tolerance / 100)


def test_a_usual_layer_takes_few_evaluations_and_a_hopeless_one_warns(monkeypatch):
    weights = np.random.default_rng(0).laplace(size=(128, 128))
    calls, matrices = [], tiles.Tiles.matrices
    layer = mca.TiledWeights(weights, 1e-6, 1e-4, r_word_line=1, r_bit_line=1, gain=True)
    monkeypatch.setattr(
        tiles.Tiles, "matrices", lambda *a, **k: calls.append(1) or matrices(*a, **k)
    )
    assert layer.compensated().misfit < 1e-4 and len(calls) <= 4
    layer = mca.TiledWeights(weights[:40, :40], 1e-6, 1e-4, r_bit_line=3e3, gain=True)
    with pytest.warns(mca.CrossbarWarning, match="did not converge"):
        fitted = layer.compensated()
    assert not fitted.converged and fitted.misfit <= layer.misfit
