"""`petsc-mca paper`."""

import csv
import sys
import warnings

import pytest
from matplotlib.image import imread
from mpi4py import MPI

from petsc_mca.cli import paper
from petsc_mca.cli.main import main
from petsc_mca.plot.paper import plot_histories, plot_steps
from petsc_mca.studies.paper import METHODS, measure
from tests.support import approx, cli


@pytest.fixture
def command(monkeypatch, tmp_path, capsys):
    """Run the command in this process, with a cap that small arrays reach."""
    monkeypatch.setattr(sys, "argv", ["petsc-mca"])
    monkeypatch.setattr(warnings, "showwarning", warnings.showwarning)  # main replaces it
    monkeypatch.setattr(paper, "_CAP", 50)
    monkeypatch.chdir(tmp_path)
    return lambda *words: (main(["paper", *words]), *capsys.readouterr())


def rows(folder):
    with (folder / "paper.csv").open() as file:
        return {(row["method"], int(row["size"])): row for row in csv.DictReader(file)}


@pytest.mark.slow
def test_it_prints_and_writes_everything_once_under_mpiexec(tmp_path):
    result = cli("paper", "--sizes", 16, 3, "--save", tmp_path / "new" / "run", ranks=2)
    table = rows(tmp_path / "new" / "run")
    assert list(table) == [(method, size) for size in (3, 16) for method in METHODS]
    published = {"none": 67, "jacobi": 60, "ilu": 3, "kronecker": 11, "exact": 11}
    cells = [f"{table[method, 16]['steps']} ({steps})" for method, steps in published.items()]
    line = next(line for line in result.stdout.splitlines() if line.startswith("|  16 |"))
    assert [cell.strip() for cell in line.split("|")[2:7]] == cells
    for (method, size), row in table.items():
        assert int(row["steps"]) == measure(method, size, 3000, MPI.COMM_SELF).steps
        assert row["converged"] == "1"
        assert row["ranks"] == ("1" if method == "ilu" else "2")
        assert row["published_steps"] == (str(published.get(method, "")) if size == 16 else "")
    assert table["exact", 16]["published_seconds"] == "0.00299"
    assert result.stdout.count("Steps of GMRES(20)") == result.stderr.count("[12/12]") == 1
    assert "warning" not in result.stderr
    for name in ("paper-residuals.png", "paper-steps.png"):
        assert imread(tmp_path / "new" / "run" / name).std() > 0.05


def test_a_capped_solve_is_marked_and_full_finishes_it(command, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    status, out, err = command("--sizes", "16")
    assert status == 0
    assert ">50 (67)" in out
    assert "capped at 50 steps, unconverged; --full" in out
    assert "no figures were drawn: this needs matplotlib" in err
    capped = rows(tmp_path / "results")["none", 16]
    assert capped["converged"] == "0"
    assert float(capped["residual"]) > 1e-6

    status, out, err = command("--sizes", "16", "--full")
    assert ">" not in out
    assert int(rows(tmp_path / "results")["none", 16]["steps"]) == approx(67, abs=4)


def test_a_long_solve_reports_on_its_way(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    monkeypatch.setattr(paper, "_SECONDS_BETWEEN_NOTES", -1.0)
    monkeypatch.setattr(paper, "_HISTORY_SIZE", 8)
    assert "[1/6] 16 x 16, none: at step 20, relative residual" in command("--sizes", "16")[2]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--sizes 0", "--sizes must be a whole number of at least 1"),
        ("--sizes 100000", "100000 x 100000 array"),
        ("--seed -1", "--seed must be"),
        ("--save taken", "taken cannot be written"),
    ],
)
def test_bad_input_is_refused_before_any_work(command, words, message, tmp_path):
    (tmp_path / "taken").write_text("mine")
    status, out, err = command(*words.split())
    assert (status, out) == (2, "")
    assert message in err
    assert (tmp_path / "taken").read_text() == "mine"


def test_the_figures_show_the_runs():
    runs = [measure(method, size, 50, MPI.COMM_SELF) for size in (8, 16) for method in METHODS]

    def curves(figure):
        return {line.get_label(): line.get_xydata().tolist() for line in figure.axes[0].lines}

    steps = curves(plot_steps(runs))
    assert steps["exact"] == [[run.size, run.steps] for run in runs if run.method == "exact"]
    assert steps["proposed, published"] == [[16, 11]]
    assert steps["capped, unconverged"] == [[16, 50], [16, 50]]
    history = curves(plot_histories(runs[6:]))["none: capped at 50 steps"]
    assert history == [[step, residual] for step, residual in enumerate(runs[6].history)]
