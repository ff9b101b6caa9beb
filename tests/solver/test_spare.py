"""`solve` keeps its last small set-up, and no call can tell."""

import numpy as np
import pytest

import petsc_mca as mca
from petsc_mca.runtime.petsc import PETSc
from petsc_mca.solver import solver as solver_module

DEVICE = mca.gallery.make("heavy", (30, 25)).crossbar.device
CIRCUITS = [
    mca.Crossbar(DEVICE),
    mca.Crossbar(DEVICE, 7.0, 0.5),
    mca.Crossbar(DEVICE, 7.0, 0.5, r_bottom=100.0),
    mca.Crossbar(DEVICE, 1e-9, 1e-9, r_left=[0] + [np.inf] * 29),
    mca.gallery.make("yakopcic", (30, 25)).crossbar,
    mca.Crossbar(DEVICE, 0.0, 0.5),
    mca.Crossbar(mca.Series(DEVICE, mca.SinhSelector(1e-6)), 0.0, 0.5),
]


def test_a_run_of_solves_gives_the_bits_of_fresh_solvers():
    solutions = [mca.solve(crossbar, 0.3) for crossbar in CIRCUITS * 2]
    for crossbar, solution in zip(CIRCUITS * 2, solutions, strict=True):
        with mca.Solver(crossbar) as solver:
            fresh = solver.solve(0.3)
        assert np.array_equal(solution.device_currents, fresh.device_currents)
        assert solution.linear_iterations == fresh.linear_iterations


def test_the_set_up_is_made_once_for_each_shape_and_kind_of_wire(monkeypatch):
    made, make = [], solver_module.Core
    monkeypatch.setattr(solver_module, "Core", lambda *given: made.append(1) or make(*given))
    mca.solve(mca.Crossbar(mca.Linear([[1e-4]])), 0.3)
    counts = []
    for crossbar in CIRCUITS:
        mca.solve(crossbar, 0.3)
        counts.append(len(made))
    assert np.diff(counts).tolist() == [0, 0, 0, 0, 1, 0]  # ideal wires have no matrix


def test_an_option_that_is_set_between_two_calls_counts():
    mca.solve(CIRCUITS[0], 0.3)
    PETSc.Options()["ksp_max_it"] = 1
    try:
        with pytest.raises(mca.ConvergenceError):
            mca.solve(CIRCUITS[0], 0.3)
    finally:
        del PETSc.Options()["ksp_max_it"]
    assert mca.solve(CIRCUITS[0], 0.3).newton_iterations == 1
