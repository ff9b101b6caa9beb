"""The plugin behaves like one of PETSc's own preconditioners."""

import re
import weakref

import numpy as np
import pytest
from mpi4py import MPI
from scipy.sparse.linalg import spsolve

import petsc_mca as mca
from petsc_mca.pc import plugin
from petsc_mca.runtime.petsc import PETSc
from tests import reference
from tests.pc.foreign import (
    METHODS,
    PYTHON_PC,
    Program,
    applied_afresh,
    options,
    random_vector,
    refused,
    shape_options,
    stamped,
)
from tests.reference import assert_close
from tests.support import ROOT, approx, python

collective = pytest.mark.collective
each_method = pytest.mark.parametrize("method", METHODS)
each_name = pytest.mark.parametrize("name", [PYTHON_PC, {"pc_type": "mca"}], ids=["python", "mca"])

SHAPE = (24, 24)  # large enough for multilevel to have a coarse level
FIRST, SECOND = stamped(SHAPE), 2 * stamped(SHAPE, "loaded", seed=5)
RHS = random_vector(FIRST)


@pytest.fixture(autouse=True)
def registered():
    mca.register()


@pytest.fixture
def updates(monkeypatch):
    """A weak reference to the method of each set-up so far."""
    seen = []
    for method in plugin.METHODS.values():

        def update(self, network, wrapped=method.update):
            seen.append(weakref.ref(self))
            wrapped(self, network)

        monkeypatch.setattr(method, "update", update)
    return seen


def assert_is(program, method, matrix):
    assert_close(program.apply(RHS), applied_afresh(matrix, {"pc_mca_type": method}, RHS), 1e-12)


def viewed(program, folder):
    viewer = PETSc.Viewer().createASCII(str(folder / "view"), comm=program.comm)
    program.ksp.view(viewer)
    viewer.destroy()
    return program.comm.bcast((folder / "view").read_text() if program.comm.rank == 0 else "")


@collective
@each_name
def test_the_default_is_multilevel(name):
    with Program(FIRST, name) as program:
        assert program.pc.getType() == name["pc_type"]
        assert isinstance(program.pc.getPythonContext(), mca.CrossbarPC)
        assert_is(program, "multilevel", FIRST)
        assert_close(program.solve(RHS), spsolve(FIRST.tocsc(), RHS), 1e-8)


@collective
def test_a_context_can_be_set_in_code():
    with Program(FIRST, {"pc_type": "none"}) as program:
        program.pc.setType("python")
        program.pc.setPythonContext(mca.CrossbarPC())
        assert_is(program, "multilevel", FIRST)


@collective
@each_method
def test_the_transpose_is_the_adjoint_and_solves(method):
    with Program(FIRST, {"pc_mca_type": method}, "uneven") as program:
        other = random_vector(FIRST, seed=2)
        forward = other @ program.apply(RHS)
        assert program.apply(other, transpose=True) @ RHS == approx(forward, rel=1e-12)
        program.ksp.setPCSide(PETSc.PC.Side.LEFT)
        assert_close(FIRST.T @ program.solve(RHS, transpose=True), RHS, 1e-7)


@collective
@pytest.mark.parametrize("method", ["multilevel", "exact"])
def test_the_symmetric_methods_serve_cg(method):
    with Program(
        FIRST, {"pc_mca_type": method, "ksp_type": "cg", "ksp_pc_side": "left"}
    ) as program:
        assert_close(FIRST @ program.solve(RHS), RHS, 1e-7)
        assert program.ksp.getIterationNumber() < 30


@collective
@each_method
def test_a_changed_matrix_is_read_again_and_an_unchanged_one_is_not(method, updates):
    with Program(FIRST, {"pc_mca_type": method}) as program:
        program.solve(RHS), program.solve(RHS)
        assert len(updates) == 1
        program.change(SECOND)
        assert_close(SECOND @ program.solve(RHS), RHS, 1e-8)
        assert len(updates) == 2
        assert_is(program, method, SECOND)


@collective
@each_method
def test_after_a_reset_another_size_and_split_work(method):
    larger = stamped((30, 30))
    with Program(FIRST, {"pc_mca_type": method}) as first, Program(larger, split="last") as other:
        first.solve(RHS)
        first.ksp.reset()
        first.ksp.setOperators(other.matrix)
        rhs = random_vector(larger)
        other.b.array_w[:] = rhs[other.own]
        first.pc.apply(other.b, other.x)
        expected = applied_afresh(larger, {"pc_mca_type": method}, rhs)
        np.testing.assert_allclose(other.x.array_r, expected[other.own], rtol=1e-11)


