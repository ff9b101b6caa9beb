"""PETSc's options, over batches and updates of one solver: each is right, or refused in words."""

import math
from functools import cache

import numpy as np
import pytest

import petsc_mca as mca
from petsc_mca.runtime.words import parse
from tests import precise
from tests.curves import curve_of
from tests.reference import assert_close

M, N = 6, 7
RANDOM = np.random.default_rng(0)
INPUTS, STATES = RANDOM.uniform(-1, 1, (2, M)), RANDOM.random((3, M, N))
FLOATING = {
    "r_left": np.where(np.arange(M) == 1, 0, math.inf),
    "r_bottom": np.where(np.arange(N) == 2, 0, math.inf),
}


def each(option, values):
    return [f"{option} {value}" for value in values.split()]


WORK = [
    *each("-ksp_type", "cg fcg pipecg fgmres lgmres bcgs bcgsl cgs tfqmr cr bicg minres gcr"),
    *each("-ksp_type", "preonly richardson chebyshev"),
    *each("-pc_type", "none jacobi sor lu cholesky ilu icc bjacobi asm redundant gamg fieldsplit"),
    *each("-pc_type fieldsplit -pc_fieldsplit_type", "additive schur"),
    *each("-snes_linesearch_type", "bt l2 cp nleqerr"),
    *each("-snes_ksp_ew -pc_type", "mca ilu"),
    *each("-snes_ksp_ew -snes_ksp_ew_version", "1 3"),
    *each("-ksp_diagonal_scale -pc_type", "mca ilu"),
    "-snes_type newtontr",
    "-snes_mf",
    "-snes_mf_operator",
    "-snes_fd_color",
    "-snes_lag_jacobian 5 -snes_lag_jacobian_persists",
    "-snes_lag_preconditioner -2",
    "-snes_linesearch_damping 0.5",
    "-ksp_reuse_preconditioner",
    "-ksp_initial_guess_nonzero",
    "-ksp_guess_type fischer",
    "-ksp_pc_side left",
    "-ksp_gmres_restart 2",
    "-ksp_converged_maxits -ksp_max_it 1",
    "-pc_type composite -pc_composite_pcs jacobi,mca",
]
MAY_BE_REFUSED = [
    *each("-ksp_type", "pipecgrr pipelcg lsqr qcg tsirm fetidp"),
    *each("-pc_type", "eisenstat redistribute lmvm bddc python"),
    *each("-snes_type", "ksponly ngmres anderson qn vinewtonssls nasm"),
    *each("-snes_convergence_test", "skip default"),
    "-snes_linesearch_type shell",
    "-snes_linesearch_damping 1e-9 -snes_max_it 5",
    "-snes_lag_jacobian -1",
    "-snes_norm_schedule none -snes_max_it 9",
    "-ksp_pc_side symmetric",
    "-ksp_norm_type none -ksp_type cg -ksp_max_it 3",
    "-pc_type lu -pc_factor_in_place",
    "-mca_operator matfree -snes_fd",
    "-mca_operator matfree -pc_type jacobi -pc_jacobi_type rowmax",
]


@cache
def circuits(stiff):
    """Return a linear crossbar, a nonlinear one and another linear one, with their outputs."""
    scale, wires = (1e-9, (1e-3, 1e-3)) if stiff else (1e-3, (2.5, 2.5))
    devices = (
        mca.Linear(scale * STATES[0]),
        mca.Yakopcic(STATES[1], 2 * scale, 0.7 * scale, 1.9),
        mca.Linear(10 * scale * STATES[2]),
    )
    found = []
    for device in devices:
        crossbar = mca.Crossbar(device, *wires, **(FLOATING if stiff else {}))
        curve, guess = curve_of(device), np.zeros((M, N))
        right = [precise.refine(crossbar, curve, guess, v, 0, 0, 0).output_currents for v in INPUTS]
        found.append((crossbar, right))
    return found


def check_answers(words, stiff):
    """Check each answer that the options give, and return how often they refuse."""
    options = {name: value or None for name, value in parse(words.split()).items()}
    refused = 0
    try:
        with mca.Solver(circuits(stiff)[0][0], options=options) as solver:
            for crossbar, right in circuits(stiff):
                solver.update(crossbar.device)
                try:
                    batch = solver.solve(INPUTS)
                except mca.ConvergenceError:
                    refused += 1
                    continue
                assert batch.accuracy == 1e-6
                for ours, expected in zip(batch.output_currents, right, strict=True):
                    assert_close(ours, expected)
    except mca.InputError as error:
        assert len(str(error).split()) > 6
        refused += 1
    return refused


@pytest.mark.collective
@pytest.mark.parametrize("words", WORK)
def test_a_standard_option_gives_the_right_answers(words):
    assert check_answers(words, stiff=False) == 0


@pytest.mark.slow
@pytest.mark.parametrize("words", WORK + MAY_BE_REFUSED)
def test_no_option_gives_a_wrong_answer_even_on_a_stiff_circuit(words):
    check_answers(words, stiff=True)
    if words in MAY_BE_REFUSED:
        check_answers(words, stiff=False)


@pytest.mark.collective
def test_fieldsplit_has_the_two_layers_as_its_fields():
    crossbar, left = mca.gallery.make("typical", (8, 5))
    options = {"pc_type": "fieldsplit", "fieldsplit_bit_pc_type": "jacobi"}
    with mca.Solver(crossbar, options=options) as solver:
        solver.solve(left)
        word, bit = solver.snes.getKSP().getPC().getFieldSplitSubKSP()
        assert bit.getPC().getType() == "jacobi"
        for layer, step in ((word, 1), (bit, 5)):
            matrix = layer.getOperators()[0]
            for row in range(*matrix.getOwnershipRange()):
                assert set(np.abs(matrix.getRow(row)[0] - row)) == {0, step}


@pytest.mark.collective
def test_finite_differences_meet_no_cap_of_ours():
    crossbar, left = mca.gallery.make("typical", 48)
    solution = mca.solve(crossbar, left, options={"snes_mf": None})
    direct = mca.solve(crossbar, left, options={"pc_type": "lu"})
    assert solution.linear_iterations > 400
    assert_close(solution.output_currents, direct.output_currents)


@pytest.mark.collective
@pytest.mark.parametrize("options", [{"mat_type": "baij"}, {"vec_type": "cuda"}], ids=str)
def test_other_storage_types_are_said_to_be_unsupported(options):
    with pytest.warns(mca.CrossbarWarning, match="_type .* is not supported"):
        mca.solve(circuits(False)[0][0], 0.1, options=options)
