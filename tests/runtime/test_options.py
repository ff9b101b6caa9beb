"""Options: whose they are, who wins, and what is said about wrong ones."""

import pytest

import petsc_mca as mca
from petsc_mca.runtime.petsc import PETSc
from tests.support import python

CROSSBAR, LEFT = mca.gallery.make("heavy", 40)


def types(solver):
    return solver.snes.getKSP().getType(), solver.snes.getKSP().getPC().getType()


@pytest.mark.collective
def test_one_solvers_options_never_reach_another():
    before = PETSc.Options().getAll()
    options = {"-ksp_type": "cg", "pc_type": "bjacobi", "sub_pc_type": "icc"}
    with mca.Solver(CROSSBAR, options=options) as first, mca.Solver(CROSSBAR) as second:
        assert first.solve(LEFT).linear_iterations > 2 * second.solve(LEFT).linear_iterations
        assert (types(first), types(second)) == (("cg", "bjacobi"), ("gmres", "mca"))
        assert PETSc.Options().getAll() == before


@pytest.mark.collective
def test_the_database_wins_under_the_solvers_prefix_and_is_left_as_it_was(comm):
    database = PETSc.Options()
    database["big_pc_type"] = "ilu"
    try:
        with mca.Solver(CROSSBAR, options={"pc_type": "jacobi"}, prefix="big_") as solver:
            assert solver.solve(LEFT).options == {"pc_type": "ilu"}
            assert types(solver)[1] == ("ilu" if comm.size == 1 else "bjacobi")
        with mca.Solver(CROSSBAR, options={"pc_type": "jacobi"}) as solver:
            assert types(solver)[1] == "jacobi"
        assert database["big_pc_type"] == "ilu"
    finally:
        del database["big_pc_type"]


@pytest.mark.parametrize("start", ["", "from petsc4py import PETSc"])
def test_a_scripts_command_line_wins(start):
    script = f"""{start}
import petsc_mca as mca
with mca.Solver(mca.gallery.make("typical", 8).crossbar, options={{"pc_type": "none"}}) as solver:
    print(solver.snes.getKSP().getPC().getType())"""
    assert python("-c", script, "-pc_type", "jacobi").stdout.strip() == "jacobi"


def test_options_from_a_file(tmp_path):
    (tmp_path / "options").write_text("-ksp_type cg  # a comment\n-pc_type icc\n")
    options = {"options_file": tmp_path / "options", "pc_type": "jacobi"}
    with mca.Solver(CROSSBAR, options=options) as solver:
        assert types(solver) == ("cg", "jacobi")


@pytest.mark.collective
@pytest.mark.parametrize("name", ["ksp_rtol", "snes_rtol", "mca_accuracy"])
def test_a_users_tolerance_replaces_ours(name):
    loose, usual, tight = (
        mca.solve(CROSSBAR, LEFT, options=options) for options in ({name: 1e-2}, {}, {name: 1e-12})
    )
    assert loose.linear_iterations < usual.linear_iterations < tight.linear_iterations
    assert tight.residual_norm < 1e-11 * tight.residual_history[0]


@pytest.mark.collective
def test_changes_to_the_live_solver_take_effect():
    with mca.Solver(CROSSBAR) as solver:
        usual = solver.solve(LEFT).linear_iterations
        solver.snes.getKSP().getPC().setType("bjacobi")
        assert solver.solve(LEFT).linear_iterations > 2 * usual
        solver.snes.getKSP().getPC().setType("mca")
        solver.snes.getKSP().setTolerances(rtol=0.1)
        assert solver.solve(LEFT).linear_iterations == 1


@pytest.mark.collective
def test_a_mistyped_option_is_reported():
    with pytest.warns(mca.CrossbarWarning, match="mistyped: pc_tpye$"):
        mca.solve(CROSSBAR, LEFT, options={"pc_tpye": "ilu", "ksp_gmres_restart": 10})


@pytest.mark.collective
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pc_type": "nosuch"}, "nosuch"),
        ({"ksp_type": "nosuch"}, "nosuch"),
        ({"ksp_rtol": "small"}, "small"),
        ({"ksp_type": "cg", "ksp_pc_side": "right"}, "(?i)right"),
        ({"pc_mca_type": "best"}, "multilevel, exact, kronecker"),
        ({"mca_operator": "dense"}, "aij, matfree"),
        ({"mca_accuracy": 0}, "mca_accuracy is '0'"),
        ({"mca_operator": "matfree", "pc_type": "ilu"}, "needs the matrix's entries"),
        ({"pc type": "ilu"}, "not the name"),
        ("-pc_type ilu", "must be a dict"),
    ],
    ids=str,
)
def test_a_wrong_option_is_an_input_error(options, message):
    with pytest.raises(mca.InputError, match=message):
        mca.solve(CROSSBAR, LEFT, options=options)
    assert mca.solve(CROSSBAR, LEFT).newton_iterations == 1
