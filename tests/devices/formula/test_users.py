"""What is recorded of users' functions and classes, and what becomes of the rest."""

import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import petsc_mca as mca
from petsc_mca.devices.custom import why_in_python
from petsc_mca.spice.transient import printed_states
from tests import reference
from tests.formulas import SHAPE, STATE
from tests.ngspice import ngspice, ngspice_output
from tests.reference import assert_close

INPUTS = np.random.default_rng(0).uniform(-1, 1, (3, SHAPE[0]))
SINH = reference.yakopcic(STATE, 1e-4, 1e-4, 1.0)
NOISE = np.random.default_rng(1)


def with_if(v, state):
    if np.abs(v).max() > 100:
        raise ValueError("too high")
    return 1e-4 * state * np.sinh(v)


def with_mask(v, state):
    current = 1e-4 * state * np.sinh(v)
    current[v > 100] = 0
    return current


def swallowing(v, state):
    try:
        gain = 1.0 if v[0, 0] < 100 else 2.0
    except Exception:
        gain = 3.0
    return gain * 1e-4 * state * np.sinh(v)


def reusing_a_buffer(v, state):
    factor = state * 1e-4
    current = factor * np.sinh(v)
    factor *= 2
    return current


def converging(v, state):
    term, total, k = v, v, 1
    while np.any(abs(term) > 1e-18):
        term, k = term * v * v / ((k + 1) * (k + 2)), k + 2
        total = total + term
    return 1e-4 * state * total


IN_PYTHON = {
    "calls max": with_if,
    "assigns to part": with_mask,
    "indexes an array": swallowing,
    "gives other values": reusing_a_buffer,
    "calls any": converging,
    "calls expm1": lambda v, state: 5e-5 * state * (special.expm1(v) - special.expm1(-v)),
    "converts its argument": lambda v, state: 1e-4 * state * np.sinh(np.asarray(v)),
    "as random numbers do": lambda v, state: (
        1e-4 * state * np.sinh(v) * (1 + 1e-8 * NOISE.normal(size=v.shape))
    ),
}


@pytest.mark.collective
@pytest.mark.parametrize("why", IN_PYTHON)
def test_what_cannot_be_recorded_runs_in_python_and_says_why(why):
    device = mca.Custom(IN_PYTHON[why], state=STATE)
    assert not device.compiled and why.removeprefix("calls ") in why_in_python(device)
    with pytest.raises(mca.InputError, match="has no netlist, since it"):
        mca.netlist(mca.Crossbar(device))
    if "random" not in why:
        crossbar = mca.Crossbar(device)
        batch = mca.solve(crossbar, INPUTS)
        assert batch.newton_iterations > 0
        assert_close(
            batch.output_currents[1], reference.solve(crossbar, SINH, INPUTS[1]).output_currents
        )


def test_any_function_of_the_parameters_alone_will_do():
    device = mca.Custom(
        lambda v, state, k: special.erf(state) * (v if k > 0 else v**3), state=STATE, k=1
    )
    assert device.compiled
    by_state = 2 / np.sqrt(np.pi) * np.exp(-(STATE**2))  # which comes from differences
    assert_allclose(device.sensitivity(slice(0, 5))(np.ones(SHAPE)), by_state, 1e-8)


def test_a_function_without_a_shape_may_not_depend_on_one():
    by_column = mca.Custom(lambda v: 1e-3 * np.arange(1, v.shape[1] + 1) * v)
    assert not by_column.compiled
    cells = mca.Series(mca.Linear(np.full((1, 2), 1e-3)), by_column)
    assert_close(mca.solve(mca.Crossbar(cells, 0, 0), 1.0).output_currents, [1e-3 / 2, 2e-3 / 3])


class Own:
    """It knows its rank's rows alone, if it is given them."""

    shape = SHAPE

    def __init__(self, state, known=range(SHAPE[0])):
        self.state, self.gain, self.known = state, 1e-4, known

    def curve(self, rows):
        assert rows.start in self.known and rows.stop - 1 in self.known
        return lambda v: (
            self.gain * self.state[rows] * np.sinh(v),
            self.gain * self.state[rows] * np.cosh(v),
        )

    def rate(self, rows):
        return lambda v: v * (1 - self.state[rows])


@dataclasses.dataclass
class Deriving:
    state: np.ndarray
    shape = SHAPE

    def __post_init__(self):
        self.amplitude = np.full(SHAPE, 1e-4) * self.state**0.5

    def curve(self, rows):
        scale = self.amplitude[rows] * self.state[rows] ** 0.5
        return lambda v: (scale * np.sinh(v), scale * np.cosh(v))


