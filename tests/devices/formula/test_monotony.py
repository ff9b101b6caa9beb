"""The batch loop takes an input only if no cell's current falls within its voltages."""

import numpy as np
import pytest

import petsc_mca as mca
from petsc_mca.devices.catalog import memories, selectors
from petsc_mca.devices.formula.intervals import Interval, bound
from petsc_mca.devices.formula.monotony import Monotony
from tests import reference
from tests.formulas import FORMULAS, SHAPE, SPREAD, STATE, custom, derivative

ALL = slice(0, SHAPE[0])


def law_of(formula):
    return custom(formula).curve(ALL)


@pytest.mark.parametrize("formula", FORMULAS.values(), ids=FORMULAS)
def test_bounds_hold_what_they_bound(formula):
    recorded, rng = law_of(formula).formula, np.random.default_rng(0)
    hull = [Interval(np.min(values), np.max(values)) for values in recorded.values]
    for _ in range(10):
        low, high = np.sort(rng.choice([-1, 1]) * rng.uniform(0.01, 1.5, (2, *SHAPE)), axis=0)
        volts = rng.uniform(low, high)
        with np.errstate(all="ignore"):
            found = bound(recorded.graph, hull, Interval(low, high))
        true = (
            formula(volts.copy(), STATE, SPREAD),
            derivative(lambda v: formula(v, STATE, SPREAD), volts),
        )
        for ends, values in zip(found, true, strict=True):
            assert np.all((1e4 * ends.low - 1e-9 <= values) & (values <= 1e4 * ends.high + 1e-9))


@pytest.mark.parametrize(
    ("formula", "falls_from"),
    [
        (lambda v, x, s: x * v - v**3 / 3, STATE.min() ** 0.5),
        (lambda v, x, s: x * v * np.exp(-np.abs(v) / (0.7 * s)), 0.7 * SPREAD.min()),
        (lambda v, x, s: np.sin(2 * v), np.pi / 4),
        (lambda v, x, s: v * np.where(v < -0.9 * s, 0.999, 1), 0.9 * SPREAD.min()),
        (lambda v, x, s: v - 1e-6 * (v > 0.3), 0.3),
        (lambda v, x, s: v - 3e-6 * np.tanh(np.maximum(v - 0.61, 0) / 1e-6), 0.61),
        (lambda v, x, s: v - 1e-3 * np.sign(v), 0.0),
    ],
)
def test_the_reach_ends_where_the_first_cell_starts_to_fall(formula, falls_from):
    law = law_of(formula)
    assert 0.98 * falls_from <= law.monotone_reach(5.0) <= falls_from * (1 + 1e-6)


@pytest.mark.parametrize("model", [*memories().values(), *selectors().values()])
def test_a_built_in_that_is_declared_monotone_can_be_proven_so(model):
    law = (model(1e-9 * STATE) if model in memories().values() else model()).curve(ALL)
    element = law.parts[0] if law.parts else law
    assert not model._is_monotone or Monotony(element.formula).reach(10.0) >= 10


@pytest.mark.collective
def test_only_the_inputs_that_reach_a_falling_branch_go_to_snes():
    def tunnel(v, state):
        return 1e-4 * state * (v * np.exp(-2 * v * v) + 0.1 * v**3)

    def by_hand(v):
        return tunnel(v, STATE), 1e-4 * STATE * ((1 - 4 * v * v) * np.exp(-2 * v * v) + 0.3 * v * v)

    crossbar = mca.Crossbar(mca.Custom(tunnel, state=STATE))
    inputs = np.outer([0.3, 0.8, 0.5], np.linspace(0.2, 1, 5))
    batch = mca.solve(crossbar, inputs)
    assert batch.newton_iterations == mca.solve(crossbar, inputs[1]).newton_iterations
    for found, left in zip(batch.output_currents, inputs, strict=True):
        reference.assert_close(found, reference.solve(crossbar, by_hand, left).output_currents)
    alone = mca.solve(crossbar, inputs[::2])
    assert alone.newton_iterations == 0
    assert np.array_equal(alone.output_currents, batch.output_currents[::2])


@pytest.mark.collective
def test_an_input_that_overflows_goes_to_snes():
    crossbar = mca.Crossbar(mca.Custom(lambda v, state: 1e-12 * np.expm1(v / 0.026), state=STATE))
    inputs = np.outer([0.3, 40.0], np.linspace(0.2, 1, 5))
    built_in = mca.Crossbar(mca.DiodeSelector(1e-12 + 0 * STATE, 0.026))
    for found, left in zip(mca.solve(crossbar, inputs).output_currents, inputs, strict=True):
        reference.assert_close(found, mca.solve(built_in, left).output_currents)
