"""Gate-driven arrays against a separately stamped matrix, ngspice and CrossSim."""

import dataclasses
import json
import pickle
from functools import partial

import numpy as np
import pytest
from mpi4py import MPI
from numpy.testing import assert_allclose, assert_array_equal

import petsc_mca as mca
from petsc_mca.devices.wrappers import memory_device, state_field, with_state
from tests import reference
from tests.circuits import log_uniform
from tests.curves import curve_of
from tests.formulas import in_python
from tests.ngspice import CONDUCTANCE, CURVES, DEVICES, LINEAR, SHAPE, STATE, SWEEP, ngspice
from tests.support import shared_file, shared_out
from tests.sweep import cubic, devices

pytestmark = pytest.mark.collective
GATES = np.array([[1, 0, 1, 1, 0], [0, 0, 0, 0, 1], [1, 1, 1, 1, 1], [0, 0, 0, 0, 0]])
SUPPLY = np.array([0.8, 0.5, -0.6, 0.0, 0.3, 0.7])
MODELS = DEVICES | {
    "table": mca.Table(STATE, SWEEP, CURVES[:2]),
    "custom": mca.Custom(cubic, conductance=CONDUCTANCE),
    "in Python": mca.Custom(in_python(cubic), conductance=CONDUCTANCE),
}


def in_doubles(device):
    return lambda v: tuple(np.asarray(part, float) for part in curve_of(device)(v))


def wired(device, end):
    return mca.GateDriven(device, 30.0, 70.0, np.linspace(0, 500, 6), 200.0, end)


@pytest.mark.slow
@pytest.mark.parametrize("end", ["top", "bottom"])
@pytest.mark.parametrize("name", MODELS)
def test_every_field(name, end):
    array = wired(MODELS[name], end)
    found = array.solve(GATES, SUPPLY)
    solve = partial(reference.solve_gate_driven, array, in_doubles(array.device), voltage=SUPPLY)
    for k, expected in enumerate(shared_out(solve, GATES)):
        for field, values in vars(expected).items():
            assert_allclose(
                getattr(found, field)[k], values, 1e-8, 1e-11 * np.abs(values).max() + 1e-20
            )


@pytest.mark.parametrize(
    "wires", [(30, 70, 100, 200, "top"), (0, 70, 0, 0, "bottom"), (0, 0, 0, 50, "top")]
)
@pytest.mark.parametrize("name", ["linear", "memdiode", "diode selector"])
def test_ngspice(name, wires):
    array = mca.GateDriven(DEVICES[name], *wires)
    for gates in GATES[0], GATES:
        expected = ngspice(array, gates=gates, voltage=SUPPLY).bottom
        assert_allclose(array.solve(gates, SUPPLY).output_currents, expected, 1e-6, 1e-17)


def test_crosssim():
    for case in json.loads(shared_file("crosssim-gate-driven.json").read_text()):
        wires = {name: value for name, value in case.items() if name.startswith("r_")}
        array = mca.GateDriven(mca.Linear.from_resistance(case["resistance"]), **wires)
        found = array.solve(case["gates"], case["voltage"])
        assert_allclose(found.output_currents, case["output_currents"], 1e-10)


def test_ideal_wires_give_the_product():
    found = mca.GateDriven(LINEAR, 0, 0).solve(GATES, 0.3)
    assert_allclose(found.output_currents, 0.3 * GATES @ CONDUCTANCE, 1e-14)
    assert_array_equal([found.source_line_voltages - 0.3, found.bit_line_voltages], 0)


@pytest.mark.parametrize("seed", range(60))
def test_steep_devices_shorts_and_any_wires(seed):
    """The lines' voltages follow from the currents, so the devices' own law decides."""
    rng = np.random.default_rng(seed)
    m, n = map(int, rng.integers(1, 40, 2))
    wires = (
        rng.choice([0, 1e-3, 2.5, 100], 2),
        log_uniform(rng, 1e-2, 1e6, 2) * (rng.random(2) < 0.5),
    )
    array = mca.GateDriven(
        devices(rng, (m, n)), *wires[0], *wires[1], rng.choice(["top", "bottom"])
    )
    gates, supply = rng.random(m) < 0.7, rng.uniform(-3, 3, n)
    found = array.solve(gates, supply)
    assert_allclose(
        found.device_voltages, found.source_line_voltages - found.bit_line_voltages, 0, 1e-11
    )
    currents = gates[:, None] * in_doubles(array.device)(found.device_voltages)[0]
    assert (
        np.abs(currents - found.device_currents).sum(0) <= 2e-9 * np.abs(found.output_currents)
    ).all()
    assert_allclose(found.device_currents.sum(axis=0), found.output_currents, 1e-9)
    assert found.newton_iterations <= 25


def test_the_same_bits_on_any_ranks_and_in_any_batch():
    rng = np.random.default_rng(0)
    array, gates = mca.GateDriven(mca.Memdiode(rng.random((20, 150)))), rng.random((5, 20)) < 0.5
    together = array.solve(gates, 1.0)
    assert_array_equal(
        together.output_currents[3], array.solve(gates[3], 1.0, comm=MPI.COMM_SELF).output_currents
    )
    assert_array_equal(
        pickle.loads(pickle.dumps(together)).device_currents, together.device_currents
    )


