"""Transients against published check values, closed forms, SciPy's integrator and ngspice."""

import dataclasses
import json
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

import petsc_mca as mca
from petsc_mca.runtime.petsc import PETSc
from petsc_mca.spice.transient import printed_states
from tests import reference
from tests.ngspice import ngspice_output
from tests.support import approx

pytestmark = pytest.mark.collective
RANDOM = np.random.default_rng(0)
STATE, LOTS = RANDOM.uniform(0.05, 0.95, (4, 3)), RANDOM.random((4, 3))
FIT = {"a1": 7e-5, "a2": 7e-5, "b": 1.9, "vp": 0.4, "vn": 0.3, "ap": 1, "an": 1}
YAKOPCIC = mca.Yakopcic(STATE, **FIT, xp=0.9, xn=0.7, alpha_p=3, alpha_n=8)
MEMDIODE = mca.Memdiode(STATE, rs_on=60, t0r=50.0, v0r=0.1)
STANFORD = mca.Stanford(0.1e-9 + 1.6e-9 * STATE)

# The device, the range of its states, and a pulse's height and width.
CASES = {
    "yakopcic": (YAKOPCIC, 1, 1.2, 0.2),
    "memdiode": (MEMDIODE, 1, 1.6, 2e-5),
    "stanford": (STANFORD, 1.6e-9, 1.6, 1e-7),
    "selector": (mca.Series(YAKOPCIC, mca.SinhSelector(1e-6, 0.1)), 1, 1.8, 0.2),
    "resistor": (mca.Series(STANFORD, 2e3), 1.6e-9, 2.2, 1e-6),
    "gate": (mca.Gated(MEMDIODE, 1e3, columns=[1, 0, 1]), 1, 1.8, 2e-5),
    "stuck": (
        mca.Stuck(YAKOPCIC, LOTS < 0.3, LOTS > 0.8, on=mca.Yakopcic(1.0, **FIT)),
        1,
        1.2,
        0.2,
    ),
}


def alone(device):
    return mca.Crossbar(device, 0, 0)


def there_and_back(crossbar, height, width):
    """Set one cell under V/2 with edges, and then reset it in steps."""
    circuit, sources = mca.bias_circuit(crossbar, (0, 2), height)
    times = width * np.array([0, 0.2, 1.2, 1.4, 1.4, 2, 2])
    return circuit, times, {k: np.outer([0, 1, 1, 0, -1, -1, 0], v) for k, v in sources.items()}


@pytest.mark.slow
def test_yakopcic_check_values():
    times = np.linspace(0, 0.01, 501)  # 100 Hz, whose chords lose 1.3e-5 of the voltage
    crossbar = alone(mca.Series(mca.Yakopcic([[0.11]]), 50.0))
    result = mca.transient(
        crossbar, times, 0.5 * np.sin(200 * np.pi * times)[:, None], cells=[(0, 0)]
    )
    assert_allclose(result.cell_states[[50, 100, 500], 0], [0.238057, 0.711277, 0.093196], 0, 5e-5)


@pytest.mark.parametrize(
    ("gap", "volts", "seconds"), [(1.7e-9, 2, 6.681e-6), (0.1e-9, -1.5, 159.0e-9)]
)
def test_stanford_check_values(gap, volts, seconds):
    """The gap passes 1 nm within the last digit of the given time."""
    digit = 10.0 ** np.floor(np.log10(seconds) - 3)
    crossbar = alone(mca.Stanford([[gap]], g0=0.27505e-9))
    times = [0, seconds - digit / 2, seconds + digit / 2, 100 * seconds]
    gaps = mca.transient(crossbar, times, volts, cells=[(0, 0)]).cell_states[:, 0]
    assert (gaps[1] - 1e-9) * (gaps[2] - 1e-9) < 0
    assert 0.1e-9 <= gaps[3] <= 1.7e-9 and (volts < 0 or gaps[3] == approx(0.1e-9, 2e-5))


