"""The compiled loop against SNES, and when each of them serves."""

import warnings

import numpy as np
import pytest
from mpi4py import MPI
from numpy.testing import assert_allclose, assert_array_equal

import petsc_mca as mca
from petsc_mca.dynamics import crossbar_follower as follower
from petsc_mca.dynamics import set_up
from tests import circuits
from tests.circuits import log_uniform
from tests.support import approx

BY_SNES = {"pc_type": "mca"}
TIMES, HEIGHTS = np.array([0, 0.3, 1, 1, 1.5]), np.array([0, 1, 1, -0.8, 0.2])
STATE = np.random.default_rng(0).uniform(0.1, 0.9, (12, 13))


@pytest.fixture
def snes_solves(monkeypatch):
    calls, converge = [], follower.converge
    monkeypatch.setattr(follower, "converge", lambda *args: calls.append(converge(*args)))
    return calls


class Drift:
    def __init__(self, state):
        self.state, self.shape = state, state.shape

    def curve(self, rows):
        return lambda v: (1e-4 * self.state[rows] * v, 1e-4 * self.state[rows])

    def rate(self, rows):
        return lambda v: 0.2 * v


def devices(rng, shape):
    x, lots = rng.uniform(0.1, 0.9, shape), rng.random(shape)
    yakopcic = mca.Yakopcic(x, 7e-5, 3e-5, 1.9, ap=0.2, an=0.2, eta=np.sign(lots - 0.3))
    memdiode = mca.Memdiode(x, rs_on=rng.choice([0, 30, 900]), t0s=1e3, v0s=0.3, t0r=1e3, v0r=0.3)
    stanford = mca.Stanford(
        0.1e-9 + 1.6e-9 * x, velocity=1e-10, e_ag=0.1, e_ar=0.1, gamma0=2, beta=0.1
    )
    return (
        yakopcic,
        mca.Yakopcic(x, ap=0.2, an=0.2),
        memdiode,
        mca.Series(stanford, 2e3),
        mca.Series(mca.Series(yakopcic, 1e3), mca.SinhSelector(1e-9, 0.05)),
        mca.Series(memdiode, mca.DiodeSelector()),
        mca.Gated(memdiode, 1e3, rows=rng.random(shape[0]) < 0.7, r_off=rng.choice([1e9, np.inf])),
        mca.Stuck(yakopcic, lots < 0.03, lots > 0.9, on=log_uniform(rng, 0.1, 1e4)),
        mca.Custom(
            lambda v, state: 1e-4 * state * v**3, state=x, rate=lambda v, state: v * (1 - state)
        ),
        Drift(x),
    )


def random_case(seed):
    rng = np.random.default_rng([seed, 5])
    shape = tuple(map(int, rng.integers(1, (6, 15, 30)[seed % 3], 2)))
    kinds = devices(rng, shape)
    device = kinds[seed % len(kinds)]
    if rng.random() < 0.5:
        crossbar, sources = circuits.wired(rng, device)
    else:
        wires, ends = rng.choice([0, 2.5, 50], 2), {"r_left": rng.choice([0, 1e3])}
        scheme = rng.choice(["v/2", "v/3", "floating"])
        crossbar, named = mca.bias_circuit(
            mca.Crossbar(device, *wires, **ends), (0, -1), 1.5, scheme
        )
        sources = named.values()
    if rng.random() < 0.3:
        crossbar = circuits.roughened(rng, crossbar)
    return crossbar, TIMES, *(np.outer(HEIGHTS, edge) for edge in sources)


def assert_alike(seed, comm=None):
    arguments = random_case(seed)
    cells = list(np.ndindex(arguments[0].shape))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "connected to no source")
        fast, plain = (
            mca.transient(*arguments, cells=cells, comm=comm, options=o) for o in (None, BY_SNES)
        )
    span = 1.6e-9 if plain.state.max() < 1e-6 else 1
    assert_allclose(fast.state, plain.state, 0, 1e-5 * span)
    assert_allclose(fast.cell_voltages, plain.cell_voltages, 0, 1e-5)
    largest = np.abs(plain.output_currents).max()
    assert_allclose(fast.output_currents, plain.output_currents, 0, 1e-4 * largest + 1e-18)
    assert fast.energy == approx(plain.energy, 1e-4, 1e-18)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20))
def test_any_circuit_has_the_answers_of_snes(seed):
    assert_alike(seed)


@pytest.mark.collective
def test_a_small_one_on_any_number_of_ranks():
    assert_alike(0)


def pulse(crossbar, scheme="v/2", **more):
    circuit, sources = mca.bias_circuit(crossbar, (0, -1), 1.5, scheme)
    edges = {edge: np.outer(HEIGHTS, volts) for edge, volts in sources.items()}
    return mca.transient(circuit, TIMES, **edges, **{"comm": MPI.COMM_SELF} | more)


@pytest.mark.parametrize("kind", range(8))
@pytest.mark.parametrize("wires", [(2.5, 2.5), (0, 0), (0, 20)])
def test_usual_arrays_never_need_snes(kind, wires, snes_solves):
    pulse(mca.Crossbar(devices(np.random.default_rng(1), (12, 13))[kind], *wires))
    assert not snes_solves


@pytest.mark.parametrize("size", [9, 24])
def test_nor_do_floating_lines_or_a_class_of_ones_own(size, snes_solves):
    result = pulse(mca.Crossbar(Drift(np.full((size, size), 0.5))), "floating")
    assert not snes_solves and result.state[0, -1] > 0.6


def test_a_solver_option_leads_to_snes(snes_solves):
    result = pulse(mca.Crossbar(Drift(STATE[:2, :2])), options=BY_SNES)
    assert len(snes_solves) == result.solves


def test_snes_takes_over_on_a_falling_branch_and_hands_back(snes_solves):
    def current(v, state):
        return 1e-4 * state * v * (1.2 - v + 0.25 * v**2)  # falls from 0.91 to 1.75 V

    device = mca.Custom(current, state=[[0.5]], rate=lambda v, state: 0.1 * v)
    arguments = mca.Crossbar(device, 50, 50), [0, 1, 1.01, 2], [[0], [0.8], [2], [2.2]]
    fast = mca.transient(*arguments)
    assert 0 < len(snes_solves) < fast.solves / 2
    assert_allclose(fast.state, mca.transient(*arguments, options=BY_SNES).state, 0, 1e-6)


def test_the_set_up_is_kept_and_leaves_no_trace(monkeypatch):
    made, core = [], set_up.Core
    monkeypatch.setattr(set_up, "Core", lambda *args: made.append(args) or core(*args))
    monkeypatch.setattr(set_up.SPARE, "_kept", {})
    first, other = (mca.Crossbar(kind) for kind in devices(np.random.default_rng(2), (12, 13))[2:4])
    before, _, _, after = map(pulse, (first, other, mca.Crossbar(Drift(STATE), 9, 9), first))
    assert len(made) == 1
    assert_array_equal(before.state, after.state)
    assert (before.energy, before.solves) == (after.energy, after.solves)


@pytest.mark.collective
def test_a_job_gets_the_bits_of_one_rank_and_its_warnings():
    crossbar = mca.Crossbar(mca.Yakopcic(STATE, ap=0.2, an=0.2))
    alone, together = pulse(crossbar), pulse(crossbar, comm=None)
    assert_array_equal(alone.state, together.state)
    assert together.energy == approx(alone.energy, 1e-15)
    with pytest.warns(mca.CrossbarWarning, match="perhaps mistyped: ts_rtl"):
        pulse(crossbar, comm=None, options={"ts_rtl": 1e-6})
