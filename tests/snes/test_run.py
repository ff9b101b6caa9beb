"""A run takes the user's choices as it starts, and leaves the solver as it found it."""

import gc
import math
import signal

import numpy as np
import pytest

import petsc_mca as mca
from petsc_mca.runtime.petsc import PETSc
from tests import reference
from tests.reference import assert_close
from tests.support import cli

CROSSBAR, LEFT = mca.gallery.make("heavy", 40)
RIGHT = reference.solve(CROSSBAR, reference.ohmic(np.asarray(CROSSBAR.device.conductance)), LEFT)
STIFF = mca.Crossbar(CROSSBAR.device, 1e-9, 1e-9, r_left=[0] + [math.inf] * 39)
NONLINEAR = mca.gallery.make("yakopcic", 40).crossbar


def settings(solver):
    snes, ksp = solver.snes, solver.snes.getKSP()
    return (
        (snes.getTolerances(), snes.getMaxFunctionEvaluations(), snes.getUseEW()),
        (ksp.getType(), ksp.getTolerances(), snes.getJacobian()[0].handle),
    )


def fail(*_):
    raise ZeroDivisionError("in a callback")


@pytest.mark.collective
@pytest.mark.parametrize("options", [{}, {"snes_ksp_ew": None}], ids=str)
@pytest.mark.parametrize("crossbar", [CROSSBAR, STIFF, NONLINEAR])
def test_a_run_puts_back_what_it_changed_even_after_an_exception(crossbar, options):
    with mca.Solver(crossbar, options=options) as solver:
        before, first = settings(solver), solver.solve(LEFT)
        assert settings(solver) == before
        solver.snes.getKSP().setMonitor(fail)
        for _ in range(4):  # a PC refuses its third unfinished solve
            with pytest.raises(ZeroDivisionError, match="in a callback"):
                solver.solve(LEFT)
            assert settings(solver) == before
        solver.snes.getKSP().monitorCancel()
        assert_close(solver.solve(LEFT).output_currents, first.output_currents, 1e-12)


def test_an_exception_survives_an_eager_garbage_collector():
    usual = gc.get_threshold()
    with mca.Solver(CROSSBAR) as solver:
        solver.snes.getKSP().setMonitor(fail)
        gc.set_threshold(1)
        try:
            with pytest.raises(ZeroDivisionError, match="in a callback"):
                solver.solve(LEFT)
        finally:
            gc.set_threshold(*usual)
    assert gc.isenabled()


@pytest.mark.collective
@pytest.mark.parametrize("limit", [200, 201])
def test_any_limit_of_the_users_is_final(limit):
    hopeless = {"snes_max_it": limit, "snes_linesearch_damping": 1e-3}
    with mca.Solver(mca.gallery.make("yakopcic", 4).crossbar, options=hopeless) as solver:
        steps = []
        solver.snes.setMonitor(lambda snes, step, norm: steps.append(step))
        with pytest.raises(mca.ConvergenceError, match="limit of steps"):
            solver.solve(0.5)
    assert steps == list(range(limit + 1))


@pytest.mark.collective
@pytest.mark.parametrize(
    ("crossbar", "options", "accuracy"),
    [
        (CROSSBAR, {}, 1e-6),
        (CROSSBAR, {"mca_accuracy": 1e-3}, 1e-3),
        (CROSSBAR, {"ksp_rtol": 1.1e-9}, None),
        (CROSSBAR, {"ksp_atol": 1e-9}, None),
        (NONLINEAR, {"ksp_rtol": 1e-2}, 1e-6),
        (NONLINEAR, {"snes_rtol": 1e-2}, None),
        (NONLINEAR, {"snes_stol": 1e-2}, None),
    ],
)
def test_a_result_says_whether_the_promise_holds(crossbar, options, accuracy, shared_tmp_path):
    solution = mca.solve(crossbar, LEFT, options=options)
    mca.save(solution, shared_tmp_path)
    samples = mca.monte_carlo(crossbar, mca.Variation(normal=0.1), 1, LEFT, options=options)
    assert solution.accuracy == mca.load(shared_tmp_path).accuracy == samples.accuracy == accuracy
    assert ("tolerance of yours" in repr(solution)) == (accuracy is None)


@pytest.mark.collective
def test_a_kept_matrix_remembers_the_tolerance_that_made_it():
    with mca.Solver(mca.gallery.make("heavy", (3, 30)).crossbar) as solver:
        solver.snes.getKSP().setTolerances(rtol=0.1)
        assert [solver.solve(np.ones((9, 3))).accuracy for _ in range(2)] == [None, None]


def test_the_summary_says_so_too():
    case = ("solve", "--case", "typical", "--size", 8)
    assert "not guaranteed" in cli(*case, "-ksp_rtol", "1e-2").stdout
    assert "accuracy" not in cli(*case).stdout


@pytest.mark.collective
def test_the_user_may_call_snes_directly():
    with mca.Solver(CROSSBAR) as solver:
        solver.solve(LEFT)
        before, x = settings(solver), solver.snes.getSolution()
        solved = x.array.copy()
        x.set(0.0)
        solver.snes.solve(None, x)
        assert solver.snes.getConvergedReason() > 0
        assert np.allclose(x.array, solved, rtol=0, atol=1e-7)
        assert settings(solver) == before
        assert solver.solve(LEFT).accuracy == 1e-6


@pytest.mark.collective
@pytest.mark.parametrize("options", [{}, {"pc_type": "ilu"}, {"mca_operator": "matfree"}], ids=str)
def test_ctrl_c_on_one_rank_interrupts_all_and_leaves_the_solver_usable(options, comm):
    def press(ksp, step, norm):
        if step == 1 and comm.rank == comm.size - 1:
            signal.raise_signal(signal.SIGINT)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with mca.Solver(CROSSBAR, options=options) as solver:
        solver.snes.getKSP().setMonitor(press)
        for _ in range(4):
            with pytest.raises(KeyboardInterrupt):
                solver.solve(LEFT)
        solver.snes.getKSP().monitorCancel()
        assert_close(solver.solve(LEFT).output_currents, RIGHT.output_currents)
    assert signal.signal(signal.SIGINT, handler) is signal.default_int_handler


def test_a_handler_that_raises_nothing_lets_the_solve_go_on():
    seen = []
    handler = signal.signal(signal.SIGINT, lambda *_: seen.append(True))
    with mca.Solver(CROSSBAR) as solver:
        solver.snes.setMonitor(lambda *_: signal.raise_signal(signal.SIGINT))
        assert_close(solver.solve(LEFT).output_currents, RIGHT.output_currents)
    signal.signal(signal.SIGINT, handler)
    assert seen


@pytest.mark.timeout(60, method="thread")
def test_exceptions_at_any_moment_leave_the_solver_usable():
    handler = signal.signal(signal.SIGALRM, lambda *_: signal.raise_signal(signal.SIGINT))
    interrupt = signal.signal(signal.SIGINT, signal.default_int_handler)
    with mca.Solver(CROSSBAR) as solver:
        for delay in np.linspace(1e-4, 3e-3, 100):
            with pytest.raises(KeyboardInterrupt):
                signal.setitimer(signal.ITIMER_REAL, delay)
                while True:
                    solver.update(CROSSBAR.device)
                    solver.solve(LEFT)
            assert_close(solver.solve(LEFT).output_currents, RIGHT.output_currents)
    signal.signal(signal.SIGALRM, handler)
    signal.signal(signal.SIGINT, interrupt)
    assert PETSc.Options().hasName("snes_linesearch_type") is False
