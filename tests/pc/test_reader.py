"""Reading a crossbar from a matrix, and refusing a matrix that is none."""

from contextlib import ExitStack

import numpy as np
import pytest
from mpi4py import MPI
from scipy import sparse
from scipy.sparse.linalg import spsolve

import petsc_mca as mca
from petsc_mca.grid.slab import Slab
from petsc_mca.pc import reader
from petsc_mca.pc.ordering import PaperOrdering
from petsc_mca.pc.reader import read_network
from petsc_mca.runtime import tuning
from petsc_mca.runtime.petsc import PETSc
from tests import reference
from tests.pc.foreign import (
    METHODS,
    PYTHON_PC,
    SPLITS,
    Program,
    applied_afresh,
    circuit,
    random_vector,
    refused,
    shape_options,
    stamped,
)
from tests.reference import assert_close

pytestmark = pytest.mark.collective


def read(program, shape):
    slab = Slab.even(program.comm, *shape)
    ordering = PaperOrdering(slab, program.matrix.getOwnershipRanges())
    return read_network(program.matrix, slab, ordering)


@pytest.mark.parametrize("split", SPLITS)
@pytest.mark.parametrize("shape", [(2, 2), (3, 8), (11, 5)], ids=str)
def test_wires_terminals_and_devices_are_recovered(shape, split):
    crossbar, conductance = circuit(shape, "per line")
    with Program(stamped(shape, "per line"), split=split) as program:
        network = read(program, shape)
    np.testing.assert_array_equal(network.device, conductance[network.slab.own])
    for layer, wire, start, end in (
        (network.word, crossbar.r_word_line, crossbar.r_left, crossbar.r_right),
        (network.bit, crossbar.r_bit_line, crossbar.r_top, crossbar.r_bottom),
    ):
        np.testing.assert_array_equal(layer.segment[1:-1], 1 / wire)
        np.testing.assert_allclose(layer.start, 1 / (start + wire), rtol=1e-13)  # open is exactly 0
        np.testing.assert_allclose(layer.end, 1 / (end + wire), rtol=1e-13)


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (2, 3), (37, 53)], ids=str)
@pytest.mark.parametrize("method", METHODS)
def test_every_shape_and_split_gives_the_direct_solution(method, shape):
    matrix = stamped(shape, "per line")
    rhs, given = random_vector(matrix), {"pc_mca_type": method, **shape_options(shape)}
    alone, solution = applied_afresh(matrix, given, rhs), spsolve(matrix.tocsc(), rhs)
    for split in SPLITS:
        with Program(matrix, given, split) as program:
            assert_close(program.apply(rhs), alone, 1e-12, split)
            if split == "uneven":
                assert_close(program.solve(rhs), solution, 1e-8)


@pytest.mark.parametrize("split", SPLITS)
@pytest.mark.parametrize("shape", [(1, 5), (5, 1), (2, 3), (4, 7), (41, 33)], ids=str)
def test_unequal_and_broken_wires_are_recovered(shape, split):
    conductance, random = circuit(shape)[1], np.random.default_rng(3)
    word, bit = random.lognormal(0, 0.4, (2, *shape))
    word[0, 1:2] = bit[-2:-1, -1] = np.inf
    matrix = reference.stamp(mca.Crossbar(mca.Linear(conductance), word, bit), conductance)[0]
    with Program(matrix, shape_options(shape), split) as program:
        network, rhs = read(program, shape), random_vector(matrix)
        assert_close(program.solve(rhs), spsolve(matrix.tocsc(), rhs), 1e-8)
    whole = network.gathered()
    np.testing.assert_array_equal(whole.word_segments()[:, 1:-1], 1 / word[:, 1:])
    np.testing.assert_array_equal(whole.bit_segments()[1:-1], 1 / bit[:-1])


