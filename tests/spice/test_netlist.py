import math

import numpy as np
import pytest

import petsc_mca as mca
from petsc_mca.spice.netlist import printed_currents
from tests.ngspice import CONDUCTANCE, DEVICES, LINEAR, SHAPE, assert_same_currents, ngspice

M, N = SHAPE
RANDOM = np.random.default_rng(1)
SOURCES = {
    "left": np.array([1.0, -0.9, 0.3, 0.7, -0.2]),
    "right": RANDOM.uniform(-1, 1, M),
    "top": RANDOM.uniform(-0.2, 0.2, N),
    "bottom": RANDOM.uniform(-0.2, 0.2, N),
}
ACCURATE = {"mca_accuracy": 1e-10}


def check(crossbar, options=ACCURATE, **sources):
    solution = mca.solve(crossbar, **sources, options=options)
    assert_same_currents(solution, ngspice(crossbar, **sources))


def test_one_cell_obeys_ohms_law_in_ngspice():
    crossbar = mca.Crossbar(mca.Linear([[1e-3]]), 2.0, 3.0, r_left=5.0, r_bottom=7.0)
    currents = ngspice(crossbar, left=0.5, bottom=0.1)
    np.testing.assert_allclose(np.ravel(currents), np.array([1, 0, 0, 1]) * 0.4 / 1017, rtol=1e-12)


@pytest.mark.parametrize("name", DEVICES)
def test_each_device_agrees_with_ngspice_at_default_settings(name):
    crossbar = mca.Crossbar(DEVICES[name], 20.0, 35.0)
    expected = ngspice(crossbar, left=SOURCES["left"]).bottom
    found = mca.solve(crossbar, left=SOURCES["left"]).output_currents
    assert np.abs(found - expected).max() < 1e-6 * np.abs(expected).max()


@pytest.mark.parametrize("name", DEVICES)
def test_each_device_agrees_with_ngspice_in_every_terminal(name):
    r_right, r_top = [math.inf, 1e5, math.inf, 3e4, math.inf], [2e4, *[math.inf] * 4, 1e6]
    check(mca.Crossbar(DEVICES[name], 20.0, 35.0, 50.0, r_right, r_top, 100.0), **SOURCES)


@pytest.mark.parametrize("wires", [(0, 3), (3, 0), (0, 0), (1e-6, 1e-6)])
@pytest.mark.parametrize("terminal", [0.0, 40.0])
def test_ideal_and_tiny_wires(wires, terminal):
    r_left = [terminal, terminal, math.inf, terminal, terminal]
    crossbar = mca.Crossbar(DEVICES["yakopcic"], *wires, r_left, math.inf, 1e3, terminal)
    check(crossbar, **SOURCES)


def test_gigaohm_devices_beside_microohm_wires():
    check(mca.Crossbar(mca.Linear(1e-4 * CONDUCTANCE), 1e-6, 1e-6), left=SOURCES["left"])


def test_ideal_lines_held_at_both_ends():
    crossbar = mca.Crossbar(LINEAR, 0, 0, r_right=0, r_top=0)
    check(crossbar, left=SOURCES["left"], right=SOURCES["left"])
    with pytest.raises(mca.InputError, match="left0 and right0 differ"):
        mca.netlist(crossbar, left=1.0)


def test_bit_lines_driven_and_word_lines_read():
    check(mca.Crossbar(DEVICES["memdiode"], 5.0, 80.0), bottom=SOURCES["bottom"])


def test_open_cells_and_lines_that_no_source_reaches():
    conductance = CONDUCTANCE.copy()
    conductance[1], conductance[3], conductance[:, 2] = 0, 0, 0
    conductance[3, 2] = 1e-4  # an island of two lines; row 1 is alone
    r_left, r_bottom = [0, math.inf, 0, math.inf, 0], [0, 0, math.inf, 0, 0, 0]
    crossbar = mca.Crossbar(mca.Linear(conductance), r_left=r_left, r_bottom=r_bottom)
    with pytest.warns(mca.CrossbarWarning):
        check(crossbar, left=SOURCES["left"])


@pytest.mark.parametrize("selector", [mca.SinhSelector(1e-12, 0.026), mca.DiodeSelector()])
def test_three_volts_on_steep_selectors(selector):
    check(mca.Crossbar(mca.Series(LINEAR, selector)), left=3 * SOURCES["left"])


def test_a_batch_is_one_netlist():
    check(mca.Crossbar(DEVICES["stanford"]), left=RANDOM.uniform(-1, 1, (3, M)))


def test_a_gallery_case():
    crossbar, left = mca.gallery.make("yakopcic", 12)
    check(crossbar, left=left)


def test_a_subclass_has_the_netlist_of_its_own_curve():
    class Doubled(mca.Linear):
        def curve(self, rows):
            return lambda v: (2 * self.conductance[rows] * v, 2 * self.conductance[rows])

    found = ngspice(mca.Crossbar(Doubled(CONDUCTANCE), 0, 0), left=SOURCES["left"]).bottom
    np.testing.assert_allclose(found, 2 * SOURCES["left"] @ CONDUCTANCE, rtol=1e-9)


def test_models_with_unknown_equations_are_refused():
    class Other(mca.Linear):
        def curve(self, rows):
            return lambda v: (self.conductance[rows] * np.asarray(v), self.conductance[rows])

    for device in Other(CONDUCTANCE), mca.Custom(lambda v, g: g * np.asarray(v), g=CONDUCTANCE):
        with pytest.raises(mca.InputError, match="has no netlist"):
            mca.netlist(mca.Crossbar(mca.Series(device, 10.0)))


def test_an_unfinished_run_is_not_a_result():
    with pytest.raises(mca.InputError, match="did not finish"):
        printed_currents("input vector 0\nleft_0 = 1e-3\n", (1, 1))
