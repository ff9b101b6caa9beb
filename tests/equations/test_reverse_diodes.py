"""Saturated diodes hold a floating line by a slope that rounding all but hides."""

import math

import numpy as np
import pytest

import petsc_mca as mca
from tests import circuits
from tests.support import approx


def selected(size, i0, volts, wire):
    ohms = np.random.default_rng(0).choice([1e4, 1e6], (size, size))
    device = mca.Series(mca.Linear.from_resistance(ohms), mca.DiodeSelector(i0))
    return mca.bias(mca.Crossbar(device, wire, wire), (0, -1), volts, "floating", read_margin=False)


@pytest.mark.collective
@pytest.mark.parametrize("wire", [0.0, 2.5])
@pytest.mark.parametrize("volts", [-1.2, -1.3, -1.6, -2.0, -50.0])
@pytest.mark.parametrize(("size", "i0"), [(2, 1e-9), (16, 1e-9), (32, 1e-12)])
def test_the_sense_current_is_that_of_one_line_of_saturated_diodes(size, i0, volts, wire):
    result = selected(size, i0, volts, wire)
    assert result.solution.newton_iterations <= 10
    assert result.sense_current == approx(-size * i0, rel=1e-8)


@pytest.mark.parametrize("wire", [0.0, 2.5])
@pytest.mark.parametrize("volts", [-1.1, -1.2, -1.3])
def test_the_floating_lines_share_the_voltage_by_symmetry(volts, wire):
    # Each of the 31 x 31 forward diodes passes 1 / 31 of a saturation current.
    expected = -volts / 2 - 0.013 * math.log(32 / 31)
    assert selected(32, 1e-12, volts, wire).worst_disturb == approx(expected, abs=1e-5)


@pytest.mark.filterwarnings("ignore:connected to no source")
def test_the_whole_family_takes_few_steps():
    for seed in range(90):
        rng = np.random.default_rng(seed)
        m, n = size = circuits.shape(rng, (4, 12, 40)[seed % 3])
        spread = np.exp(rng.choice([0, 0, 0.1, 2]) * rng.normal(size=size))
        selector = mca.DiodeSelector(circuits.log_uniform(rng, 1e-16, 1e-6) * spread)
        device = mca.Series(mca.Linear(1 / circuits.resistances(rng, size, 1e2, 1e8)), selector)
        left, bottom = (np.where(rng.random(lines) < 0.7, math.inf, 0) for lines in (m, n))
        wires = rng.choice([0, 0.1, 2.5, 20], 2)
        crossbar = mca.Crossbar(device, *wires, r_left=left, r_bottom=bottom)
        solution = mca.solve(crossbar, -rng.uniform(0, 4), options={"mca_accuracy": 1e-9})
        assert solution.newton_iterations <= 50, seed
