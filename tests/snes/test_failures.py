"""Bad input and failed solves: named, raised on all ranks, and never a hang."""

import numpy as np
import pytest

import petsc_mca as mca
from tests.reference import assert_close
from tests.support import python

LINEAR, LEFT = mca.gallery.make("heavy", 40)
NONLINEAR = mca.gallery.make("yakopcic", 40).crossbar


class Model:
    """A user's device, which misbehaves in the last row only, and so on one rank."""

    shape = (8, 3)

    def __init__(self, last_row):
        self.last_row = last_row

    def curve(self, rows):
        return self.last_row if rows.stop == 8 else lambda v: (1e-3 * v, 1e-3)


@pytest.mark.collective
@pytest.mark.parametrize(
    ("crossbar", "options", "message"),
    [
        (LINEAR, {"ksp_max_it": 1}, r"linear solver \(gmres with mca\) reached its limit.*MAX_IT"),
        (NONLINEAR, {"snes_max_it": 1}, "Newton's method reached its limit.*DIVERGED_MAX_IT"),
        (LINEAR, {"ksp_type": "preonly", "pc_type": "jacobi"}, "reached its limit"),
        (NONLINEAR, {"snes_type": "ksponly"}, "stopped short of the accuracy"),
        (LINEAR, {"ksp_max_it": 1, "ksp_error_if_not_converged": True}, "not converge"),
    ],
)
def test_no_convergence_is_an_error_in_words(crossbar, options, message):
    with pytest.raises(mca.ConvergenceError, match=message):
        mca.solve(crossbar, LEFT, options=options)


@pytest.mark.collective
def test_a_bad_cell_that_one_rank_reads_is_an_error_on_all_and_loses_nothing(shared_tmp_path, comm):
    conductance = np.full((40, 40), 1e-4)
    conductance[39, 2] = np.nan
    if comm.rank == 0:
        np.save(shared_tmp_path / "g.npy", conductance)
    comm.Barrier()
    with mca.Solver(LINEAR) as solver:
        before = solver.solve(LEFT).output_currents
        with pytest.raises(mca.InputError, match=r"conductance\[39, 2\] is NaN"):
            solver.update(mca.Linear(np.load(shared_tmp_path / "g.npy", mmap_mode="r")))
        with pytest.raises(mca.InputError, match=r"device has shape \(2, 2\)"):
            solver.update(mca.Linear(np.ones((2, 2))))
        with pytest.raises(mca.InputError, match=r"left\[3\] is NaN"):
            solver.solve(np.where((np.arange(40) == 3) & (comm.rank == 0), np.nan, LEFT))
        assert_close(solver.solve(LEFT).output_currents, before, 1e-12)
    with pytest.raises(mca.InputError, match="destroyed"):
        solver.solve(LEFT)


@pytest.mark.collective
def test_a_models_faults_reach_every_rank():
    def raises(v):
        raise ZeroDivisionError("in the model")

    with pytest.raises(ZeroDivisionError, match="in the model"):
        mca.solve(mca.Crossbar(Model(raises)), 0.2)
    with pytest.raises(mca.InputError, match="must return two arrays"):
        mca.solve(mca.Crossbar(Model(lambda v: v)), 0.2)
    with pytest.raises(mca.ConvergenceError, match=r"cell \(\d, 0\) is not finite"):
        mca.solve(mca.Crossbar(Model(lambda v: (v * np.nan, v))), 0.2)


@pytest.mark.collective
@pytest.mark.parametrize(
    ("size", "options", "message"),
    [
        (10**6, {"mca_operator": "matfree"}, "2,000,000,000,000 unknowns|GiB of memory"),
        (32000, {}, "entries|GiB of memory"),
    ],
)
def test_a_problem_too_large_is_refused_before_it_is_made(size, options, message):
    with pytest.raises(mca.InputError, match=message):
        mca.Solver(mca.gallery.make("typical", size).crossbar, options=options)


def test_the_memory_that_is_needed_is_named(monkeypatch):
    monkeypatch.setattr("petsc_mca.runtime.memory.memory_pools", lambda: {"node": 2**30})
    with pytest.raises(
        mca.InputError, match=r"needs at least \d+\.\d GiB.* 1\.0 GiB are available"
    ):
        mca.Solver(mca.gallery.make("typical", 4096).crossbar)


@pytest.mark.slow
def test_an_exception_on_one_rank_ends_the_job():
    script = """
import petsc_mca as mca
from mpi4py import MPI
crossbar, left = mca.gallery.make("typical", 32)
try:
    mca.solve(mca.gallery.make("typical", 32 + MPI.COMM_WORLD.rank).crossbar)
except mca.InputError as error:
    print(error)
with mca.Solver(crossbar) as solver:
    if MPI.COMM_WORLD.rank == 1:
        raise KeyError("only here")
    solver.solve(left)"""
    result = python("-c", script, ranks=2, status=None, timeout=60)
    assert result.returncode != 0
    assert "shape differs between ranks" in result.stdout
    assert "only here" in result.stderr
