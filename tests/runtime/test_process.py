"""A solver as a guest in a user's program: threads, signals, its end, and a lost command line."""

import gc
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import petsc_mca as mca
from tests import reference
from tests.reference import assert_close
from tests.support import approx, cli, python, run

CROSSBAR, LEFT = mca.gallery.make("yakopcic", 40)
CURVE = reference.yakopcic(np.asarray(CROSSBAR.device.state), 7e-5, 7e-5, 1.9)
RIGHT = reference.solve(CROSSBAR, CURVE, LEFT).output_currents

SOLVE = "import petsc_mca as mca; mca.solve(*mca.gallery.make('typical', 4))\n"
PETSC_FIRST = """
from petsc4py import PETSc
import petsc_mca as mca
with mca.Solver(mca.gallery.make("typical", 4).crossbar) as solver:
    solver.solve(0.1)
    print("method", solver.snes.getKSP().getType())
"""


def test_threads_keep_their_options_to_themselves():
    def work(k):
        return mca.solve(CROSSBAR, LEFT, options={"snes_rtol": 0.1} if k % 2 else None)

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    with ThreadPoolExecutor(4) as pool:
        plain = list(pool.map(work, range(40)))[::2]
    sys.setswitchinterval(interval)
    for solution in plain:
        assert "snes_rtol" not in solution.options
        assert_close(solution.output_currents, RIGHT)


def test_threads_may_share_a_solver():
    crossbar = mca.Crossbar(mca.Linear(np.full((1, 1), 1e-3)), 500, 500)
    with mca.Solver(crossbar) as solver, ThreadPoolExecutor(4) as pool:
        outputs = [s.output_currents[0] for s in pool.map(solver.solve, range(200))]
    assert outputs == approx(np.arange(200) / 2000)


def test_a_solve_inside_a_monitor_does_not_see_the_outer_options():
    inner = []
    with mca.Solver(CROSSBAR, options={"snes_rtol": 0.1}) as solver:
        solver.snes.setMonitor(lambda *_: inner.append(mca.solve(CROSSBAR, LEFT)))
        assert solver.solve(LEFT).accuracy is None
    assert_close(inner[0].output_currents, RIGHT)


@pytest.mark.collective
@pytest.mark.parametrize("options", [{}, {"mca_operator": "matfree"}], ids=str)
def test_a_dropped_solver_is_freed_once_all_ranks_have_dropped_it(options, comm):
    solver = mca.Solver(CROSSBAR, options=options)
    solution, vectors = solver.solve(LEFT), weakref.ref(solver._core.newton.x)
    if comm.rank > 0:
        del solver
    mca.solve(CROSSBAR, LEFT)
    assert vectors() is not None
    if comm.rank == 0:
        del solver
    if comm.size > 1:
        mca.solve(CROSSBAR, LEFT)
    gc.collect()
    assert vectors() is None
    assert_close(solution.gather().bit_line_currents[-1], RIGHT)


def test_a_snes_that_the_user_holds_outlives_its_solver():
    snes = mca.Solver(CROSSBAR).snes
    mca.solve(CROSSBAR, LEFT)
    assert snes.getType() == "newtonls"


@pytest.mark.parametrize("ranks", [1, 2])
def test_live_solvers_end_quietly_with_the_program(ranks):
    program = """
import petsc_mca as mca
device = mca.Linear([[1e-3]] * 4)
solvers = [mca.Solver(mca.Crossbar(device, wire, 0.0)) for wire in (0.0, 1e3)]
print([round(solver.solve(1.0).output_currents[0], 9) for solver in solvers].pop().item())
"""
    result = python("-c", program, ranks=ranks)
    assert result.stdout.count("0.002") == ranks and result.stderr == ""


@pytest.mark.slow
def test_a_job_ends_although_one_rank_still_holds_a_petsc_object():
    program = """
import petsc_mca as mca
from mpi4py import MPI
with mca.Solver(mca.gallery.make("typical", 4).crossbar) as solver:
    kept = solver.snes.getKSP() if MPI.COMM_WORLD.rank else None
print("done")"""
    assert python("-c", program, ranks=2, timeout=30).stdout.count("done") == 2


def test_a_closed_pipe_is_pythons_own_error():
    program = SOLVE + "for k in range(10**6): print(k)"
    result = run("bash", "-c", '"$0" -c "$1" | head -1', sys.executable, program)
    assert result.stdout == "0\n" and "BrokenPipeError" in result.stderr
    assert "PETSC" not in result.stderr


def test_the_command_ends_quietly_in_a_closed_pipe():
    command = '"$0" -m petsc_mca solve --case typical --size 4 | true'
    assert run("bash", "-c", command, sys.executable).stderr == ""


def test_the_programs_signal_handlers_stay():
    program = f"""
import os, signal
signal.signal(signal.SIGTERM, lambda *_: print("handled", flush=True))
{SOLVE}
signal.raise_signal(signal.SIGTERM)
signal.signal(signal.SIGTERM, signal.SIG_DFL)
signal.raise_signal(signal.SIGTERM)"""
    assert python("-c", program, status=-15).stdout == "handled\n"


@pytest.mark.parametrize("ranks", [1, 2])
def test_options_work_after_petsc_was_imported_first(tmp_path, ranks):
    (tmp_path / "options").write_text("-ksp_type cg\n-pc_tpye ilu\n")
    options = ("-options_file", tmp_path / "options", "-log_view", "-options_left")
    output = python("-c", PETSC_FIRST, *options, ranks=ranks).stdout
    assert "method cg" in output and "MCAApply" in output
    assert "Option left: name:-pc_tpye" in output and "name:-ksp_type" not in output


def test_an_option_that_comes_too_late_is_reported():
    assert "-malloc_debug cannot work" in python("-c", PETSC_FIRST, "-malloc_debug").stderr


@pytest.mark.slow
def test_plain_srun_with_several_tasks_is_refused(tmp_path):
    step = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}
    command = ("solve", "--case", "typical", "--size", 4, "--output", "I.csv")
    message = cli(*command, status=2, env=step, cwd=tmp_path).stderr
    assert "started 4 processes" in message and "--mpi=pmix" in message
    assert not any(tmp_path.iterdir())
    assert "started 4 processes" in python("-c", SOLVE, env=step).stderr
    result = cli(*command, ranks=2, env=step, cwd=tmp_path)
    assert "on 2 ranks" in result.stdout and "srun" not in result.stderr