@pytest.mark.slow
@pytest.mark.parametrize("end", ["top", "bottom"])
@pytest.mark.parametrize("name", ["linear", "memdiode", "sinh selector", "stuck"])
def test_gradient(name, end):
    array, rng = wired(DEVICES[name], end), np.random.default_rng(1)
    state = getattr(memory_device(array.device), state_field(array.device))
    weights, by_gate, supply = rng.normal(size=(4, 6)), rng.normal(size=(4, 5)), SUPPLY + 0.1
    by_state, by_supply = state * rng.uniform(-1, 1, SHAPE), rng.normal(size=6)

    def total(h_state, h_gates, h_supply):
        curve = in_doubles(with_state(array.device, state + h_state * by_state))
        volts = supply + h_supply * by_supply
        solve = partial(reference.solve_gate_driven, array, curve, voltage=volts)
        rows = shared_out(solve, GATES + h_gates * by_gate)
        return np.sum(weights * [row.output_currents for row in rows])

    gradient = array.gradient(array.solve(GATES, supply), weights)
    for found, direction, h in zip(
        gradient, (by_state, by_gate, by_supply), 1e-5 * np.eye(3), strict=True
    ):
        assert_allclose(np.sum(found * direction), (total(*h) - total(*-h)) / 2e-5, 1e-5)


def test_monte_carlo(shared_tmp_path):
    array, variation = (
        wired(DEVICES["yakopcic"], "top"),
        mca.Variation(lognormal=0.2, stuck_off=0.1),
    )
    settings = {"seed": 2, "checkpoint": shared_tmp_path / "gates.checkpoint"}
    mca.monte_carlo(array, variation, 2, GATES, SUPPLY, **settings)
    samples = mca.monte_carlo(array, variation, 5, gates=GATES, voltage=SUPPLY, **settings)
    assert (samples.resumed, samples.output_currents.shape) == (2, (5, 4, 6))
    for k in (1, 4):
        curve = variation.sample(array.device, k, 2).curve(slice(0, 5))
        expected = reference.solve_gate_driven(array, curve, GATES[0], SUPPLY)
        assert_allclose(samples.output_currents[k, 0], expected.output_currents, 1e-8, 1e-20)
    with pytest.raises(mca.InputError, match="source_end"):
        mca.monte_carlo(
            dataclasses.replace(array, source_end="bottom"), variation, 5, GATES, SUPPLY, **settings
        )


def failing(voltage, state):
    if (voltage * state > 0.9).any():
        raise ZeroDivisionError("the model's own")
    return voltage * state


ARRAY = mca.GateDriven(LINEAR)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: ARRAY.solve(GATES.T), mca.InputError, "transposed"),
        (lambda: ARRAY.solve([1, 0, 0.5, 1, 1]), mca.InputError, r"gates\[2\] is 0.5"),
        (lambda: ARRAY.solve(GATES, [1, 2]), mca.InputError, "one value for each column"),
        (lambda: mca.GateDriven(LINEAR, source_end="left"), mca.InputError, "'top' or 'bottom'"),
        (lambda: mca.GateDriven(LINEAR, r_source=-1), mca.InputError, "r_source is negative"),
        (lambda: mca.solve(ARRAY), mca.InputError, "its own solve"),
        (lambda: mca.netlist(ARRAY), mca.InputError, "needs gates"),
        (
            lambda: mca.netlist(mca.Crossbar(LINEAR), gates=GATES),
            mca.InputError,
            "for a GateDriven",
        ),
        (
            lambda: mca.monte_carlo(ARRAY, mca.Variation(), 1, GATES, top=1.0),
            mca.InputError,
            "no other sources",
        ),
        (
            lambda: ARRAY.gradient(wired(LINEAR, "top").solve(GATES), SUPPLY),
            mca.InputError,
            "this array's",
        ),
        (
            lambda: mca.GateDriven(mca.DiodeSelector(CONDUCTANCE, 0.001), 0, 0).solve(
                GATES, SUPPLY
            ),
            mca.ConvergenceError,
            "column 0 of gate pattern 0",
        ),
        (
            lambda: mca.GateDriven(mca.Custom(failing, state=np.full(SHAPE, 0.1))).solve(
                GATES[1:], 50.0
            ),
            Exception,
            "the model's own",
        ),
    ],
)
def test_errors_reach_all_ranks(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_a_gradient_of_batches_that_differ_between_ranks_is_refused(comm):
    own = ARRAY.solve(GATES[: 1 + comm.rank], comm=MPI.COMM_SELF)
    assert ARRAY.gradient(own, SUPPLY, comm=MPI.COMM_SELF).gates.shape == (1 + comm.rank, 5)
    if comm.size > 1:
        with pytest.raises(mca.InputError, match="batch_size differs between ranks"):
            ARRAY.gradient(own, SUPPLY)


@pytest.mark.parametrize("name", ["linear", "custom", "in Python"])
def test_the_gradient_over_several_strips_of_ideal_columns(name):
    rng = np.random.default_rng(0)
    g, gates, weights = rng.random((3, 150)), GATES[:, :3], rng.normal(size=(4, 150))
    unit = 0.3 if name == "linear" else cubic(0.3, 1.0)[0]
    array = mca.GateDriven(
        with_state(MODELS[name], g)
        if name == "linear"
        else mca.Custom(MODELS[name].function, conductance=g),
        0,
        0,
    )
    found = array.gradient(array.solve(gates, 0.3), weights)
    assert_allclose(found.device, unit * gates.T @ weights, 1e-9)
    assert_allclose(found.gates, unit * weights @ g.T, 1e-12)
    slope = 1.0 if name == "linear" else cubic(0.3, 1.0)[1]
    assert_allclose(found.voltage, slope * (weights * (gates @ g)).sum(axis=0), 1e-12)


def test_a_gradient_on_a_falling_branch_is_refused():
    array = mca.GateDriven(mca.Custom(lambda v, state: state * np.sin(v), state=CONDUCTANCE), 0, 0)
    with pytest.raises(mca.InputError, match=r"cell \(4, 2\) is on a falling branch"):
        array.gradient(array.solve(GATES[1], [1, 1, 2, 1, 1, 1]), np.ones(6))
