"""Heavy loads, shorts, breaks and floating lines stay in the batch loop, in few sweeps."""

import numpy as np
import pytest
from mpi4py import MPI

import petsc_mca as mca
from petsc_mca.grid.slab import Slab
from petsc_mca.runtime import memory
from petsc_mca.solver import batch_loop, gradient, lanes
from tests import reference
from tests.reference import assert_close

pytestmark = pytest.mark.collective

SHAPE = M, N = 48, 41
RANDOM = np.random.default_rng(0)
STATE, LOTS = RANDOM.random((2, *SHAPE))
INPUTS = RANDOM.uniform(0, 1, (5, M))
FIT = 7e-5, 7e-5, 1.9
BROKEN = np.where(RANDOM.random((2, *SHAPE)) < 0.01, np.inf, 10 * RANDOM.lognormal(0, 0.2, SHAPE))
FLOATING = {"r_left": [0] + [np.inf] * (M - 1), "r_bottom": [np.inf] * (N - 1) + [0]}

# The fit, the share of cells that are shorts of 1 ohm, the circuit, and the most sweeps.
CASES = {
    "friendly": (FIT, 0, {}, 6),
    "100 ohm wires": (FIT, 0, {"r_word_line": 100, "r_bit_line": 100}, 9),
    "drivers": (FIT, 0, {"r_left": 1e3, "r_bottom": 1e4}, 9),
    "drivers and ideal wires": (
        FIT,
        0,
        {"r_word_line": 0, "r_bit_line": 0, "r_left": 1e3, "r_bottom": 1e4},
        9,
    ),
    "four edges": (FIT, 0, {"r_left": 1e3, "r_right": 2e3, "r_top": 5e3, "r_bottom": 1e4}, 9),
    "default fit": ((0.17, 0.17, 0.05), 0, {}, 10),
    "steep": ((1e-6, 1e-6, 8), 0, {}, 10),
    "one short": (FIT, LOTS.min(), {}, 12),
    "many shorts": (FIT, 0.01, {}, 20),
    "breaks": (FIT, 0, {"r_word_line": BROKEN[0], "r_bit_line": BROKEN[1]}, 20),
    "floating lines": (FIT, 0, FLOATING, 20),
}


def circuit(name):
    """Return the crossbar, and its devices' curve written again."""
    fit, share, wires, _ = CASES[name]
    is_short, sound = share >= LOTS, reference.yakopcic(STATE, *fit)

    def curve(v):
        return [np.where(is_short, a, b) for a, b in zip((v, 1.0), sound(v), strict=True)]

    return mca.Crossbar(mca.Stuck(mca.Yakopcic(STATE, *fit), is_short, on=1.0), **wires), curve


@pytest.fixture
def sweeps(monkeypatch):
    """Of each member that this rank gives to the loop."""
    counts, solve = [], lanes.Lanes.solve

    def counting(*given, **named):
        found = solve(*given, **named)
        counts.extend(found.sweeps)
        return found

    monkeypatch.setattr(lanes.Lanes, "solve", counting)
    return counts


@pytest.mark.parametrize("name", CASES)
def test_outputs_in_few_sweeps_and_the_same_bits_in_any_company(name, sweeps):
    crossbar, curve = circuit(name)
    batch = mca.solve(crossbar, INPUTS)
    assert batch.newton_iterations == 0 and max(sweeps, default=0) <= CASES[name][-1]
    if "ideal" not in name:
        assert_close(
            batch.output_currents[3], reference.solve(crossbar, curve, INPUTS[3]).output_currents
        )
    others = np.array([1e-3 * INPUTS[0], INPUTS[3], 0 * INPUTS[0], -1.5 * INPUTS[1]])
    alone = mca.solve(crossbar, others, comm=MPI.COMM_SELF)
    assert np.array_equal(alone.output_currents[1], batch.output_currents[3])


@pytest.mark.parametrize("name", ["drivers", "one short", "breaks", "floating lines"])
def test_every_field(name):
    crossbar, curve = circuit(name)
    batch = mca.solve(crossbar, INPUTS[:2], fields=True).gather()
    assert batch.newton_iterations == 0
    expected = reference.solve(crossbar, curve, INPUTS[1])
    span = INPUTS[1, 0] if "floating" in name else INPUTS[1].max()
    for field in reference.FIELDS:
        scale = span if field.endswith("voltages") else np.abs(expected.output_currents).max()
        assert np.abs(getattr(batch, field)[1] - getattr(expected, field)).max() <= 1e-6 * scale


def test_a_weakly_held_piece_gets_its_voltage_though_it_carries_next_to_nothing():
    state, wires = STATE.copy(), np.full(SHAPE, 2.5)
    state[7, 30:], wires[7, 30] = 1e-5, np.inf
    crossbar = mca.Crossbar(mca.Yakopcic(state, 1e-6, 1e-6, 8), wires)
    batch = mca.solve(crossbar, INPUTS[:2], fields=True).gather()
    expected = reference.solve(crossbar, reference.yakopcic(state, 1e-6, 1e-6, 8), INPUTS[0])
    assert np.abs(batch.word_line_voltages[0] - expected.word_line_voltages).max() < 1e-6


