"""ngspice runs all of a waveform, and all cells, or says that it has not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import petsc_mca as mca
from petsc_mca import room
from petsc_mca.circuit.waveform import pulse_train
from petsc_mca.spice import clock
from petsc_mca.spice.transient import printed_states
from tests.ngspice import ngspice_output

START = np.array([[0.1]])


def train(width, edge, pause, count):
    """Return a netlist, and the closed form of its final state."""
    times, heights = pulse_train(width, edge, pause, count)
    speed = 0.1 / (width * count)
    crossbar = mca.Crossbar(mca.Yakopcic(START, ap=speed), 0, 0)
    each = width * (np.e - np.exp(0.16)) + 2 * edge * (np.e - np.exp(0.16) * 1.84)
    return mca.netlist(crossbar, heights[:, None], times=times), START + speed * count * each


@pytest.mark.parametrize(("edge", "pause"), [(0, 1e-8), (0, 1e-2), (0, 1), (1e-9, 1e-3), (1e-9, 1)])
def test_short_pulses_between_long_pauses(edge, pause):
    text, right = train(1e-8, edge, pause, 3)
    assert_allclose(printed_states(ngspice_output(text), START), right, 0, 1e-4)


def test_a_state_drifts_in_a_pause_that_is_shortened():
    times, volts = np.cumsum([0, 100, 0, 1e-7, 0, 50]), np.array([0, 0, 2, 2, 0, 0])
    text = mca.netlist(mca.Crossbar(mca.Memdiode(START), 0, 0), volts[:, None], times=times)
    assert "V(pace)" in text
    right = 1 - 0.9 * np.exp(-(150 + 1e-7 * np.exp(2 / 0.09789)) / 120.2042)
    assert_allclose(printed_states(ngspice_output(text), START), right, 0, 1e-4)


def test_a_skipped_corner_is_no_result(monkeypatch):
    monkeypatch.setattr(clock, "_NEAREST", 0.0)
    output = ngspice_output(train(1e-8, 0, 1, 5)[0], status=1)
    with pytest.raises(mca.InputError, match="skipped corners"):
        printed_states(output, START)


def test_a_memdiode_drifts_behind_a_gate_that_is_off():
    start = np.full((1, 2), 0.2)
    crossbar = mca.Crossbar(mca.Gated(mca.Memdiode(start), 1e3, columns=[1, 0]))
    found = printed_states(ngspice_output(mca.netlist(crossbar, 0.1, times=[0, 10])), start)
    assert_allclose(found[0, 1], 1 - 0.8 * np.exp(-10 / 120.2042), 0, 1e-5)


@pytest.mark.parametrize(
    "device",
    [
        mca.Yakopcic([[0.5, 0.5]], ap=3e5, an=3e5, eta=[[1, -1]]),
        mca.Stanford([[0.5e-9, 1.2e-9]], f_min=4.5e9),
        mca.Custom(
            lambda v, state: v / state,
            state=[[2e3, 3e3]],
            rate=lambda v, state: 4e8 * v,
            state_range=(1.5e3, 4e3),
        ),
    ],
    ids=["eta", "f_min", "state_range"],
)
def test_directions_least_fields_and_ranges(device):
    crossbar, before = (
        mca.Crossbar(device),
        np.asarray(getattr(device, "gap", None) if hasattr(device, "gap") else device.state),
    )
    ours = mca.transient(crossbar, [0, 1e-6], -1.5).state
    theirs = printed_states(ngspice_output(mca.netlist(crossbar, -1.5, times=[0, 1e-6])), before)
    assert_allclose(theirs, ours, 2e-4)
    assert not np.allclose(ours, before, 0.05, 0)


def test_what_memory_cannot_hold_is_refused_at_once(monkeypatch):
    monkeypatch.setattr(room, "memory_pools", lambda: {"node": 2**34})
    crossbar, left = mca.gallery.make("typical", 20_000)
    with pytest.raises(mca.InputError, match=r"20000 x 20000 array needs at least .* GiB"):
        mca.netlist(crossbar, left)
    with pytest.raises(mca.InputError, match="a train of 1,000,000,000 pulses needs at least"):
        pulse_train(1e-6, 0, 1e-6, 10**9)