def test_a_memdiode_relaxes_exponentially_and_a_long_pulse_is_not_stiff():
    volts = np.array([-1.0, 1.0, 1.2, 3.0])
    result = mca.transient(alone(mca.Memdiode(STATE)), [0, 1e-3], volts)
    left = np.exp(-1e-3 * np.exp(volts / 0.09789) / 120.2042)[:, None]
    assert_allclose(result.state, 1 - (1 - STATE) * left, 0, 2e-6)
    assert result.steps < 80


@pytest.mark.parametrize(("before", "after"), [(0, 3e8), (2.0**20, 0), (2.0**13, 1e4)])
def test_a_nanosecond_pulse_among_long_rests(before, after):
    width = 2.0**-30  # which the times hold exactly
    times = np.cumsum([0, before, 0, width, 0, after])
    device = mca.Memdiode(STATE, t0s=1e18, v0s=0.025)  # which keeps its state at rest
    result = mca.transient(alone(device), times, np.outer([0, 0, 1, 1, 0, 0], [1.55]))
    left = np.exp(-width * np.exp(1.55 / 0.025) / 1e18)
    assert 0.1 < left < 0.9
    assert_allclose(result.state, 1 - (1 - STATE) * left, 0, 1e-6)


def test_a_ramp_after_a_long_rest_has_its_voltages_and_a_failure_its_time():
    times, volts = [0, 2.0**20, 2.0**20 + 2.0**-30], [[0], [0], [1]]

    def cells(rate):
        return alone(mca.Custom(lambda v, state: state * v, state=STATE / 2, rate=rate))

    result = mca.transient(cells(lambda v, state: 2.0**30 * v**2), times, volts)
    assert_allclose(result.state, STATE / 2 + 1 / 3, 0, 1e-6)
    with pytest.raises(mca.ConvergenceError, match="at 1048576 s"):
        mca.transient(cells(lambda v, state: np.where(v > 0.5, np.nan, 0)), times, volts)


def test_outputs_energy_and_the_final_circuit_against_scipy():
    circuit, times, sources = there_and_back(mca.Crossbar(YAKOPCIC, 200, 300), 1.2, 0.2)
    result = mca.transient(circuit, times, **sources, cells=[(0, 2), (-1, 0)])

    def steady(state, edges):
        return reference.solve(circuit, reference.yakopcic(state, 7e-5, 7e-5, 1.9), **edges)

    def derivative(time, y, k):
        edges = {
            name: v[k] + (v[k + 1] - v[k]) * (time - times[k]) / np.diff(times)[k]
            for name, v in sources.items()
        }
        x = y[:-1].reshape(4, 3)
        found = steady(x, edges)
        v = found.word_line_voltages - found.bit_line_voltages
        g = np.select([v > 0.4, v < -0.3], [np.exp(v) - np.exp(0.4), np.exp(0.3) - np.exp(-v)])
        up = np.where(x >= 0.9, np.exp(-3 * (x - 0.9)) * (1 - x) / 0.1, 1)
        down = np.where(x <= 0.3, np.exp(8 * (x - 0.3)) * x / 0.3, 1)
        power = edges["left"] @ found.left_currents - edges["bottom"] @ found.output_currents
        return np.append(g * np.where(v >= 0, up, down), 1e4 * power)

    y = np.append(STATE, 0)
    for k in np.flatnonzero(np.diff(times)):
        y = solve_ivp(derivative, times[k : k + 2], y, args=(k,), rtol=1e-7, atol=1e-7).y[:, -1]
        there = steady(y[:-1].reshape(4, 3), {name: v[k + 1] for name, v in sources.items()})
        assert_allclose(result.output_currents[k + 1], there.output_currents, 0, 1e-8)
        across = there.word_line_voltages - there.bit_line_voltages
        assert_allclose(result.cell_voltages[k + 1], across[[0, 3], [2, 0]], 0, 1e-5)
    assert_allclose(result.state, y[:-1].reshape(4, 3), 0, 2e-5)
    assert result.energy == approx(y[-1] / 1e4, 1e-4)
    after = mca.solve(result.crossbar, 0.3).output_currents
    reference.assert_close(after, steady(result.state, {"left": 0.3}).output_currents)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_arrays_against_ngspice(name, comm):
    device, span, height, width = CASES[name]
    circuit, times, sources = there_and_back(mca.Crossbar(device, 20, 30), height, width)
    before = STATE if span == 1 else STANFORD.gap
    text = mca.netlist(circuit, times=times, **sources)
    expected = comm.bcast(printed_states(ngspice_output(text), before) if comm.rank == 0 else None)
    found = mca.transient(circuit, times, **sources).state
    assert_allclose(found, expected, 0, 1e-4 * span)
    assert np.abs(found - before).max() > 0.05 * span
    if name == "stuck":
        assert_array_equal(found[(LOTS < 0.3) | (LOTS > 0.8)], STATE[(LOTS < 0.3) | (LOTS > 0.8)])


