"""`exact` and `kronecker` against dense matrices, and their step counts."""

from types import SimpleNamespace

import numpy as np
import pytest
from mpi4py import MPI
from numpy.linalg import inv

import petsc_mca as mca
from tests import reference
from tests.pc.foreign import Program, circuit, random_vector, refused, shape_options, stamped
from tests.reference import assert_close
from tests.support import approx

SHAPES = [(1, 1), (1, 5), (6, 1), (2, 2), (3, 7), (9, 4)]
TERMINALS = ["default", "paper", "loaded", "per line", "floating word lines", "floating bit lines"]


def stamped_p(crossbar, conductance):
    """The paper's P: the devices at their mean, and each edge's terminals at theirs."""
    wires = {"r_word_line": crossbar.r_word_line, "r_bit_line": crossbar.r_bit_line}
    ends = {}
    for edge, wire in zip(
        ("left", "right", "top", "bottom"), np.repeat([*wires.values()], 2), strict=True
    ):
        mean = np.mean(1 / (getattr(crossbar, f"r_{edge}") + wire))
        ends[f"r_{edge}"] = 1 / mean - wire if mean else np.inf
    devices = np.full(conductance.shape, conductance.mean())
    return reference.stamp(SimpleNamespace(**wires, **ends), devices)[0].toarray()


def papers_circuit(n, random, largest=0.4):
    conductance = random.uniform(0, largest, (n, n))
    return mca.Crossbar(mca.Linear(conductance), 1.0, 1.0, 0.0, 0.0, 0.0, 0.0), conductance


@pytest.mark.collective
@pytest.mark.parametrize("terminals", TERMINALS)
@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("method", ["exact", "kronecker"])
def test_method_is_the_inverse_of_the_matrix_that_it_stands_for(method, shape, terminals):
    p = stamped_p(*circuit(shape, terminals))
    if method == "kronecker":  # dropping -a from M drops P's lower left block
        p[len(p) // 2 :, : len(p) // 2] = 0.0
    given = {"pc_mca_type": method, **shape_options(shape)}
    with Program(stamped(shape, terminals), given, "uneven") as program:
        vector = random_vector(p)
        assert_close(program.apply(vector), inv(p) @ vector, 1e-12)
        assert_close(program.apply(vector, transpose=True), inv(p).T @ vector, 1e-12)
        if program.comm.size == 1:
            assert_close(program.dense(), inv(p), 1e-12)


@pytest.mark.collective
@pytest.mark.parametrize("n", [2, 5])
def test_kronecker_is_the_papers_block_formula_corrected(n):
    crossbar, conductance = papers_circuit(n, np.random.default_rng(0))
    a, one, all_cells = conductance.mean(), np.eye(n), np.eye(n * n)
    g = 2 * one - np.eye(n, k=1) - np.eye(n, k=-1)
    block_a, block_d = np.kron(one, g) + a * all_cells, np.kron(g, one) + a * all_cells
    b_inverse = inv(-a * all_cells)

    def block_formula(m_inverse):
        corner = m_inverse @ block_d @ b_inverse
        lower = b_inverse @ block_a
        return np.block([[-corner, m_inverse], [b_inverse + lower @ corner, -lower @ m_inverse]])

    g1 = g2 = g + a * one
    whole_m = -a * all_cells + np.kron(g2, g1) / a
    g2_hat = g2 / a  # the paper divides only the diagonal
    matrix = reference.stamp(crossbar, conductance)[0]
    for method, m_inverse in (
        ("kronecker", np.kron(inv(g2_hat), inv(g1))),
        ("exact", inv(whole_m)),
    ):
        with Program(matrix, {"pc_mca_type": method}) as program:
            assert_close(program.dense(), block_formula(m_inverse), 1e-12, method)


@pytest.mark.collective
@pytest.mark.parametrize("method", ["exact", "kronecker"])
@pytest.mark.parametrize("device", [0.0, 1e-14])
def test_vanishing_devices_leave_the_inverse_of_the_wires(method, device):
    crossbar, conductance = circuit((5, 5))
    matrix = reference.stamp(crossbar, np.full_like(conductance, device))[0]
    with Program(matrix, {"pc_mca_type": method}) as program:
        vector = random_vector(matrix)
        assert_close(program.apply(vector), inv(matrix.toarray()) @ vector, 1e-11)


@pytest.mark.collective
def test_exact_follows_a_change_of_wires_and_terminals():
    with Program(stamped((6, 6), "paper"), {"pc_mca_type": "exact"}) as program:
        for scale, terminals in ((1, "paper"), (1, "loaded"), (3, "loaded"), (1, "paper")):
            program.change(scale * stamped((6, 6), terminals))
            p = scale * stamped_p(*circuit((6, 6), terminals))
            assert_close(program.apply(random_vector(p)), inv(p) @ random_vector(p), 1e-12)


@pytest.mark.collective
def test_exact_on_very_long_word_lines_needs_the_sine_transform():
    shape = (1, 20_000)
    given = {"pc_mca_type": "exact", **shape_options(shape)}
    with (
        Program(stamped(shape), given) as program,
        refused("20000 x 20000 eigenvectors.*multilevel"),
    ):
        program.pc.setUp()
    matrix = reference.stamp(circuit(shape, "paper")[0], np.full(shape, 0.1))[0]
    with Program(matrix, given) as program:
        vector = random_vector(matrix)
        assert_close(matrix @ program.apply(vector), vector, 1e-11)


def steps(method, n, largest=0.4, comm=MPI.COMM_WORLD):
    """Count steps of GMRES(20) to a true relative residual of 1e-6."""
    random = np.random.default_rng(0)
    matrix = reference.stamp(*papers_circuit(n, random, largest))[0]
    given = {"pc_mca_type": method, "ksp_gmres_restart": 20, "ksp_rtol": 1e-6}
    with Program(matrix, given, comm=comm) as program:
        rhs = random.uniform(0, 1, 2 * n * n)
        residual = rhs - matrix @ program.solve(rhs)
        assert np.linalg.norm(residual) <= 1.001e-6 * np.linalg.norm(rhs)
        return program.ksp.getIterationNumber()


# The expected counts here and below come from a separate prototype, on the same random numbers.
@pytest.mark.collective
@pytest.mark.parametrize(
    ("n", "expected"), [(16, 11), (32, 12), (64, 13), (128, 13), (256, 14), (512, 14)]
)
def test_exact_takes_at_most_15_steps_on_any_number_of_ranks(n, expected):
    assert steps("exact", n) == expected


@pytest.mark.collective
@pytest.mark.parametrize(
    ("n", "largest", "expected"),
    [
        (16, 0.4, 14),
        (32, 0.4, 20),
        (64, 0.4, 38),
        (128, 0.4, 136),
        (64, 0.0085, 9),
        (256, 0.0085, 20),
    ],
)
def test_kronecker_slows_as_the_array_outgrows_a_disturbance(n, largest, expected, comm):
    count = steps("kronecker", n, largest)
    assert count == approx(expected, rel=0.05, abs=1)
    if comm.size > 1:
        alone = steps("kronecker", n, largest, MPI.COMM_SELF) if comm.rank == 0 else 0
        assert count == comm.bcast(alone)


def test_kronecker_takes_hundreds_of_steps_at_256():
    assert steps("kronecker", 256) == approx(353, rel=0.05)
