import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator

import petsc_mca as mca
from tests.ngspice import STATE, assert_same_currents, ngspice

VOLTS = np.array([-1, -0.7, -0.2, 0, 0.1, 0.15, 0.6, 1])
AMPS = 1e-6 * np.array([[-3, -1, -1, 0, 0.1, 2, 2.1, 9], [-40, -9, -2, 0, 5, 6, 30, 31]])
FALLING = (
    [0.2, 0.4, 0.5, 0.7, 1.0],
    [[1e-6, 2e-6, 3e-6, 4e-6, 5e-6], [1e-4, 3e-4, 2e-4, 1e-5, 4e-4]],
)


def sweep(table, volts):
    return [values[0] for values in table.curve(slice(0, 1))(np.array([volts], dtype=float))]


def test_it_passes_through_the_points_and_is_linear_between_states():
    for state, expected in (2, AMPS[0]), (6, AMPS[1]), (3, [0.75, 0.25] @ AMPS):
        np.testing.assert_allclose(sweep(mca.Table(state, VOLTS, AMPS, [2, 6]), VOLTS)[0], expected)


def test_it_is_scipys_monotone_cubic_between_the_inner_points():
    volts = np.linspace(-0.7, 0.6, 200)
    expected = PchipInterpolator(VOLTS, AMPS[0])(volts)
    np.testing.assert_allclose(sweep(mca.Table(0, VOLTS, AMPS), volts)[0], expected, rtol=1e-11)


@pytest.mark.parametrize("state", [0, 0.3, 1])
def test_it_never_falls_where_the_points_do_not(state):
    table = mca.Table(state, VOLTS, AMPS)
    assert np.diff(sweep(table, np.linspace(-2, 2, 4001))[0]).min() >= 0
    assert table.convergence_hint is None


def test_beyond_the_points_it_follows_the_last_chord_or_stays_level():
    np.testing.assert_allclose(sweep(mca.Table(1, VOLTS, AMPS), [-1.3, 1.4])[0], [-71e-6, 32e-6])
    np.testing.assert_allclose(sweep(mca.Table(0, [1, 2], [5, 3]), [-9, 9]), [[-3, 3], [0, 0]])


def test_sweeps_of_one_polarity_falling_order_or_with_a_rounded_zero():
    volts = np.arange(-0.3, 0.35, 0.1)
    assert 0 not in volts
    for points in volts, volts[::-1], volts[4:], volts[:3], np.array([0.5]):
        found = sweep(mca.Table(0.7, points, 2 * points), [-1, -0.05, 0, 0.25])[0]
        np.testing.assert_allclose(found, [-2, -0.1, 0, 0.5])


def test_a_falling_branch_is_named_through_wrappers():
    table = mca.Table(1.0, *FALLING)
    hint = mca.Series(table, 10.0).convergence_hint
    assert "falling branch from -0.7 V to -0.4 V and from 0.4 V to 0.7 V at state 1" in hint


def test_a_falling_branch_solves_behind_small_wires():
    crossbar = mca.Crossbar(mca.Table(STATE, *FALLING))
    left = [0.3, 0.45, 0.6, 0.65, 0.9]
    solution = mca.solve(crossbar, left=left, options={"mca_accuracy": 1e-9})
    assert_same_currents(solution, ngspice(crossbar, left=left))


def test_a_failure_on_a_falling_branch_names_it():
    crossbar = mca.Crossbar(mca.Table(STATE, *FALLING), 200.0, 200.0)
    with pytest.raises(mca.ConvergenceError, match="falling branch"):
        mca.solve(crossbar, left=0.6, options={"snes_max_it": 1})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0, VOLTS, AMPS + 1e-9), "1e-09 A at 0 V.*subtract the instrument's offset"),
        ((0, VOLTS, np.abs(AMPS)), "at -1 V.*restore the sign"),
        ((0, [0, 1, 2, 1], [0, 1, 2, 1.5]), "turn back at 2 V"),
        ((0, [1, 1], [1, 1]), "repeat"),
        ((0, [0], [0]), "other than 0"),
        ((0, VOLTS, AMPS.T), "one row of currents for each state"),
        ((0, [1, np.nan], [1, 2]), r"voltages\[1\] is NaN"),
        ((0, VOLTS, AMPS, [1, 0]), "states must rise"),
        ((0, VOLTS, AMPS, [0, 1, 2]), "has 2 curves"),
        ((1.5, VOLTS, AMPS), "between 0 and 1"),
    ],
)
def test_bad_tables(arguments, message):
    with pytest.raises(mca.InputError, match=message):
        mca.Table(*arguments)
