"""--save, the exports and `petsc-mca plot`."""

import numpy as np
import pytest
import scipy.io
from scipy.sparse.linalg import spsolve

import petsc_mca as mca
from tests import reference
from tests.support import cli, python

CASE = ("solve", "--case", "typical", "--size", "9x5")


@pytest.mark.slow
def test_three_ranks_save_and_export_what_one_rank_reads(tmp_path):
    results = ("--save", "run", "--output", "run/I.csv", "--export-matrix", "J.mtx")
    cli(*CASE, *results, "--export-rhs", "b.mtx", "-ksp_type", "cg", ranks=3, cwd=tmp_path)
    crossbar, left = mca.gallery.make("typical", (9, 5))
    expected = reference.solve(crossbar, reference.ohmic(crossbar.device.conductance[:]), left)
    loaded = mca.load(tmp_path / "run")
    reference.assert_same_state(loaded, expected)
    assert loaded.options["ksp_type"] == "cg"
    outputs = np.loadtxt(tmp_path / "run/I.csv", delimiter=",")
    reference.assert_close(outputs, expected.output_currents)
    matrix, rhs = (scipy.io.mmread(tmp_path / name) for name in ("J.mtx", "b.mtx"))
    word = spsolve(matrix.tocsc(), rhs)[:45].reshape(9, 5)
    reference.assert_close(word, expected.word_line_voltages, 1e-9)

    assert cli("plot", "run", cwd=tmp_path).stdout == "run/overview.png\n"
    assert (tmp_path / "run/overview.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--save", "file/run"], "cannot be written"),
        (["--save", "run", "--output", "run/output_currents.npy"], "written twice"),
        (["--save", "run", "--export-matrix", "J.mtx", "--r-wire", "0"], "no matrix"),
    ],
)
def test_a_result_that_cannot_be_written_is_found_before_the_solve(tmp_path, flags, cause):
    (tmp_path / "file").touch()
    result = cli(*CASE, *flags, "-snes_monitor", status=2, cwd=tmp_path)
    assert cause in result.stderr and "SNES Function norm" not in result.stdout
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_plot_names_its_missing_extra(tmp_path):
    mca.save(mca.solve(*mca.gallery.make("typical", 2)), tmp_path)
    program = "import runpy, sys; sys.modules['matplotlib'] = None; runpy.run_module('petsc_mca')"
    assert "petsc_mca[plot]" in python("-c", program, "plot", tmp_path, status=2).stderr


def test_a_batch_whose_fields_exceed_the_memory_is_not_saved(tmp_path):
    np.save(tmp_path / "V.npy", np.ones((100, 9)))
    program = (
        "import runpy; from petsc_mca.runtime import memory; "
        "memory.memory_pools = lambda: {0: 1e4}; runpy.run_module('petsc_mca')"
    )
    flags = ("--inputs", "V.npy", "--save", "run")
    assert "all 100 input" in python("-c", program, *CASE, *flags, status=2, cwd=tmp_path).stderr