@pytest.mark.parametrize("given", [{"pc_mca_rows": 3}, {"pc_mca_columns": 5}], ids=str)
def test_one_side_implies_the_other(given):
    matrix = stamped((3, 5))
    with Program(matrix, given) as program:  # so small that multilevel solves it directly
        assert_close(matrix @ program.apply(random_vector(matrix)), random_vector(matrix), 1e-12)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_units_do_not_matter(scale):
    matrix = scale * stamped((4, 4), "per line")
    with Program(matrix) as program:
        assert_close(matrix @ program.apply(random_vector(matrix)), random_vector(matrix), 1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_a_jacobian_from_finite_differences_is_accepted(method):
    matrix = stamped((24, 24))
    matrix.data *= 1 + 3e-8 * np.random.default_rng(2).uniform(-1, 1, matrix.nnz)
    with Program(matrix, {"pc_mca_type": method}) as program:
        rhs = random_vector(matrix)
        assert_close(matrix @ program.solve(rhs), rhs, 1e-8)


def test_a_device_on_a_falling_branch_is_taken_as_flat():
    crossbar, conductance = circuit((4, 4))
    conductance[2, 1] = -0.05
    with Program(reference.stamp(crossbar, conductance)[0]) as program:
        flat = reference.stamp(crossbar, np.maximum(conductance, 0))[0]
        assert_close(flat @ program.apply(random_vector(flat)), random_vector(flat), 1e-12)


def edited(*changes):
    """A 4 x 4 crossbar's matrix, with each (row, column, amount) added."""
    rows, columns, amounts = zip(*changes, strict=True)
    return stamped((4, 4)) + sparse.csr_matrix((amounts, (rows, columns)), shape=(32, 32))


def resistor(a, b, g):
    return (a, a, g), (b, b, g), (a, b, -g), (b, a, -g)


def reordered(order):
    return stamped((4, 4))[order][:, order]


def dirichlet_row():
    matrix = stamped((4, 4)).tolil()
    matrix[8] = np.eye(32)[8]
    return matrix


NODES = np.arange(32).reshape(2, 4, 4)
LINE = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(32, 32))
NO_CROSSBARS = {
    "odd size": (sparse.identity(7), "it is 7 x 7"),
    "not square": (sparse.eye(8, 6), "it is 8 x 6"),
    "no shape": (stamped((3, 5)), "15 cells, so it is no crossbar that is square.*-pc_mca_rows"),
    "identity": (sparse.identity(32), r"row 1, word-line node \(0, 1\), sums to 1"),
    "negated": (-stamped((4, 4)), r"entry \(0, 1\) is 1.25"),
    "one long line": (LINE, r"entry \(3, 4\) joins word-line node \(0, 3\) to word-line node \(1"),
    "bit lines by column": (reordered(np.r_[NODES[0].flat, NODES[1].T.flat]), r"\(1, 20\) joins"),
    "interleaved": (reordered(NODES.transpose(1, 2, 0).ravel()), "in the paper's ordering"),
    "stray resistor": (
        edited(*resistor(21, 30, 0.1)),
        r"entry \(21, 30\) joins bit-line node \(1, 1\) to bit-line node \(3, 2\), which are not",
    ),
    "ring": (edited(*resistor(4, 7, 1.25)), r"entry \(4, 7\) joins word-line node \(1, 0\)"),
    "negative segment": (edited(*resistor(13, 14, -2)), r"\(13, 14\) is 0.75, and should be minus"),
    "leak": (edited((25, 25, 0.01)), r"row 25, bit-line node \(2, 1\), sums to 0.01"),
    "negative terminal": (edited((7, 7, -0.5)), r"row 7, word-line node \(1, 3\), sums to -0.5"),
    "leak beside a penalty": (edited((0, 0, 1e20), (5, 5, 0.01)), "row 5, .* sums to 0.01"),
    "unsymmetric": (edited((22, 6, -0.1), (22, 22, 0.1)), r"not symmetric.*\(22, 6\) and \(6, 22"),
    "dirichlet row": (dirichlet_row(), "word-line node \\(2, 0\\)"),
    "nan": (edited((27, 27, np.nan)), "row 27, .* not finite"),
    "infinite device": (edited(*resistor(9, 25, np.inf)), "row 9, .* not finite"),
    "infinite terminal": (edited((31, 31, np.inf)), "row 31, .* not finite"),
}


@pytest.mark.parametrize("split", ["even", "last"])
@pytest.mark.parametrize("kind", NO_CROSSBARS)
def test_a_matrix_that_is_no_crossbar_is_explained_on_every_rank(kind, split):
    matrix, message = NO_CROSSBARS[kind]
    with Program(matrix, split=split) as program, refused(message):
        program.pc.setUp()


