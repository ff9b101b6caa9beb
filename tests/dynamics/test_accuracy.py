"""The promise, on the waveforms and models that are hardest on it. Closed forms are the judges."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.optimize import brentq

import petsc_mca as mca
from tests.dynamics.sweep import errors_of
from tests.support import approx

pytestmark = pytest.mark.collective


@pytest.fixture(params=[None, pytest.param({"pc_type": "mca"}, marks=pytest.mark.slow)], ids=str)
def options(request):
    """A solver option leads to SNES, on all ranks."""
    return request.param


def run(device, times, volts, options=None, **more):
    crossbar = mca.Crossbar(device, 0, 0)
    return mca.transient(crossbar, times, np.array(volts, float)[:, None], options=options, **more)


@pytest.mark.parametrize(
    ("volts", "edge", "top", "count"),
    [(0.77, 1e-5, 0, 6), (0.55, 3e-6, 0, 60), (0.3, 1e-6, 1e-6, 200)],
)
def test_a_train_whose_edges_cross_a_threshold(volts, edge, top, count):
    times, heights = (
        np.cumsum(np.tile([edge, edge, top, edge], count)),
        np.tile([0, 1, 1, 0], count),
    )
    on_top = top * (np.exp(volts) - np.exp(0.16))
    on_edge = edge / volts * (np.exp(volts) - np.exp(0.16) * (1 + volts - 0.16))
    found = run(mca.Yakopcic([[0.01]]), times, volts * heights).state
    assert_allclose(found, 0.01 + count * 4000 * (on_top + 2 * on_edge), 0, 2e-5)


def joglekar(state):
    def current(v, state):
        return v / (100 * state + 16e3 * (1 - state))

    def rate(v, state):
        return 4e4 * current(v, state) * state * (1 - state)

    return mca.Custom(current, state=state, rate=rate)


def test_a_window_model_comes_back_from_within_1e_8_of_its_end(options):
    """Its state is a function of the flux."""
    times, volts = [0, 0.5, 1, 1.5, 2], [0, 1.06, 0, -1.06, 0]
    result = run(joglekar([[0.3], [0.2]]), times, volts, options, cells=[(0, 0)])
    assert 0 < 1 - result.cell_states[2, 0] < 1e-8
    assert_allclose(result.state, [[0.3], [0.2]], 0, 1e-5)


def test_also_from_its_lower_end_and_in_two_calls():
    there = run(joglekar([[0.3]]), [0, 1], [-15, -15])
    assert 0 < there.state[0, 0] < 1e-15
    back = mca.transient(there.crossbar, [0, 1], 15.0)
    assert_allclose(back.state, 0.3, 0, 1e-4)


def test_nearer_than_a_double_can_hold_there_is_a_warning():
    assert run(joglekar([[0.3]]), [0, 0.5, 1], [0, 1.5, 0]).state[0, 0] == approx(1, 1e-9)
    with pytest.warns(mca.CrossbarWarning, match="than a double can hold"):
        run(joglekar([[0.3]]), [0, 0.5, 1, 1.5, 2], [0, 1.5, 0, -1.5, 0])


@pytest.mark.parametrize(("start", "gain"), [(0.9, 1.0), (0.7, 2.0), (0.95, 0.4), (0.1, -1.0)])
def test_a_state_waits_at_its_end_until_the_ramp_turns(start, gain, options):
    cell = mca.Custom(
        lambda v, state: 1e-5 * v, state=[[start]] * 2, rate=lambda v, state: gain * v
    )
    found = run(cell, [0, 1], [1, -1], options).state
    assert_allclose(found, np.clip(start + gain / 4, 0, 1) - gain / 4, 0, 1e-5)


@pytest.mark.parametrize("read", [0.5, 0.7])
def test_the_energy_of_a_weak_slow_read_after_a_write(read, options):
    def power(volts):
        def drop(i):
            return 0.04 * np.arcsinh(i / 1e-12) + 2 * np.arcsinh(i / (2 * 9.576e-5)) + 30 * i

        return volts * brentq(lambda i: drop(i) - volts, 0, 1, xtol=1e-30, rtol=1e-14)

    cell = mca.Series(mca.Memdiode([[1.0]]), mca.SinhSelector(1e-12, 0.04))
    times = np.cumsum([0, 1e-7, 0, 1e-2, 1e-2])
    right = 1e-7 * power(2.5) + 2e-2 * quad(power, 0, read, epsabs=0)[0] / read
    assert run(cell, times, [2.5, 2.5, 0, read, 0], options).energy == approx(right, 1e-4)


def test_the_energy_of_a_long_read_of_an_erased_cell():
    """Its current is in proportion to the state, which would count if it stopped at 1e-6."""
    cell = mca.Custom(
        lambda v, state: 1e-4 * state * v,
        state=[[0.5]],
        rate=lambda v, state: np.minimum(v, 0) * state + np.maximum(v - 2, 0),
    )
    assert run(cell, [0, 50, 50, 1e5], [-1, -1, 1, 1]).energy == approx(0.5e-4, 1e-3)


def test_a_circuit_in_which_no_current_flows(options):
    crossbar = mca.Crossbar(mca.Yakopcic([[0.5, 0.5], [0.0, 0.0]]), r_bottom=np.inf)
    result = mca.transient(crossbar, [0, 1], [[0.0, 0.0], [0.1, -0.03]], options=options)
    assert result.steps < 5 and abs(result.energy) < 1e-12


def runaway(end, start=1e-3):
    """The state would be infinite at 1 / start, and is `end` at the time that is returned."""
    cell = mca.Custom(
        lambda v, state: 1e-5 * v, state=[[start]], rate=lambda v, state: v * state**2
    )
    return cell, [0, 1 / start - 1 / end], [1, 1]


def test_a_pulse_that_ends_in_a_runaway_is_run_again_more_finely():
    loose, usual = (run(*runaway(0.9), o) for o in ({"ts_rtol": 2e-7}, None))
    assert abs(loose.state[0, 0] - 0.9) > 1e-4
    assert_allclose(usual.state, 0.9, 0, 1e-4)


def test_one_that_no_tolerance_can_follow_has_a_warning():
    with pytest.warns(mca.CrossbarWarning, match="do not agree"):
        run(*runaway(0.9, start=1e-10))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 2, 3, 5, 6, 7, 8, 10, 11, 12, 13, 14, 115])
def test_the_start_of_the_sweep(seed, comm):
    of_states, of_energy, has_warned = errors_of(seed, comm)
    assert of_states <= 1e-4 and of_energy <= 1e-3 and not has_warned
