"""`petsc-mca solve`, as a user runs it."""

import re

import numpy as np
import pytest

import petsc_mca as mca
from tests import reference
from tests.reference import assert_close
from tests.support import approx, cli, run, shared_file

CASE = ("solve", "--case", "heavy", "--size", "30x40")


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_the_measured_array(ranks, tmp_path):
    path = shared_file("rram-measured-128x128-ohm.csv")
    flags = ("--resistance", path, "--inputs", 0.2, "--r-wire", 2.5, "--output", "I.csv")
    result = run("petsc-mca", "solve", *flags, ranks=ranks, cwd=tmp_path)

    conductance = 1 / np.loadtxt(path, delimiter=",")
    crossbar = mca.Crossbar(mca.Linear(conductance))
    expected = reference.solve(crossbar, reference.ohmic(conductance), 0.2)
    assert_close(np.loadtxt(tmp_path / "I.csv", delimiter=","), expected.output_currents)

    summary = dict(re.split("  +", line, maxsplit=1) for line in result.stdout.splitlines())
    assert len(summary) == len(result.stdout.splitlines())
    assert summary["size"].startswith("128 x 128")
    assert summary["Newton steps"] == "1"
    assert {"linear steps", "Kirchhoff residual", "time"} < set(summary)
    drop = 0.2 - (expected.word_line_voltages - expected.bit_line_voltages).min()
    assert float(summary["worst voltage drop"].split()[0]) == approx(drop, rel=1e-3)
    ideal = 0.2 * conductance.sum(axis=0)
    deviation = 100 * (ideal - expected.output_currents).max() / ideal.max()
    assert float(summary["deviation from ideal"].split("%")[0]) == approx(deviation, abs=0.1)


@pytest.mark.slow
def test_a_nonlinear_batch_from_files_with_all_four_edges(tmp_path):
    rng = np.random.default_rng(0)
    state, inputs, r_top = rng.random((5, 4)), rng.uniform(-1, 1, (3, 5)), [0, np.inf, 30, 5]
    np.save(tmp_path / "x.npy", state)
    text = "\n".join(";".join(map(str, row)) for row in inputs.tolist()).replace(".", ",")
    (tmp_path / "v.csv").write_text(text, encoding="utf-16")
    np.savetxt(tmp_path / "top.csv", r_top)
    flags = "--device yakopcic --state x.npy --inputs v.csv --r-wire 1 --r-bit-line 3 --r-right 100"
    flags += " --right -2e-1 --r-top top.csv --top 0.1 --output I.npy"
    cli("solve", *flags.split(), ranks=2, cwd=tmp_path)

    crossbar = mca.Crossbar(mca.Yakopcic(state), 1.0, 3.0, r_right=100.0, r_top=r_top)
    curve = reference.yakopcic(state, 0.17, 0.17, 0.05)
    expected = [reference.solve(crossbar, curve, v, -0.2, 0.1).output_currents for v in inputs]
    assert_close(np.load(tmp_path / "I.npy"), expected)


def test_petsc_options_reach_petsc(tmp_path):
    (tmp_path / "options").write_text("-ksp_type cg\n-snes_monitor\n")
    options = ("-options_file", tmp_path / "options", "-ksp_view", "-log_view", "-pc_tpye", "lu")
    result = cli(*CASE, *options)
    for expected in ("SNES Function norm", "type: cg", "level 0: 30 x 40", "MCAApply"):
        assert expected in result.stdout
    assert result.stderr.strip().endswith("perhaps mistyped: -pc_tpye")


@pytest.mark.slow
def test_ilu_on_several_ranks_becomes_block_jacobi():
    result = cli(*CASE, "-pc_type", "ilu", "-pc_factor_levels", 1, "-ksp_view", ranks=2)
    assert result.stderr.count("block Jacobi with ILU") == 1
    assert "mistyped" not in result.stderr
    assert "type: bjacobi" in result.stdout
    assert "1 level of fill" in result.stdout


@pytest.mark.parametrize(
    ("arguments", "status", "message", "ranks"),
    [
        ("--resistance R.csv --inputs 1", 2, r"R\.csv: line 2, column 2.*negative", 2),
        ("--conductance G.npy --inputs 1", 2, r"G\.npy.*NaN", 2),
        ("--case heavy --size 40 -ksp_max_it 1", 3, "reached its limit", 2),
        ("--case heavy --size 8 -pc_type nosuch", 2, "nosuch", 2),
        ("--case heavy --sise 8", 2, "unrecognized arguments: --sise", 2),
        ("--resistance absent.csv --inputs 1", 2, "absent.csv", 1),
        ("--conductance G.npy", 2, "--inputs", 1),
        ("--case heavy -options_file absent", 2, "absent", 1),
        ("--case heavy --size 100000", 2, "GiB", 1),
    ],
)
def test_a_failure_is_one_message_and_keeps_the_old_output(
    arguments, status, message, ranks, tmp_path
):
    (tmp_path / "R.csv").write_text("1000.5,2000.5\n3000.5,-4000.5\n")
    np.save(tmp_path / "G.npy", [[1e-3, 1e-3], [1e-3, np.nan]])
    (tmp_path / "I.csv").write_text("earlier")
    arguments = ("solve", *arguments.split(), "--output", "I.csv")
    result = cli(*arguments, status=status, ranks=ranks, cwd=tmp_path)
    assert len(re.findall(f"petsc-mca: error: .*{message}", result.stderr)) == 1
    assert "Traceback" not in result.stderr
    assert (tmp_path / "I.csv").read_text() == "earlier"


def test_an_output_never_replaces_an_input(tmp_path):
    (tmp_path / "x.csv").write_text("0.5,0.25\n")
    (tmp_path / "b.csv").write_text("1.5,2.5\n")
    flags = "--device yakopcic --state x.csv --parameter b=b.csv --inputs 1 --output b.csv"
    assert "also an input" in cli("solve", *flags.split(), status=2, cwd=tmp_path).stderr
    assert (tmp_path / "b.csv").read_text() == "1.5,2.5\n"
