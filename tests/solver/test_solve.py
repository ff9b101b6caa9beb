"""Solutions against a separately stamped matrix, solved directly."""

import json
import math

import numpy as np
import pytest

import petsc_mca as mca
from petsc_mca.runtime.petsc import PETSc
from tests import reference
from tests.reference import assert_close, assert_same_state
from tests.support import shared_file

pytestmark = pytest.mark.collective

SHAPES = [(1, 1), (1, 9), (9, 1), (2, 2), (3, 700), (700, 3), (1, 12000), (12000, 1), (37, 53)]


def circuit(shape, kind, edges="four"):
    """Return a crossbar, the reference's curve of its devices, and its sources."""
    rng = np.random.default_rng(shape)
    m, n = shape
    state = rng.random(shape)
    if kind == "linear":
        device, curve = mca.Linear(1e-3 * state), reference.ohmic(1e-3 * state)
    else:
        device = mca.Yakopcic(state, a1=2e-4, a2=7e-5, b=1.9)
        curve = reference.yakopcic(state, 2e-4, 7e-5, 1.9)
    if edges == "default":
        return mca.Crossbar(device, 2.5, 1.0), curve, (rng.uniform(-1, 1, m),)

    def terminals(count):
        return np.where(np.arange(count) % 3 == 1, math.inf, rng.uniform(0, 50, count))

    crossbar = mca.Crossbar(device, 2.5, 1.0, *map(terminals, (m, m, n, n)))
    return crossbar, curve, [rng.uniform(-1, 1, count) for count in (m, m, n, n)]


@pytest.mark.parametrize("edges", ["default", "four"])
@pytest.mark.parametrize("kind", ["linear", "yakopcic"])
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_every_field_matches_a_direct_solve(shape, kind, edges):
    crossbar, curve, sources = circuit(shape, kind, edges)
    assert_same_state(mca.solve(crossbar, *sources), reference.solve(crossbar, curve, *sources))


CHOICES = [
    *({"pc_type": name} for name in ("none", "jacobi", "ilu", "icc", "bjacobi", "gamg", "hypre")),
    *({"pc_type": name} for name in ("lu", "cholesky", "mca", "shell")),
    {"pc_type": "python", "pc_python_type": "petsc_mca.CrossbarPC"},
    {"pc_mca_type": "direct"},
    {"pc_mca_type": "exact"},
    {"pc_mca_type": "kronecker"},
    {"ksp_type": "cg"},
    {"ksp_type": "cg", "pc_type": "icc"},
    {"ksp_type": "bcgs"},
    {"ksp_type": "minres"},
    {"ksp_type": "preonly"},
    {"ksp_type": "preonly", "pc_type": "lu"},
    {"ksp_pc_side": "left"},
    {"mca_operator": "matfree"},
    {"mca_operator": "matfree", "ksp_type": "cg"},
    {"mca_operator": "matfree", "ksp_type": "cg", "pc_type": "jacobi"},
    {"snes_linesearch_type": "bt"},
    {"snes_lag_preconditioner": 3},
    {"snes_ksp_ew": True},
    {"snes_mf_operator": True},
    {"mca_source_stepping": True},
    {"mca_source_stepping": "off"},
]


@pytest.mark.parametrize("kind", ["linear", "yakopcic"])
@pytest.mark.parametrize("options", CHOICES, ids=str)
def test_accuracy_does_not_depend_on_the_options(options, kind):
    if options.get("pc_type") == "hypre" and not PETSc.Sys.hasExternalPackage("hypre"):
        pytest.skip("this PETSc has no hypre")
    slow = options.get("pc_type") in ("none", "jacobi")
    crossbar, curve, sources = circuit((7, 6) if slow else (23, 26), kind)
    solution = mca.solve(crossbar, *sources, options=options)
    assert_same_state(solution, reference.solve(crossbar, curve, *sources))


@pytest.mark.parametrize("name", mca.gallery.NAMES[:-2])
def test_a_linear_array_takes_one_linear_solve(name):
    crossbar, left = mca.gallery.make(name, 64)
    solution = mca.solve(crossbar, left)
    curve = reference.ohmic(np.asarray(crossbar.device.conductance))
    assert_same_state(solution, reference.solve(crossbar, curve, left))
    assert solution.newton_iterations == 1
    assert len(solution.residual_history) == solution.linear_iterations + 1
    assert solution.residual_history[-1] == solution.residual_norm


def test_the_transposed_product_is_accurate_on_the_word_lines():
    conductance = np.random.default_rng(0).uniform(1e-5, 1e-3, (30, 45))
    v = np.random.default_rng(1).uniform(0, 0.3, 45)
    solution = mca.solve(mca.Crossbar(mca.Linear(conductance), 0.5, 8.0), bottom=v)
    # Mirrored in the diagonal that swaps left and bottom, it is an ordinary product.
    mirrored = conductance[::-1, ::-1].T
    expected = reference.solve(
        mca.Crossbar(mca.Linear(mirrored), 8.0, 0.5), reference.ohmic(mirrored), v[::-1]
    )
    assert_close(-solution.left_currents, expected.output_currents[::-1])