@collective
@each_method
def test_a_refused_matrix_leaves_the_solver_usable(method):
    with Program(FIRST, {"pc_mca_type": method}) as program:
        program.solve(RHS)
        program.change(-FIRST)
        with refused("no 24 x 24 crossbar"):
            program.pc.setUp()
        spare = program.b.copy()  # an error leaves PETSc's lock on it
        with refused("no 24 x 24 crossbar"):  # although PETSc now takes the PC as set up
            program.pc.apply(spare, program.x)
        program.change(SECOND)
        assert_is(program, method, SECOND)


@collective
@each_name
@each_method
@pytest.mark.parametrize("options_again", [False, True])
def test_a_reused_preconditioner_ignores_the_new_matrix(name, method, options_again):
    given = {**name, "pc_mca_type": method, "ksp_reuse_preconditioner": True}
    with Program(FIRST, given) as program:
        program.solve(RHS)
        program.change(SECOND)
        if options_again:
            program.configure(given)
        assert_close(SECOND @ program.solve(RHS), RHS, 1e-7)
        assert_is(program, method, FIRST)
        program.configure({"ksp_reuse_preconditioner": False})
        assert_is(program, method, SECOND)


@collective
@each_name
def test_repeated_options_keep_the_choices_and_the_set_up(name, updates):
    matrix = stamped((18, 32))
    with Program(matrix, {**name, "pc_mca_type": "exact", **shape_options((18, 32))}) as program:
        before = program.apply(RHS)
        for _ in range(3):
            program.configure(name)
            np.testing.assert_array_equal(program.apply(RHS), before)
        assert len(updates) == 1


@collective
@each_name
def test_method_and_type_switch_on_a_live_solver(name):
    with Program(FIRST, name) as program:
        for method in (*METHODS, "exact", "multilevel"):
            program.configure({**name, "pc_mca_type": method})
            assert_is(program, method, FIRST)
        for method in METHODS:
            program.change(FIRST)
            program.configure({"pc_type": "jacobi"})
            assert_close(program.apply(RHS), RHS / FIRST.diagonal(), 1e-14)
            program.change(SECOND)
            program.configure({**name, "pc_mca_type": method})
            assert_close(SECOND @ program.solve(RHS), RHS, 1e-8)
            assert_is(program, method, SECOND)


@collective
@each_name
@pytest.mark.parametrize("ending", ["reset", "destroy", "another type"])
def test_the_set_up_is_freed_at_once(name, ending, updates):
    with Program(FIRST, name) as program:
        program.solve(RHS)
        program.configure(name)
        assert updates[0]() is not None
        if ending == "another type":
            program.pc.setType("jacobi")
        elif ending == "reset":
            program.ksp.reset()
        else:
            program.pc.destroy(), program.ksp.destroy()
        assert updates[0]() is None


@collective
def test_two_solvers_keep_to_their_prefixes_and_matrices():
    with (
        Program(FIRST, prefix="a_") as a,
        Program(SECOND, split="uneven", prefix="b_") as b,
        Program(FIRST) as plain,
    ):
        with options({"a_pc_mca_type": "exact", "b_pc_mca_type": "kronecker"}):
            for program in (a, b, plain):
                program.configure(PYTHON_PC)
        for _ in range(2):
            assert_is(a, "exact", FIRST)
            assert_is(b, "kronecker", SECOND)
            assert_is(plain, "multilevel", FIRST)


@collective
@each_method
def test_sub_communicators_work_at_their_own_pace(method, comm):
    colour = int(comm.rank == 1)
    part, matrix = comm.Split(colour, -comm.rank), (FIRST, SECOND)[colour]
    with Program(matrix, {"pc_mca_type": method}, comm=part) as program:
        for _ in range(1 + colour):
            assert_close(matrix @ program.solve(RHS), RHS, 1e-8)
        assert_is(program, method, matrix)
    part.Free()


@collective
def test_the_users_own_messages_are_left_alone(comm):
    waiting = comm.Irecv(message := np.zeros(1), MPI.ANY_SOURCE, MPI.ANY_TAG)
    with Program(FIRST, split="uneven") as program:
        program.pc.apply(program.b, program.x)
    comm.Send(np.full(1, 42.0), comm.rank)
    waiting.Wait()
    assert message[0] == 42


@collective
def test_it_nests_inside_another_preconditioner():
    inner = {f"ksp_{name}": value for name, value in PYTHON_PC.items()}
    given = {"pc_type": "ksp", "ksp_ksp_type": "preonly", "ksp_pc_mca_type": "exact", **inner}
    with Program(FIRST, given) as program:
        with options(given):  # PETSc reads the inner ones at set-up
            program.pc.setUp()
        assert_is(program, "exact", FIRST)