def test_floating_lines_and_broken_wires_against_ngspice(comm):
    wires = np.where(LOTS > 0.9, np.inf, 50 * STATE)
    circuit, sources = mca.bias_circuit(mca.Crossbar(YAKOPCIC, 20, wires), (1, 1), 1.5, "floating")
    text = mca.netlist(circuit, times=[0, 0.1], **sources)
    expected = comm.bcast(printed_states(ngspice_output(text), STATE) if comm.rank == 0 else None)
    assert_allclose(mca.transient(circuit, [0, 0.1], **sources).state, expected, 0, 1e-4)


class Drift:
    """A resistor whose state drifts with the voltage, between 1 and 3."""

    state_range = (1, 3)

    def __init__(self, state):
        self.state, self.shape = state, state.shape

    def curve(self, rows):
        return lambda v: (1e-5 * self.state[rows] * v, 1e-5 * self.state[rows])

    def rate(self, rows):
        return lambda v: 2 * v


def test_models_of_ones_own_stop_at_the_ends_of_their_range():
    volts, start = np.array([-2, -0.01, 0.01, 2]), 1 + 2 * STATE
    result = mca.transient(alone(Drift(start)), [0, 1, 1, 1.1], np.outer([1, 1, -1, -1], volts))
    expected = np.clip(start + 2 * volts[:, None], 1, 3) - 0.2 * volts[:, None]
    assert_allclose(result.state, expected, 0, 1e-5)
    assert_array_equal(result.crossbar.device.state, result.state)
    own = mca.Custom(
        lambda v, state, k: 1e-5 * state * v,
        state=STATE,
        k=3.0,
        rate=lambda v, state, k: -k * v * state,
    )
    result = mca.transient(alone(mca.Series(own, 0.0)), [0, 1], 0.5)
    assert_allclose(result.state, STATE * np.exp(-1.5), 0, 1e-6)
    assert result.energy == approx(0.25e-5 * STATE.sum() * -np.expm1(-1.5) / 1.5, 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"ts_rtol": 1e-3}, 1e-2),
        ({"ts_rk_type": "3bs"}, 1e-4),
        ({"ts_type": "rosw"}, 1e-4),
        ({"ts_type": "bdf", "ts_rtol": 1e-5}, 1e-3),
        ({"ts_type": "cn", "ts_rtol": 1e-5}, 1e-3),
        ({"ts_type": "euler", "ts_dt": 1e-5}, 1e-2),
        ({"ts_type": "euler", "ts_time_step": 1e-5}, 1e-2),
        ({"ksp_type": "cg", "pc_type": "jacobi"}, 1e-5),
    ],
    ids=str,
)
def test_options(options, error):
    crossbar = mca.Crossbar(mca.Memdiode(STATE), 100, 100)
    usual, other = (
        mca.transient(crossbar, [0, 5e-4, 1e-3], [[1.2], [1.3], [0]], options=o)
        for o in ({}, options)
    )
    assert_allclose(other.state, usual.state, 0, error)
    assert other.solves != usual.solves or "ksp_type" in options
    assert not any(name.startswith("ts_") for name in PETSc.Options().getAll())