@pytest.mark.collective
def test_a_class_runs_in_the_loop_and_is_asked_for_its_own_rows_only(comm):
    rows = mca.solve(mca.Crossbar(mca.Linear(STATE)), 0.1).rows
    for cells in Own(STATE, rows), mca.Series(Own(STATE, rows), 0.0):
        crossbar = mca.Crossbar(cells)
        batch = mca.solve(crossbar, INPUTS)
        assert batch.newton_iterations == 0
        assert_close(
            batch.output_currents[2], reference.solve(crossbar, SINH, INPUTS[2]).output_currents
        )


def test_a_class_has_a_netlist_of_its_current_and_of_its_rate():
    crossbar, left = mca.Crossbar(Own(STATE), 0, 0), np.abs(INPUTS[0])
    assert_close(ngspice(crossbar, left=left).bottom, 1e-4 * np.sinh(left) @ STATE)
    found = printed_states(ngspice_output(mca.netlist(crossbar, left, times=[0, 1])), STATE)
    assert_allclose(found, 1 - (1 - STATE) * np.exp(-left)[:, None], 0, 1e-4)


@pytest.mark.collective
def test_a_class_has_a_gradient_unless_its_other_arrays_may_follow_the_state():
    def gradient(device):
        with mca.Solver(mca.Crossbar(device, 0, 0)) as solver:
            return solver.gradient(solver.solve(INPUTS[0]), np.ones(6)).gather().device

    assert_allclose(gradient(Own(STATE)), 1e-4 * np.outer(np.sinh(INPUTS[0]), np.ones(6)), 1e-12)
    assert_allclose(gradient(mca.Series(Own(STATE), 0.0)), gradient(Own(STATE)), 1e-12)
    doubtful = Own(STATE)
    doubtful.twice = 2 * STATE
    with pytest.raises(mca.InputError, match="has an array twice, which may depend on its state"):
        gradient(doubtful)


@pytest.mark.collective
def test_a_dataclass_is_made_anew_with_what_it_derives():
    with mca.Solver(mca.Crossbar(Deriving(STATE), 0, 0)) as solver:
        found = solver.gradient(solver.solve(INPUTS[0]), np.ones(6)).gather().device
    assert_allclose(found, 1e-4 * np.outer(np.sinh(INPUTS[0]), np.ones(6)), 1e-12)


@pytest.mark.collective
@pytest.mark.parametrize("inputs", [INPUTS[0], INPUTS])
def test_a_solver_follows_what_a_function_reads(inputs):
    ideal, own, knobs = np.sinh(inputs) @ STATE, Own(STATE.copy()), {"gain": 1e-4}
    function = mca.Custom(lambda v, state: knobs["gain"] * state * np.sinh(v), state=STATE)
    with (
        mca.Solver(mca.Crossbar(function, 0, 0)) as one,
        mca.Solver(mca.Crossbar(own, 0, 0)) as two,
    ):
        before = one.solve(inputs), two.solve(inputs)
        knobs["gain"] = 3e-4
        own.state *= 3
        for solver, first in zip((one, two), before, strict=True):
            assert_close(solver.solve(inputs).output_currents, 3e-4 * ideal)
            assert_close(first.output_currents, 1e-4 * ideal)


@pytest.mark.collective
def test_monte_carlo_and_gates_give_what_the_built_in_gives():
    ours = mca.Yakopcic(STATE, 1e-4, 1e-4, 1.0)
    variation, gates = mca.Variation(lognormal=0.2, stuck_on=0.05, on=1e3), INPUTS > 0
    for device in Own(STATE), mca.Custom(lambda v, state: 1e-4 * state * np.sinh(v), state=STATE):
        found, expected = (
            mca.monte_carlo(mca.Crossbar(d), variation, 9, INPUTS[0]).output_currents
            for d in (device, ours)
        )
        assert_allclose(found, expected, 1e-12)  # SNES would differ by far more
        found, expected = (mca.GateDriven(d).solve(gates).output_currents for d in (device, ours))
        assert_allclose(found, expected, 1e-12)


def test_a_sample_of_a_variation_has_a_netlist():
    sample = mca.Variation(lognormal=0.3).sample(mca.Crossbar(mca.Memdiode(STATE)), 0)
    assert_close(
        mca.solve(sample, INPUTS[0]).output_currents, ngspice(sample, left=INPUTS[0]).bottom
    )


def test_a_formula_too_long_for_an_expression_is_refused_in_words():
    def iterated(v, state):
        for _ in range(30):
            v = 0.5 * (v + np.tanh(v))
        return state * v

    device = mca.Custom(iterated, state=STATE)
    assert device.compiled
    with pytest.raises(mca.InputError, match="too long to be written as one expression"):
        mca.netlist(mca.Crossbar(device))
