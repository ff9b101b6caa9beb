"""The three places of a weight's two cells, and nonlinear cells, against direct solves."""

import numpy as np
import pytest

import petsc_mca as mca
from tests import reference
from tests.reference import assert_close

pytestmark = pytest.mark.collective
RANDOM = np.random.default_rng(0)
WEIGHTS, INPUTS = RANDOM.normal(size=(7, 5)), RANDOM.uniform(-1, 1, (3, 7))
WIRES = {"r_word_line": 20.0, "r_bit_line": 35.0, "r_left": 50.0, "r_bottom": 80.0}


def sinh_cell(conductance):
    return mca.Yakopcic(1e4 * conductance, 1e-4 / 3, 1e-4 / 3, 3.0)


def directly(weights, inputs, pairs, tile, curve=reference.ohmic, volts=1.0, wires=WIRES):
    """Return the outputs of tiles of 1 to 100 uS, each solved on its own."""
    scale = 99e-6 / np.abs(weights).max()
    plus, minus = (1e-6 + scale * np.maximum(sign * weights, 0) for sign in (1, -1))
    (m, n), drive = weights.shape, volts * inputs
    if pairs == "rows":
        sheets = [np.stack([plus, minus], axis=1).reshape(2 * m, n)]
        drive = np.stack([drive, -drive], axis=2).reshape(-1, 2 * m)
    else:
        sheets = (
            [plus, minus] if pairs == "arrays" else [np.dstack([plus, minus]).reshape(m, 2 * n)]
        )
    currents = np.zeros((len(sheets), len(inputs), sheets[0].shape[1]))
    for sheet, total in zip(sheets, currents, strict=True):
        for i in range(0, sheet.shape[0], tile[0]):
            for j in range(0, sheet.shape[1], tile[1]):
                g = sheet[i : i + tile[0], j : j + tile[1]]
                crossbar = mca.Crossbar(mca.Linear(g), **wires)
                for k, left in enumerate(drive[:, i : i + tile[0]]):
                    total[k, j : j + tile[1]] += reference.solve(
                        crossbar, curve(g), left
                    ).output_currents
    if pairs == "columns":
        currents = currents[0, :, 0::2], currents[0, :, 1::2]
    return (currents[0] - (0 if pairs == "rows" else currents[1])) / (scale * volts)


def sinh_curve(conductance):
    return reference.yakopcic(1e4 * conductance, 1e-4 / 3, 1e-4 / 3, 3.0)


@pytest.mark.parametrize("pairs", ["arrays", "columns", "rows"])
def test_linear_and_nonlinear_cells(pairs):
    design = {"tile": (4, 6), "pairs": pairs, **WIRES}
    layer = mca.TiledWeights(WEIGHTS, 1e-6, 1e-4, **design)
    expected = directly(WEIGHTS, INPUTS, pairs, (4, 6))
    assert_close(layer.multiply(INPUTS), expected)
    assert_close(INPUTS @ layer.effective_weights, expected)
    assert_close(np.subtract(*layer.conductance), WEIGHTS * 99e-6 / np.abs(WEIGHTS).max(), 1e-12)
    assert layer.compensated(tolerance=1e-3).misfit < 0.8 * layer.misfit

    layer = mca.TiledWeights(WEIGHTS, 1e-6, 1e-4, **design, cell=sinh_cell, read_voltage=0.4)
    expected = directly(WEIGHTS, INPUTS, pairs, (4, 6), sinh_curve, 0.4)
    assert_close(layer.multiply(INPUTS), expected)
    assert_close(layer.multiply(INPUTS[1]), expected[1])
    with pytest.raises(mca.InputError, match="no effective weights"):
        _ = layer.misfit


def test_a_linear_cell_has_effective_weights():
    layer = mca.TiledWeights(
        WEIGHTS, 1e-6, 1e-4, **WIRES, cell=lambda g: mca.Series(mca.Linear(g), 3e3)
    )
    expected = directly(
        WEIGHTS, INPUTS, "arrays", (7, 5), lambda g: reference.ohmic(1 / (1 / g + 3e3))
    )
    assert_close(INPUTS @ layer.effective_weights, expected)


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"pairs": "layers"}, "one of arrays, columns, rows"),
        ({"pairs": "rows", "tile": 3}, "even number"),
        ({"cell": mca.Linear(1.0)}, "must be a function"),
        ({"cell": lambda g: g}, "must return a device model"),
        ({"read_voltage": 0}, "read_voltage is 0"),
    ],
)
def test_bad_designs(design, message):
    with pytest.raises(mca.InputError, match=message):
        mca.TiledWeights(WEIGHTS, 1e-6, 1e-4, **design).multiply(INPUTS)