def test_an_island_has_no_voltages_and_no_currents():
    state, r_left = STATE.copy(), np.zeros(M)
    state[3], r_left[3] = 0, np.inf
    with pytest.warns(mca.CrossbarWarning, match="connected to no source"):
        batch = mca.solve(
            mca.Crossbar(mca.Yakopcic(state, *FIT), r_left=r_left), INPUTS, fields=True
        )
    assert batch.newton_iterations == 0 and not batch.left_currents[:, 3].any()
    assert np.isnan(batch.gather().word_line_voltages).any(axis=2).sum(axis=1).tolist() == [1] * 5


@pytest.mark.parametrize("name", ["100 ohm wires", "one short", "breaks"])
def test_the_gradient_of_a_batch(name, monkeypatch):
    (crossbar, curve), weights = circuit(name), RANDOM.normal(size=(3, N))
    monkeypatch.setattr(gradient, "converge", None)  # so that all adjoints are the loop's work
    with mca.Solver(crossbar) as solver:
        found = solver.gradient(solver.solve(INPUTS[:3], fields=True), weights).gather()
    by_state, by_left = np.zeros(SHAPE), []
    for left, own in zip(INPUTS, weights, strict=False):
        state = reference.solve(crossbar, curve, left)
        across = state.word_line_voltages - state.bit_line_voltages
        adjoint = reference.solve(crossbar, reference.ohmic(curve(across)[1]), bottom=own)
        shares = adjoint.bit_line_voltages - adjoint.word_line_voltages
        by_state += shares * 7e-5 * np.sinh(1.9 * across) * (CASES[name][1] < LOTS)
        by_left.append(-adjoint.left_currents)
    assert_close(found.device, by_state, 1e-5)
    assert_close(found.left, by_left, 1e-5)


@pytest.mark.parametrize("wires", [{"wire_spread": 0.3}, {"wire_breaks": 0.005}, {}], ids=str)
def test_samples_with_wires_of_their_own(wires, monkeypatch):
    crossbar = mca.Crossbar(mca.Yakopcic(STATE, *FIT), 20, BROKEN[1] if not wires else 20)
    variation = mca.Variation(lognormal=0.1, **wires)
    with monkeypatch.context() as patch:
        patch.setattr(mca.Solver, "solve", None)
        samples = mca.monte_carlo(crossbar, variation, 6, INPUTS[:2], seed=3).output_currents
        fewer = mca.monte_carlo(crossbar, variation, 2, INPUTS[:2], seed=3, comm=MPI.COMM_SELF)
    assert np.array_equal(fewer.output_currents, samples[:2])
    drawn = variation.sample(crossbar, 4, 3)
    expected = reference.solve(drawn, drawn.device.curve(slice(0, M)), INPUTS[1])
    assert_close(samples[4, 1], expected.output_currents)


def test_blocks_of_rows_may_differ_in_their_models():
    state = np.random.default_rng(1).random((150, 128))  # which is more than one block
    is_stuck = (state < 0.01) & (np.arange(150) > 130)[:, None]
    cells = mca.Stuck(mca.Linear(1e-5 * state), is_stuck, on=mca.Memdiode(1.0))
    crossbar, inputs = mca.Crossbar(mca.Series(cells, mca.SinhSelector(1e-6))), state[:, :2].T
    batch = mca.solve(crossbar, inputs)
    assert batch.newton_iterations == 0
    assert_close(batch.output_currents[1], mca.solve(crossbar, inputs[1]).output_currents)


@pytest.mark.slow
def test_a_large_array_takes_no_more_sweeps(sweeps):
    crossbar, left = mca.gallery.make("yakopcic", (400, 500))
    batch = mca.solve(crossbar, [left / 2, left / 3, left / 4])
    assert batch.newton_iterations == 0 and max(sweeps, default=0) <= 8
    assert_close(batch.output_currents[0], mca.solve(crossbar, left / 2).output_currents)


def test_cost_and_memory_choose_for_large_arrays(monkeypatch):
    def pays(cells, members, ranks, sharing):
        slab = Slab(MPI.COMM_SELF, np.linspace(0, cells, ranks + 1).astype(int), cells)
        return batch_loop._pays(slab, members, sharing, is_linear=False)

    assert pays(512, 2, 1, 1) and pays(512, 100, 16, 16) and pays(256, 2, 16, 1)
    assert not pays(512, 2, 16, 16) and not pays(512, 100, 16, 1)
    monkeypatch.setattr(memory, "memory_pools", lambda: {"node": 2**26})
    assert not pays(512, 100, 1, 1)