@collective
@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        (
            "pc_mca_type",
            "fast",
            "-x_pc_mca_type is 'fast'; it must be one of multilevel, exact, kr",
        ),
        ("pc_mca_rows", "0", "-x_pc_mca_rows is '0'; it must be"),
        ("pc_mca_rows", "-3", "-x_pc_mca_rows is '-3'"),
        ("pc_mca_columns", "2.5", "-x_pc_mca_columns is '2.5'"),
        ("pc_mca_columns", None, "-x_pc_mca_columns is ''"),
    ],
)
def test_a_bad_option_is_named_and_changes_nothing(name, value, message):
    with Program(FIRST, {"pc_mca_type": "exact"}, prefix="x_") as program:
        with refused(message):
            program.configure({name: value})
        assert_is(program, "exact", FIRST)


@collective
@pytest.mark.parametrize(("device", "verdict"), [(0.5, "holds"), (0.6, "does not hold")])
def test_view_shows_the_means_and_the_papers_condition(device, verdict, shared_tmp_path):
    conductance = device + np.linspace(-0.1, 0.1, 15).reshape(3, 5)
    crossbar = mca.Crossbar(mca.Linear(conductance), 1.0, 1.0, r_left=[0, 1, np.inf], r_top=3.0)
    given = {"pc_mca_type": "kronecker", "pc_mca_rows": 3}
    with Program(reference.stamp(crossbar, conductance)[0], given) as program:
        program.pc.setUp()
        text = viewed(program, shared_tmp_path)
    for line in (
        "method kronecker",
        "3 word lines x 5 bit lines",
        f"mean device conductance a = {device} S",
        "g = 1 S (word lines), 1 S (bit lines)",
        "left 0.5, right 0, top 0.25, bottom 1 S",
        f"20 a^2 < (2g + a)^2 {verdict} (",  # it holds up to a = 0.576 g
    ):
        assert text.count(line) == 1, text


@collective
@pytest.mark.parametrize(
    ("method", "terminals", "line"),
    [
        ("multilevel", "default", "level 0: 24 x 24"),
        ("exact", "paper", "a sine transform"),
        ("exact", "default", "dense eigenvectors"),
    ],
)
def test_view_works_before_and_after_set_up(method, terminals, line, shared_tmp_path):
    with Program(stamped(SHAPE, terminals), {"pc_mca_type": method}) as program:
        before = viewed(program, shared_tmp_path)
        assert f"method {method}" in before
        assert line not in before
        program.pc.setUp()
        assert line in viewed(program, shared_tmp_path)


# It destroys nothing, which must not crash it at exit.
PROGRAM = """
import sys, petsc4py
petsc4py.init(sys.argv)
from petsc4py import PETSc
from tests.reference import np, stamp
from types import SimpleNamespace
wires = SimpleNamespace(r_word_line=1, r_bit_line=1, r_left=0, r_right=0, r_top=0, r_bottom=0)
csr = stamp(wires, np.arange(12).reshape(3, 4) / 30)[0]
matrix = PETSc.Mat().createAIJ(csr.shape, nnz=(4, 4))
matrix.setValuesCSR(*((part := csr[slice(*matrix.owner_range)]).indptr, part.indices, part.data))
matrix.assemble()
x, b = matrix.createVecs()
b.set(1)
ksp = PETSc.KSP().create()
ksp.setOptionsPrefix("my_")
ksp.setOperators(matrix)
ksp.setFromOptions()
ksp.solve(b, x)
"""


@pytest.mark.slow
def test_the_command_line_alone_loads_it_with_help_view_and_log(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    arguments = (
        "-my_pc_type python -my_pc_python_type petsc_mca.CrossbarPC -my_pc_mca_type exact "
        "-my_pc_mca_rows 3 -my_ksp_view -my_ksp_converged_reason -help -log_view -options_left"
    )
    result = python(
        tmp_path / "program.py", *arguments.split(), ranks=2, env={"PYTHONPATH": str(ROOT)}
    )
    text = result.stdout
    for option in ("type <", "rows <", "columns <"):
        assert text.count(f"-my_pc_mca_{option}") == 1
    assert text.count("crossbar preconditioner, method exact") == 1
    assert "There are no unused options" in text
    steps = int(re.search(r"CONVERGED_RTOL iterations (\d+)", text)[1])
    counts = dict(re.findall(r"^(MCA\w+) +(\d+)", text, re.MULTILINE))
    assert counts == {"MCARead": "1", "MCASetUp": "1", "MCAApply": str(steps + 1)}


def test_importing_the_package_starts_neither_petsc_nor_mpi():
    code = "import sys, petsc_mca; petsc_mca.Crossbar, petsc_mca.gallery; print(*sys.modules)"
    loaded = python("-c", code, cwd=ROOT).stdout.split()
    assert "petsc_mca.circuit.crossbar" in loaded
    assert not {"petsc4py.PETSc", "mpi4py.MPI", "scipy", "matplotlib"} & set(loaded)
