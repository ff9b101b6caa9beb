"""What every model promises, and each one's equation."""

import math
from dataclasses import replace

import numpy as np
import pytest

import petsc_mca as mca
from petsc_mca.devices.parameters import LazyArray
from petsc_mca.devices.wrappers import memory_device, state_field, with_state
from tests.ngspice import CONDUCTANCE, DEVICES, LINEAR, LOTS, SHAPE, STATE

ALL = slice(0, SHAPE[0])
VOLTAGE = np.random.default_rng(2).uniform(-1, 1, SHAPE)
MODELS = {**DEVICES, "custom": mca.Custom(lambda v, state: state**2 * np.sinh(v), state=STATE)}
each_model = pytest.mark.parametrize("device", MODELS.values(), ids=MODELS)


def current(device, voltage=VOLTAGE):
    return device.curve(ALL)(np.broadcast_to(voltage, SHAPE))[0]


def lazy(array):
    return LazyArray(array.shape, lambda rows: array[rows])


@each_model
def test_the_slope_is_the_derivative(device):
    expected = (current(device, VOLTAGE + 1e-6) - current(device, VOLTAGE - 1e-6)) / 2e-6
    np.testing.assert_allclose(device.curve(ALL)(VOLTAGE)[1], expected, rtol=1e-6, atol=1e-20)


@each_model
def test_the_sensitivity_is_the_derivative_by_the_state(device):
    state = getattr(memory_device(device), state_field(device))
    up, down = (current(with_state(device, state * (1 + step))) for step in (1e-5, -1e-5))
    error = device.sensitivity(ALL)(VOLTAGE) * state - (up - down) / 2e-5
    assert (np.abs(error) <= 1e-7 * np.abs(up)).all()


@each_model
@pytest.mark.parametrize("voltage", [0.0, 1e-14, -1e-14, 1e-200])
def test_tiny_voltages_keep_their_relative_accuracy(device, voltage):
    slope = device.curve(ALL)(np.full(SHAPE, math.copysign(1e-13, voltage)))[1]
    np.testing.assert_allclose(current(device, voltage), slope * voltage, rtol=1e-9)


@each_model
def test_a_lazy_block_of_rows_is_part_of_the_whole(device):
    state = getattr(memory_device(device), state_field(device))
    block = with_state(device, lazy(state)).curve(slice(2, 4))(VOLTAGE[2:4])
    for part, whole in zip(block, device.curve(ALL)(VOLTAGE), strict=True):
        np.testing.assert_allclose(part, whole[2:4], rtol=1e-9)


@pytest.mark.collective
@pytest.mark.parametrize("name", ["table", "1T1R rows", "1T1R cells", "stuck", "custom"])
def test_any_number_of_ranks_gives_the_same_currents(name):
    from mpi4py import MPI

    crossbar = mca.Crossbar(MODELS[name])
    alone = mca.solve(crossbar, left=VOLTAGE[:, 0], comm=MPI.COMM_SELF).output_currents
    together = mca.solve(crossbar, left=VOLTAGE[:, 0]).output_currents
    assert np.abs(together - alone).max() < 1e-6 * np.abs(alone).max()


def test_the_memdiode_solves_its_implicit_equation():
    found = current(mca.Memdiode(STATE, alpha_on=40.0, rs_on=100.0, beta=0.7), 3 * VOLTAGE)
    i0, alpha, rs = 1.8e-6 + (9.576e-5 - 1.8e-6) * STATE, 1 + 39 * STATE, 30 + 70 * STATE
    u = 3 * VOLTAGE - found * rs
    np.testing.assert_allclose(
        found, i0 * (np.exp(0.7 * alpha * u) - np.exp(-0.3 * alpha * u)), 1e-12
    )


def test_the_stanford_equation_and_its_unit():
    expected = 61.4e-6 * math.exp(-1 / 0.275) * np.sinh(VOLTAGE / 0.43)
    np.testing.assert_allclose(current(mca.Stanford(1e-9)), expected, rtol=1e-14)
    with pytest.raises(mca.InputError, match="in metres"):
        mca.Stanford(0.5)


@pytest.mark.parametrize("swap", [False, True])
@pytest.mark.parametrize("v0", [0.3, 0.026, 1e-3])
@pytest.mark.parametrize("kind", [mca.SinhSelector, mca.DiodeSelector])
def test_series_is_accurate_to_rounding_over_many_decades(kind, v0, swap):
    """Start from the selector's voltage, for which the cell's voltage is explicit."""
    random, shape = np.random.default_rng(3), (40, 100)
    g, i0 = 10.0 ** random.uniform(-10, 2, shape), 10.0 ** random.uniform(-18, -3, shape)
    x = random.choice([-1, 1], shape) * 10.0 ** random.uniform(-12, 1.4, shape)
    expected = i0 * (np.sinh(x) if kind is mca.SinhSelector else np.expm1(x))
    parts = [mca.Linear(g), kind(i0, v0)]
    device = mca.Series(*(parts[::-1] if swap else parts))
    found, slope = device.curve(slice(0, 40))(expected / g + v0 * x)
    np.testing.assert_allclose(found, expected, rtol=2e-14)
    assert (slope > 0).all()