@pytest.mark.parametrize(
    ("shape", "message"),
    [((4, 4), "15 cells, so it is no crossbar of 4 x 4"), ((5, 3), "no 5 x 3 crossbar")],
)
def test_a_wrong_shape_is_refused_and_can_be_put_right(shape, message):
    matrix = stamped((3, 5))
    with Program(matrix, shape_options(shape)) as program:
        with refused(message):
            program.pc.setUp()
        program.configure(shape_options((3, 5)))
        assert_close(matrix @ program.solve(random_vector(matrix)), random_vector(matrix), 1e-10)


@pytest.mark.parametrize("kind", ["baij", "sbaij", "dense"])
def test_other_stored_formats_are_read_and_refused_alike(kind):
    good, bad = stamped((4, 4)), edited((25, 25, 0.01))
    for matrix in (good, bad):
        with Program(matrix) as program:
            program.matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
            program.matrix.convert(kind)
            if matrix is good:
                assert_close(good @ program.apply(random_vector(good)), random_vector(good), 1e-12)
            else:
                with refused("row 25, .* sums to 0.01"):
                    program.pc.setUp()


def test_a_matrix_without_entries_is_refused(comm):
    with Program(stamped((4, 4))) as program:
        shell = PETSc.Mat().createPython(program.matrix.getSizes(), object(), comm=comm)
        shell.setUp()
        program.ksp.setOperators(program.matrix, shell)
        with refused("needs an AIJ matrix, not a python matrix"):
            program.pc.setUp()
        shell.destroy()


def test_rows_and_columns_split_differently_are_refused(comm):
    if comm.size == 1:
        pytest.skip("one rank has one split")
    sizes = [(8 * (comm.rank == holder), 8) for holder in (0, 1)]
    matrix = PETSc.Mat().createAIJ(sizes, nnz=1, comm=comm)
    matrix.assemble()
    with Program(stamped((2, 2))) as program:
        program.ksp.setOperators(matrix)
        with refused("split over the ranks alike"):
            program.pc.setUp()
    matrix.destroy()


@pytest.mark.parametrize("terminals", ["default", "per line", "floating bit lines"])
@pytest.mark.parametrize("shape", [(2, 2), (2, 9), (7, 3), (12, 11)], ids=str)
def test_one_pass_over_the_storage_finds_what_products_find(shape, terminals, monkeypatch):
    matrix = sparse.lil_matrix(stamped(shape, terminals))
    cells, open_cell = shape[0] * shape[1], shape[1] + 1  # whose two entries are not stored
    for node, other in (open_cell, cells + open_cell), (cells + open_cell, open_cell):
        matrix[node, node] += matrix[node, other]
        matrix[node, other] = 0
    with Program(matrix.tocsr(), comm=MPI.COMM_SELF) as program:
        with monkeypatch.context() as patch:
            patch.setattr(reader._Reader, "by_products", None)
            fast = read(program, shape)
        monkeypatch.setattr(reader._Reader, "from_storage", lambda _: None)
        plain = read(program, shape)
    np.testing.assert_array_equal(fast.device, plain.device)
    for one, other in (fast.word, plain.word), (fast.bit, plain.bit):
        for part in "segment", "start", "end":
            np.testing.assert_allclose(getattr(one, part), getattr(other, part), 1e-13)


@pytest.mark.parametrize("row", [27, 60 + 27])
@pytest.mark.parametrize("offset", [0, 1, -10, 10, 60, 5])
def test_no_wrong_entry_inside_the_array_passes_that_one_pass(row, offset):
    matrix = sparse.lil_matrix(stamped((6, 10)))
    matrix[row, (row + offset) % 120] -= 0.01
    with Program(matrix.tocsr(), comm=MPI.COMM_SELF) as program, refused("is no 6 x 10 crossbar"):
        read(program, (6, 10))


def test_huge_pages_last_as_long_as_any_plugin():
    before = tuning._allocator.value
    with ExitStack() as second:
        with Program(stamped((3, 3)), PYTHON_PC):
            second.enter_context(Program(stamped((3, 3)), PYTHON_PC))
        assert tuning._allocator.value != tuning._DEFAULT_ALLOCATOR
    assert tuning._allocator.value == before