@pytest.mark.parametrize("number", range(27))
def test_qucs(number):
    case = json.loads(shared_file("qucs-cases.json").read_text())[number]
    resistance = np.nan_to_num(np.array(case["resistances"], dtype=float), nan=math.inf)
    device = mca.Linear.from_resistance(resistance)
    crossbar = mca.Crossbar(device, case["r_word_line"], case["r_bit_line"])
    solution = mca.solve(crossbar, np.ravel(case["applied_voltages"])).gather()
    for name in (*reference.FIELDS[:5], "output_currents"):
        actual = np.atleast_2d(getattr(solution, name))
        np.testing.assert_allclose(actual, case[name], rtol=0, atol=1e-9, err_msg=name)


def test_each_rank_holds_its_own_rows_and_all_outputs(comm):
    crossbar, curve, sources = circuit((11, 5), "linear")
    solution, expected = mca.solve(crossbar, *sources), reference.solve(crossbar, curve, *sources)
    assert [row for rows in comm.allgather(solution.rows) for row in rows] == list(range(11))
    assert_close(solution.output_currents, expected.output_currents)
    if comm.rank == comm.size - 1:  # one rank may read a field alone
        assert_close(solution.bit_line_currents, expected.bit_line_currents[solution.rows])
    assert solution.gather().rows == range(11)


def test_groups_of_ranks_solve_different_arrays(comm):
    group = comm.Split(comm.rank % 2)
    crossbar, curve, sources = circuit((25 + comm.rank % 2, 30), "yakopcic")
    solution = mca.solve(crossbar, *sources, comm=PETSc.Comm(group))
    assert_same_state(solution, reference.solve(crossbar, curve, *sources))
    group.Free()


def test_update_and_later_solves_leave_a_solution_as_it_was():
    crossbar, curve, sources = circuit((24, 25), "linear")
    other, other_curve, _ = circuit((24, 25), "yakopcic")
    with mca.Solver(crossbar) as solver:
        matrix = solver.snes.getJacobian()[0].handle
        first = solver.solve(*sources)
        solver.update(other.device)
        second = solver.solve(*sources)
        solver.update(mca.Linear(2 * crossbar.device.conductance))
        third = solver.solve(*sources)
        assert solver.snes.getJacobian()[0].handle == matrix
    doubled = reference.ohmic(2 * crossbar.device.conductance)
    for solution, devices in ((first, curve), (second, other_curve), (third, doubled)):
        assert_same_state(solution, reference.solve(crossbar, devices, *sources))


@pytest.mark.parametrize("operator", ["aij", "matfree"])
@pytest.mark.parametrize("shape", [(1, 1), (2, 5), (9, 4)], ids=str)
def test_the_jacobian_agrees_with_finite_differences(shape, operator):
    crossbar, _, sources = circuit(shape, "yakopcic")
    with mca.Solver(crossbar, options={"mca_operator": operator}) as solver:
        solver.solve(*sources)
        snes, matrix = solver.snes, solver.snes.getJacobian()[0]
        x, direction, product, ahead, behind = (snes.getSolution().copy() for _ in range(5))
        direction.array[:] = np.random.default_rng(0).normal(size=direction.array.size)
        for length, result in ((1e-5, ahead), (-2e-5, behind)):
            x.axpy(length, direction)
            snes.computeFunction(x, result)
        x.axpy(1e-5, direction)
        snes.computeJacobian(x, matrix)
        matrix.mult(direction, product)
        np.testing.assert_allclose(product.array, (ahead.array - behind.array) / 2e-5, atol=1e-9)
        for vector in (x, direction, product, ahead, behind):
            vector.destroy()


def test_the_defaults_are_an_exactly_preallocated_aij_matrix_newton_and_gmres(comm):
    crossbar, _, sources = circuit((9, 4), "yakopcic")
    with mca.Solver(crossbar) as solver:
        solver.solve(*sources)
        matrix, ksp = solver.snes.getJacobian()[0], solver.snes.getKSP()
        assert matrix.getType() == ("seqaij" if comm.size == 1 else "mpiaij")
        info = matrix.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)
        entries = reference.stamp(crossbar, np.ones((9, 4)))[0].nnz
        assert (info["nz_allocated"], info["nz_used"], info["mallocs"]) == (entries, entries, 0)
        assert (solver.snes.getType(), ksp.getType()) == ("newtonls", "gmres")
        assert ksp.getPCSide() == PETSc.PC.Side.RIGHT
        assert isinstance(ksp.getPC().getPythonContext(), mca.CrossbarPC)
