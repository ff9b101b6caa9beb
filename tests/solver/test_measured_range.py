"""A solve warns when it takes a table far beyond its measurement, and only then."""

from dataclasses import replace

import numpy as np
import pytest

import petsc_mca as mca

pytestmark = pytest.mark.collective
FAR = r"used up to -0\.2 V, but its curve was measured only to -0\.12 V"


def table(state):
    """The 2 kohm state resets at -0.12 V; the other has 200 kohm."""
    out = np.linspace(0, 0.6, 61)
    reset = np.where(out < 0.125, out / 2e3, out / 2e5)
    v, i = np.r_[out, out[::-1], -out, -out[::-1]], [out / 2e5, out[::-1] / 2e3, -reset]
    return mca.Table.from_sweeps(state, [(v, np.concatenate([*i, -out[::-1] / 2e5]))])


ONE_ON = np.array([[0.0, 0], [0, 0], [0, 1]])
WAYS = {
    "one": lambda device, v: mca.solve(mca.Crossbar(device, 0, 0), v),
    "batch": lambda device, v: mca.solve(mca.Crossbar(device, 0, 0), np.outer([1, 0.5], [v] * 3)),
    "gates": lambda device, v: mca.GateDriven(device, 0, 0).solve([1, 0, 1], v),
    "samples": lambda device, v: mca.monte_carlo(
        mca.Crossbar(device, 0.01, 0.01), mca.Variation(normal=0.01), 3, v
    ),
}


@pytest.mark.parametrize("way", WAYS)
def test_it_goes_by_each_cells_state_and_polarity(way):
    with pytest.warns(mca.CrossbarWarning, match=FAR):
        WAYS[way](table(ONE_ON), -0.2)
    for state, volts in (ONE_ON, 0.5), (ONE_ON, -0.14), (0 * ONE_ON, -0.5):
        assert np.isfinite(WAYS[way](table(state), volts).output_currents).all()


@pytest.mark.parametrize("way", WAYS)
def test_what_other_parts_of_a_cell_take_does_not_count(way):
    on = replace(table(0.0), state=ONE_ON)
    for cell in mca.Series(on, 2e3), mca.Stuck(on, stuck_off=ONE_ON):
        assert (WAYS[way](cell, -0.2).output_currents < 0).all()
    with pytest.warns(mca.CrossbarWarning, match=FAR):
        WAYS[way](mca.Series(on, 2e3), -0.4)


def test_a_plain_table_behind_a_transistor():
    device = mca.Table(np.zeros((3, 2)), [0.1, 0.2], [1e-4, 2e-4])
    assert mca.solve(
        mca.Crossbar(mca.Series(device, mca.Transistor(0.8))), 1.0
    ).output_currents.all()
    with pytest.warns(mca.CrossbarWarning, match="measured only to 0.2 V"):
        mca.solve(mca.Crossbar(mca.Series(device, mca.Transistor(3.0, beta=1e-2))), 1.0)


def test_the_current_beyond_a_reset_is_that_of_the_state():
    with pytest.warns(mca.CrossbarWarning, match=FAR):
        found = WAYS["one"](table(ONE_ON), -0.2).output_currents
    np.testing.assert_allclose(found, [-3e-6, -102e-6])