def test_a_failure_has_its_time_on_all_ranks():
    def rate(voltage, state):
        return np.where((voltage > 0.5) & (state == STATE[3, 2]), np.nan, 0.0)

    crossbar = alone(mca.Custom(lambda v, state: state * v, state=STATE, rate=rate))
    with pytest.raises(mca.ConvergenceError, match=r"the rate of cell \(3, 2\)") as failure:
        mca.transient(crossbar, [0, 2, 3], [[0], [0], [1]])
    assert 2.5 <= float(re.match(r"at (\S+) s", str(failure.value))[1]) <= 3
    for options, words in ({"ts_max_steps": 2}, "limit of steps"), ({"snes_max_it": 1}, "Newton"):
        with pytest.raises(mca.ConvergenceError, match=rf"at \S+ s, .*{words}"):
            mca.transient(mca.Crossbar(YAKOPCIC, 500, 500), [0, 1], 2.0, options=options)


def test_progress_counts_each_interval_alike(comm, capsys, monkeypatch):
    monkeypatch.setattr("petsc_mca.progress._QUIET_SECONDS_IN_LOG", 1e-9)
    always = property(lambda _: 0, lambda *_: None)
    monkeypatch.setattr("petsc_mca.progress._Log.mininterval", always, raising=False)
    mca.transient(alone(YAKOPCIC), [0, 1e3, 1e3 + 1])
    shares = re.findall(r"(\d+)% of the waveform", capsys.readouterr().err)
    assert shares == ["50", "100"] * (comm.rank == 0)


@pytest.mark.parametrize(
    ("device", "arguments", "message"),
    [
        (mca.Linear(STATE), {}, "Linear has no dynamics"),
        (mca.Series(mca.SinhSelector(), YAKOPCIC), {}, "first in any Series"),
        (mca.Custom(lambda v, state: state * v, state=STATE), {}, "has no dynamics"),
        (mca.Variation(normal=0.1).sample(YAKOPCIC, 0), {}, "spread in the model's own parameters"),
        (mca.Stanford(3e-9 * STATE), {}, "the range in which it moves"),
        (YAKOPCIC, {"times": [0, 2, 1]}, r"must not fall, but times\[2\]"),
        (YAKOPCIC, {"times": 1.0}, "a start, an end"),
        (YAKOPCIC, {"left": [0, 1]}, r"\(2, 1\) for all lines alike"),
        (YAKOPCIC, {"cells": [(4, 0)]}, "outside"),
        (YAKOPCIC, {"options": {"ts_type": "euler"}}, "give -ts_dt"),
        (YAKOPCIC, {"options": {"ts_type": "leapfrog"}}, "one of those that are tested"),
    ],
)
def test_bad_input(device, arguments, message):
    with pytest.raises(mca.InputError, match=message):
        mca.transient(mca.Crossbar(device), **{"times": [0, 1]} | arguments)


def test_saved_runs_keep_the_dynamics_and_need_version_2_only_for_them(shared_tmp_path):
    for version, device in (1, mca.Memdiode(STATE)), (2, MEMDIODE):
        folder = shared_tmp_path / str(version)
        mca.save(mca.solve(mca.Crossbar(mca.Series(device, 10.0)), 0.2), folder)
        assert json.loads((folder / "run.json").read_text())["format_version"] == version
        loaded = mca.load(folder).crossbar
        assert dataclasses.replace(loaded.device.device, state=0.0).t0r == device.t0r
        original = dataclasses.replace(loaded, device=mca.Series(device, 10.0))
        assert_array_equal(*(mca.transient(c, [0, 1e-3], -1.0).state for c in (loaded, original)))
