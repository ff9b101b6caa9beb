from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI
from scipy.optimize import least_squares

import petsc_mca as mca
from petsc_mca.studies import misfit
from tests import reference
from tests.support import approx


def effective(crossbar, conductance):
    """The effective matrix from a dense solve of the separately stamped circuit."""
    m, n = conductance.shape
    matrix = reference.stamp(crossbar, conductance)[0].toarray()
    drives = np.zeros((2 * m * n, m))
    drives[np.arange(m) * n, np.arange(m)] = 1 / (crossbar.r_left + crossbar.r_word_line)
    return np.linalg.solve(matrix, drives)[-n:].T / (crossbar.r_bottom + crossbar.r_bit_line)


def lossy(shape):
    """A target, and a circuit with no symmetry that could hide a wrong flip."""
    rng, (m, n) = np.random.default_rng(1), shape
    target = rng.uniform(1e-4, 1e-3, shape)
    terminals = {
        "r_left": rng.uniform(0, 40, m),
        "r_right": rng.uniform(1e3, 9e3, m),
        "r_top": rng.uniform(1e3, 9e3, n),
        "r_bottom": rng.uniform(0, 40, n),
    }
    return mca.Crossbar(mca.Linear(target), 12.0, 20.0, **terminals), target


@pytest.mark.parametrize("shape", [(3, 4), pytest.param((5, 3), marks=pytest.mark.collective)])
def test_reaches_the_optimum_of_an_independent_fit(shape):
    crossbar, target = lossy(shape)
    low, high = np.full(shape, 2e-4), 1e-3
    low[1, 0] = 9e-4
    best = least_squares(
        lambda x: (effective(crossbar, 1e-3 * x.reshape(shape)) - target).ravel() * 1e3,
        np.full(target.size, 0.95),
        bounds=(1e3 * low.ravel(), 1e3 * high),
        ftol=1e-14,
        xtol=1e-14,
        gtol=1e-14,
    )
    assert {-1, 0, 1} == set(best.active_mask)

    result = mca.compensate(crossbar, target, low, high, tolerance=1e-6)
    assert result.converged
    assert ((low <= result.conductance) & (result.conductance <= high)).all()
    reference.assert_close(result.conductance, 1e-3 * best.x.reshape(shape), 1e-5)
    reference.assert_close(result.effective_conductance, effective(crossbar, result.conductance))
    norm = np.linalg.norm(target)
    assert result.misfit == approx(1e-3 * np.linalg.norm(best.fun) / norm, rel=1e-6)
    start = effective(crossbar, np.clip(target, low, high))
    assert result.initial_misfit == approx(np.linalg.norm(start - target) / norm, rel=1e-5)


@pytest.mark.collective
def test_finds_the_conductances_behind_a_reachable_target():
    hidden = np.random.default_rng(2).uniform(0, 1e-4, (14, 16))
    target = effective(mca.Crossbar(mca.Linear(hidden), 5.0, 5.0), hidden)
    start = mca.Crossbar(mca.Linear(np.zeros_like(hidden)), 5.0, 5.0)
    result = mca.compensate(start, target, 0.0, 2e-4, tolerance=1e-6)
    assert result.converged and result.misfit <= 1e-6 and result.evaluations < 10
    reference.assert_close(result.conductance, hidden, 1e-5)


@pytest.mark.collective
@pytest.mark.parametrize("may_merge", [False, True])
def test_the_gradient_agrees_with_differences(monkeypatch, comm, may_merge):
    crossbar, target = lossy((3, 4))
    monkeypatch.setattr(misfit, "_KEPT_CELLS", 2 * target.size)
    with mca.Solver(crossbar, MPI.COMM_SELF) as solver:
        gradient = (
            misfit.Misfit(solver, target, comm, may_merge).at(target, with_gradient=True).gradient
        )

    def cost(conductance):
        return 0.5 * np.sum((effective(crossbar, conductance) - target) ** 2)

    steps = 1e-8 * np.eye(target.size).reshape(-1, *target.shape)
    differences = [(cost(target + step) - cost(target - step)) / 2e-8 for step in steps]
    reference.assert_close(gradient.ravel(), np.array(differences), 1e-5)


def test_equal_bounds_hold_cells_fixed():
    crossbar, target = lossy((3, 4))
    low, high = np.zeros((3, 4)), np.full((3, 4), 5e-3)
    low[0, 1] = high[0, 1] = 2e-3
    result = mca.compensate(crossbar, target, low, high)
    assert result.converged and result.conductance[0, 1] == 2e-3
    frozen = mca.compensate(crossbar, target, target, target)
    assert frozen.converged and np.array_equal(frozen.conductance, target)


@pytest.mark.collective
def test_a_search_cut_short_says_so():
    crossbar, target = lossy((3, 4))
    with pytest.warns(mca.CrossbarWarning, match="did not converge in 4 evaluations"):
        result = mca.compensate(crossbar, target, 2e-4, 1e-3, tolerance=1e-9, max_evaluations=4)
    assert not result.converged and result.misfit < result.initial_misfit
    reference.assert_close(result.effective_conductance, effective(crossbar, result.conductance))


@pytest.mark.collective
def test_a_failed_solve_is_raised_on_all_ranks():
    crossbar, target = lossy((2, 6))
    with pytest.raises(mca.ConvergenceError):
        mca.compensate(crossbar, target, 0, 1, options={"pc_type": "none", "ksp_max_it": 1})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"target": np.ones((4, 3))}, r"target has shape \(4, 3\)"),
        ({"target": np.nan}, "target is NaN"),
        ({"target": 0.0}, "0 everywhere"),
        ({"g_min": -1e-6}, "g_min is negative"),
        ({"g_min": 2.0}, "g_min is above g_max"),
        ({"tolerance": 0}, "tolerance is 0"),
        ({"max_evaluations": 0}, "max_evaluations"),
    ],
)
def test_bad_arguments_are_named(change, message):
    crossbar, target = lossy((3, 4))
    with pytest.raises(mca.InputError, match=message):
        mca.compensate(crossbar, **{"target": target, "g_min": 0.0, "g_max": 1.0, **change})


def test_nonlinear_devices_are_refused():
    crossbar, target = lossy((3, 4))
    with pytest.raises(mca.InputError, match="Linear devices"):
        mca.compensate(replace(crossbar, device=mca.Yakopcic(target)), target, 0.0, 1.0)
