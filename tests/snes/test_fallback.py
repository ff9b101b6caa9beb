"""The direct method takes over from a cycle that stalls, and large arrays take long steps."""

import numpy as np
import pytest

import petsc_mca as mca
from petsc_mca.pc.plugin import method_of
from petsc_mca.runtime import memory
from tests import reference
from tests.reference import assert_close
from tests.support import approx

pytestmark = pytest.mark.collective

RANDOM = np.random.default_rng(0)
SOUND = 10 ** RANDOM.uniform(-6, -4, (96, 96))
SHORTED = np.where(RANDOM.random(SOUND.shape) < 0.01, 1e3, SOUND)
CROSSBAR = mca.Crossbar(mca.Linear(SHORTED), 20, 0.1, r_left=100, r_bottom=1e4)
LEFT = 0.3 * RANDOM.random(96)


@pytest.mark.parametrize("options", [{}, {"ksp_type": "cg", "mca_operator": "matfree"}], ids=str)
def test_shorts_behind_sense_resistors(options):
    expected = reference.solve(CROSSBAR, reference.ohmic(SHORTED), LEFT).output_currents
    with mca.Solver(CROSSBAR, options=options) as solver:
        first, second = solver.solve(LEFT), solver.solve(-LEFT)
        assert second.linear_iterations <= 2 and 30 < first.linear_iterations <= 40
        solver.update(mca.Linear(SOUND))
        solver.solve(LEFT)
        assert method_of(solver.snes.getKSP().getPC()) == "multilevel"
    assert_close(first.output_currents, expected)
    assert_close(-second.output_currents, expected)


def test_shorts_on_floating_ideal_lines():
    crossbar = mca.Crossbar(mca.Linear(SHORTED), 0, 0)
    result = mca.bias(crossbar, (0, -1), 1.0, "floating", read_margin=False)
    nodal = np.block([[np.diag(SHORTED.sum(1)), -SHORTED], [-SHORTED.T, np.diag(SHORTED.sum(0))]])
    inner = np.linalg.solve(nodal[1:-1, 1:-1], -nodal[1:-1, 0])
    assert result.solution.linear_iterations <= 40
    assert result.sense_current == approx(-nodal[-1, :-1] @ [1.0, *inner], rel=1e-6)


def test_the_cycle_goes_on_if_it_was_chosen_or_the_factors_do_not_fit(monkeypatch):
    direct = mca.solve(CROSSBAR, LEFT, options={"pc_mca_type": "direct"})
    chosen = mca.solve(CROSSBAR, LEFT, options={"pc_mca_type": "multilevel"})
    monkeypatch.setattr(memory, "SURELY_THERE", 0)
    monkeypatch.setattr(memory, "memory_pools", lambda: {"node": 1000})
    cramped = mca.solve(CROSSBAR, LEFT)
    assert direct.linear_iterations == 1
    for solution in (chosen, cramped):
        assert solution.linear_iterations > 40
        assert_close(solution.output_currents, direct.output_currents)
    with pytest.raises(mca.InputError, match="direct needs about"):
        mca.solve(CROSSBAR, LEFT, options={"pc_mca_type": "direct"})


def test_a_large_array_takes_two_long_steps_of_flexible_gmres():
    crossbar, left = mca.gallery.make("typical", (700, 750))
    with mca.Solver(crossbar) as solver:
        solution = solver.solve(left)
        assert solver.snes.getKSP().getType() == "fgmres"
        assert (solution.newton_iterations, solution.linear_iterations) == (1, 2)
        assert_close(solution.output_currents, left @ solver.effective_conductance())


@pytest.mark.filterwarnings("ignore:connected to no source")
@pytest.mark.parametrize(
    ("method", "ksp_type"),
    [("exact", "gmres"), ("kronecker", "gmres"), ("kronecker", "cg")],
)
def test_a_method_of_the_paper_that_stalls_stops_and_names_one_that_works(method, ksp_type):
    rng = np.random.default_rng(0)
    cells = mca.Linear(1e-7 * 100 ** rng.random((100, 100)))
    crossbar = mca.Crossbar(cells, *np.where(rng.random((2, 100, 100)) < 0.02, np.inf, 1.0))
    with mca.Solver(crossbar, options={"pc_mca_type": method, "ksp_type": ksp_type}) as solver:
        with pytest.raises(mca.ConvergenceError, match="multilevel, the default, and direct"):
            solver.solve(0.2)
        assert solver.snes.getKSP().getIterationNumber() < 2500


@pytest.mark.parametrize("size", [128, 256])
def test_a_heavily_loaded_array_starts_from_its_slopes_at_zero(size):
    crossbar, left = mca.gallery.make("yakopcic", size)
    solution = mca.solve(crossbar, left)
    assert solution.newton_iterations <= 3 and solution.linear_iterations <= 5
    curve = reference.yakopcic(np.asarray(crossbar.device.state), 7e-5, 7e-5, 1.9)
    if size == 128:
        assert_close(
            solution.output_currents, reference.solve(crossbar, curve, left).output_currents
        )
