"""Every formula through every target: values, both derivatives, the batch loop and ngspice."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import petsc_mca as mca
from petsc_mca.spice.transient import printed_states
from tests import reference
from tests.formulas import FORMULAS, SHAPE, SPREAD, STATE, custom, derivative
from tests.ngspice import ngspice, ngspice_output

ALL = slice(0, SHAPE[0])
VOLTS = np.random.default_rng(0).uniform(-1.5, 1.5, (12, *SHAPE))
LEFT = np.array([1.0, -0.9, 0.3, 0.0, -0.2])
each_formula = pytest.mark.parametrize("formula", FORMULAS.values(), ids=FORMULAS)


@each_formula
def test_values_and_derivatives(formula):
    device = custom(formula, rate=formula)
    assert device.compiled
    curve, sensitivity, rate = device.curve(ALL), device.sensitivity(ALL), device.rate(ALL)
    for volts in VOLTS:
        exact, expected = volts.astype(np.longdouble), formula(volts.copy(), STATE, SPREAD)
        current, slope = curve(volts)
        assert_allclose(1e4 * current, expected, 1e-13, 1e-15)
        assert_allclose(rate(volts), expected, 1e-13, 1e-15)
        assert_allclose(
            1e4 * slope, derivative(lambda v: formula(v, STATE, SPREAD), volts), 1e-10, 1e-11
        )
        by_state = derivative(lambda x, v=exact: formula(v.copy(), x, SPREAD), STATE)
        assert_allclose(1e4 * sensitivity(volts), by_state, 1e-10, 1e-10)


@each_formula
def test_the_slope_at_zero_is_that_just_above(formula):
    current, slope = custom(formula).curve(ALL)(np.zeros(SHAPE))
    assert not current.any()
    tiny = np.full(SHAPE, np.longdouble(2.0**-42))
    assert_allclose(1e4 * slope, (formula(tiny.copy(), STATE, SPREAD) / tiny).astype(float), 1e-2)


@each_formula
def test_a_batch_runs_in_the_loop_and_agrees_with_ngspice(formula):
    crossbar = mca.Crossbar(custom(formula), 20.0, 35.0)
    batch = mca.solve(crossbar, [LEFT, -LEFT / 2])
    assert batch.newton_iterations == 0
    expected = ngspice(crossbar, left=[LEFT, -LEFT / 2]).bottom
    for ours, theirs in zip(batch.output_currents, expected, strict=True):
        reference.assert_close(ours, theirs)
    reference.assert_close(mca.solve(crossbar, LEFT).output_currents, expected[0])


@pytest.mark.slow
@each_formula
def test_a_transient_agrees_with_ngspice(formula):
    device = custom(formula, rate=lambda v, x, s: 0.2 * np.tanh(formula(v, x, s)) * x * (1 - x))
    crossbar, waveform = mca.Crossbar(device, 20.0, 35.0), {"times": [0, 0.5], "left": LEFT}
    found = mca.transient(crossbar, **waveform).state
    assert np.abs(found - STATE).max() > 1e-3
    assert_allclose(
        found, printed_states(ngspice_output(mca.netlist(crossbar, **waveform)), STATE), 0, 1e-4
    )


@pytest.mark.parametrize(
    "function",
    [np.sinh, np.expm1, np.tanh, np.log1p, np.arcsinh, np.arctanh, np.arcsin, np.tan],
    ids=lambda function: function.__name__,
)
def test_tiny_voltages_keep_their_digits(function):
    volts = np.geomspace(1e-300, 0.5, 3000) * np.tile([1, -1], 1500)
    current, _ = mca.Custom(lambda v: function(0.2 * v)).curve(ALL)(volts)
    assert_allclose(current, function(0.2 * volts), 1e-15)


def test_a_diode_written_with_exp_keeps_them_too():
    volts = np.geomspace(1e-300, 1, 300)
    current, _ = mca.Custom(lambda v: 1e-3 * (np.exp(v) - 1)).curve(ALL)(volts)
    assert_allclose(current, 1e-3 * np.expm1(volts), 1e-15)


@pytest.mark.parametrize(
    "function",
    [np.log, np.log1p, np.sqrt, np.tanh, np.arcsinh, np.cbrt, lambda x: x**0.3, lambda x: x**-70],
)
def test_functions_over_the_whole_range_of_doubles(function):
    sizes = np.append(np.geomspace(5e-324, 1e300, 2001), [0, 1, np.inf, np.nan])
    x = np.append(sizes, -sizes[1:-3])[None]
    rate = mca.Custom(
        lambda v, state: v, state=0 * np.sign(np.nan_to_num(x)), rate=lambda v, state: function(v)
    )
    with np.errstate(all="ignore"):
        expected = function(x)
    assert_allclose(rate.rate(slice(0, 1))(x), expected, 2e-13, 1e-307)


def test_a_steep_switch_has_a_slope_where_its_exponential_overflows():
    device = mca.Custom(lambda v: v * (1e-6 + 1e-4 / (1 + np.exp((1 - abs(v)) / 1e-3))))
    assert device.compiled
    assert_allclose(device.curve(ALL)(np.linspace(0, 0.9, 1801))[1], 1e-6, 1e-12)


def test_a_state_on_its_bound_keeps_its_derivative():
    device = mca.Custom(lambda v, state: np.clip(state, 0, 1) * v, state=[[0.0, 1.0, 1.5]])
    assert device.sensitivity(slice(0, 1))(np.full((1, 3), 2.0)).tolist() == [[2, 2, 0]]