def test_series_with_open_shorted_and_saturated_parts():
    diode, volts = mca.DiodeSelector(), np.array([[-30.0, -3.0, 0.0, 3.0, 30.0, 1e-9]] * 5)
    for device in mca.Series(mca.Linear(0.0), diode), mca.Series(mca.Stanford(0.0), math.inf):
        assert not np.any(device.curve(ALL)(volts))
    assert not np.any(mca.Series(mca.Linear(0.0), math.inf).curve(ALL)(volts))
    np.testing.assert_allclose(current(mca.Series(diode, 0.0)), current(diode), rtol=1e-14)
    leaky = mca.Series(mca.DiodeSelector(1e-9), diode)
    np.testing.assert_allclose(current(leaky, -60.0), -1e-12, rtol=1e-14)
    np.testing.assert_allclose(current(mca.Series(diode, diode), 3.0), current(diode, 1.5), 1e-13)


def test_ohmic_parts_stay_linear():
    device = mca.Gated(mca.Series(LINEAR, mca.Linear(1e-3)), 500.0)
    assert device.linear and mca.Stuck(device, LOTS < 0.5, on=10.0).linear
    assert not mca.Stuck(device, LOTS < 0.5, on=mca.Yakopcic(1.0)).linear
    np.testing.assert_allclose(current(device), VOLTAGE / (1 / CONDUCTANCE + 1500), rtol=1e-14)


def test_gate_masks_on_a_square_array():
    device, volts = mca.Gated(mca.Linear(np.ones((2, 2))), 1.0), np.full((2, 2), 2.0)
    for masks, expected in [
        ({"rows": [1, 0]}, [[1, 1], [0, 0]]),
        ({"columns": [True, False]}, [[1, 0], [1, 0]]),
        ({"rows": [0, 1], "cells": lazy(np.eye(2))}, [[0, 0], [0, 1]]),
    ]:
        assert replace(device, **masks).curve(slice(0, 2))(volts)[0].tolist() == expected


def test_stuck_cells_ignore_their_state():
    device = mca.Stuck(LINEAR, lazy(LOTS < 0.2), lazy(LOTS > 0.8), on=100.0)
    conductance = np.select([LOTS < 0.2, LOTS > 0.8], [0.01, 0.0], CONDUCTANCE)
    np.testing.assert_allclose(current(device), conductance * VOLTAGE, rtol=1e-15)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: mca.Series(CONDUCTANCE, 1.0), "must be a device model"),
        (lambda: mca.Series(LINEAR, mca.SinhSelector), "call it"),
        (lambda: mca.Series(LINEAR, -1.0), "series resistance is negative"),
        (lambda: mca.Series(LINEAR, mca.SinhSelector(np.ones((2, 2)))), "shapes do not agree"),
        (lambda: mca.Series(mca.SinhSelector(), 1.0).sensitivity(ALL), "has no sensitivity"),
        (lambda: mca.Gated(LINEAR, 1.0, rows=[0, 3]), r"mask of shape \(5,\)"),
        (lambda: mca.Gated(LINEAR, 1.0, rows=range(5)), r"rows\[2\] is 2"),
        (lambda: mca.Gated(LINEAR, 1.0, cells=[1] * 5), r"mask of shape \(m, n\)"),
        (lambda: mca.Gated(LINEAR, 1.0, cells=lazy(LOTS)).curve(slice(2, 3)), r"cells\[2, 0\]"),
        (lambda: mca.Stuck(LINEAR, LOTS < 0.5), "needs `on`"),
        (lambda: mca.Stuck(LINEAR, LOTS < 0.5, on=0.0), "stuck on: resistance is 0"),
        (lambda: mca.Stuck(LINEAR, LOTS < 2, LOTS < 2, on=1.0), r"\[0, 0\] is in both"),
        (lambda: mca.Memdiode(1.5), "state is 1.5"),
        (lambda: mca.DiodeSelector(v0=0), "v0 is 0"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(mca.InputError, match=message):
        build()


def test_the_rates_are_the_published_equations():
    v, x = 2 * VOLTAGE, STATE
    up = np.where(x >= 0.3, np.exp(0.3 - x) * (1 - x) / 0.7, 1) * (np.exp(v) - math.exp(0.16))
    down = np.where(x <= 0.5, np.exp(5 * (x - 0.5)) * x / 0.5, 1) * (math.exp(0.15) - np.exp(-v))
    expected = 4000 * np.select([v > 0.16, v < -0.15], [up, down])
    np.testing.assert_allclose(mca.Yakopcic(x).rate(ALL)(v), expected, 1e-12)
    expected = (1 - x) / (120.2042 * np.exp(-v / 0.09789)) - x / (50 * np.exp(v / 0.1))
    np.testing.assert_allclose(mca.Memdiode(x, t0r=50, v0r=0.1).rate(ALL)(v), expected, 1e-12)
    nm = 0.1 + 1.6 * x
    power = np.abs(v * 61.4e-6 * np.exp(-nm / 0.275) * np.sinh(v / 0.43))
    kt, z = 8.617333262e-5 * (298 + power * 0.23e-9 / 3.1825e-16), (16.5 - 1.25 * nm**3) * v / 20
    expected = -150 * (np.exp((z - 1.501) / kt) - np.exp((-z - 1.5) / kt))
    np.testing.assert_allclose(mca.Stanford(1e-9 * nm).rate(ALL)(v), expected, 1e-11)
