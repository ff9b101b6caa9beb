"""TS's methods and options, and stiff problems."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import petsc_mca as mca
from petsc_mca.dynamics.methods import EXPLICIT, IMPLICIT
from tests.support import approx

pytestmark = pytest.mark.collective
START = np.array([[0.02], [0.06]])
TIMES, VOLTS = [0, 1e-4, 2e-4], [[0], [0.4], [0]]
RIGHT = START + 2e-4 * 4000 / 0.4 * (np.exp(0.4) - np.exp(0.16) * (1 + 0.4 - 0.16))


def triangle(**options):
    return mca.transient(mca.Crossbar(mca.Yakopcic(START), 0, 0), TIMES, VOLTS, options=options)


def volatile(state):
    def rate(v, state):
        return 1e6 * (v * (1 - state) - state)

    return mca.Custom(lambda v, state: 1e-4 * (state + 0.01) * v, state=state, rate=rate)


@pytest.mark.parametrize("name", EXPLICIT + IMPLICIT)
def test_each_type_with_fixed_steps(name):
    result = triangle(ts_type=name, ts_dt=2e-6, ts_adapt_type="none")
    assert_allclose(result.state, RIGHT, 0, 1e-4)
    assert 100 <= result.steps <= 102


@pytest.mark.parametrize("name", ["rk", "bdf", "rosw", "arkimex", "cn", "theta", "alpha"])
def test_a_given_step_is_only_the_first_try(name):
    assert_allclose(triangle(ts_type=name, ts_dt=1e-4).state, RIGHT, 0, 1e-4)


@pytest.mark.parametrize(
    "options", [{"ts_atol": 0}, {"ts_rtol": 0}, {"ts_atol": 0, "ts_rtol": 1e-7}]
)
def test_a_tolerance_of_zero_leaves_the_error_control_on(options):
    assert_allclose(triangle(**options).state, RIGHT, 0, 1e-5)


def test_a_last_time_ends_the_waveform():
    with pytest.warns(mca.CrossbarWarning, match="ends the waveform at 5e-05 s"):
        result = triangle(ts_max_time=5e-5)
    assert result.times.tolist() == [0, 5e-5] and len(result.output_currents) == 2
    assert_allclose(result.state, START + np.exp(0.2) - np.exp(0.16) * 1.04, 0, 1e-5)
    assert_allclose(triangle(ts_max_time=1.0).state, RIGHT, 0, 1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ts_type": "mimex"}, "those that are tested here: rk"),
        ({"ts_type": "discgrad"}, "those that are tested"),
        ({"ts_rtol": -1}, "not negative"),
        ({"ts_atol": "tight"}, "must be a number"),
        ({"ts_dt": 0}, "above 0"),
        ({"ts_max_time": 0}, "after the start"),
        ({"ts_init_time": 1e-5}, "the waveform has the times"),
        ({"ts_rk_type": "7x"}, "PETSc cannot use"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(mca.InputError, match=message):
        triangle(**options)


@pytest.mark.parametrize("name", [None, "rosw", "arkimex", "bdf"])
@pytest.mark.parametrize("more", [{}, {"pc_type": "mca"}], ids=str)
def test_a_volatile_cell_takes_few_steps(name, more):
    options = {"ts_max_steps": 150, **more} | ({"ts_type": name} if name else {})
    result = mca.transient(
        mca.Crossbar(volatile([[0.499]] * 2), 0, 0), [0, 1], 1.0, options=options
    )
    assert_allclose(result.state, 0.5, 0, 1e-6)
    assert result.energy == approx(2 * 0.51e-4, 1e-5)


def test_one_that_follows_a_ramp_behind_its_driver():
    crossbar = mca.Crossbar(volatile([[0.0]]), 0, 0, r_left=2e4)
    result = mca.transient(crossbar, [0, 1], [[0], [2.02]])  # 1 V is left for a state of 0.5
    assert_allclose(result.state, 0.5, 0, 1e-5)
    assert result.steps < 400


def test_ten_years_of_retention():
    device = mca.Memdiode([[0.9, 0.0]], t0s=1.796e6, v0s=0.0899, t0r=132.0, v0r=0.1905)
    times = np.array([0, 100, 3.156e8])
    result = mca.transient(mca.Crossbar(device), times, cells=[(0, 0)])
    final = 132 / (132 + 1.796e6)
    expected = final + (0.9 - final) * np.exp(-times * (1 / 132 + 1 / 1.796e6))
    assert_allclose(result.cell_states[:, 0], expected, 0, 1e-6)
    assert result.steps < 100


def test_a_state_slides_along_a_jump_of_its_rate():
    cell = mca.Custom(
        lambda v, state: 1e-5 * state * v,
        state=[[0.0]],
        rate=lambda v, state: np.where(state < v, 1e6, -1e6),
    )
    result = mca.transient(mca.Crossbar(cell, 0, 0), [0, 1, 2], [[0], [0.8], [0.3]])
    assert_allclose(result.state, 0.3, 0, 1e-5)
    assert result.energy == approx(1e-5 * (0.8**3 / 4 + (0.8**4 - 0.3**4) / 2), 1e-3)
    assert result.steps < 500
