"""The benchmarks' work runs, their harness checks answers, and it says what it could not run."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import tables
from benchmarks.__main__ import main, markdown, update
from benchmarks.timing import ROOT, Result, Stopwatch, Unavailable, job
from tests.support import missing, python

pytestmark = pytest.mark.slow

# PyTorch may be missing, and the transistor's long sweep is left to the test of its peer.
QUICK_WORK = [
    name
    for name, one in tables.WORK.items()
    if one.maker.startswith("workloads.") and one.arguments.get("kind") != "bsim4"
]


def answer(one, size=6):
    """Of the same work on a small array, with few inputs."""
    fewer = {key: 2 for key in ("inputs", "samples", "patterns", "count") if key in one.arguments}
    try:
        return replace(one, arguments=one.arguments | fewer | {"size": size}).prepare()()
    except Unavailable as why:
        missing(str(why))


@pytest.mark.parametrize("name", tables.PAIRS)
def test_a_peer_does_the_same_work(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ours, theirs = (Result(answer=answer(one)) for one in tables.PAIRS[name])
    assert not theirs.held_to(ours, tables.accuracy_of(tables.PAIRS[name][0])).note


@pytest.mark.parametrize("name", QUICK_WORK)
def test_the_work_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = answer(tables.WORK[name], size=24)
    assert np.isfinite(found).all() and found.any()


def test_a_wrong_answer_has_no_time():
    right = Result(seconds=1.0, answer=np.array([[1.0, 2.0], [0.0, 1e-3]]))
    for wrong in 1e-8, np.nan:  # small beside the first row, but not beside its own
        result = replace(right, answer=right.answer + np.array([[0, 0], [wrong, 0]]))
        assert tables.seconds(result.held_to(right, 1e-6)).startswith("off by")
    assert tables.seconds(right.held_to(right, 1e-6)) == "1"


def test_the_stopwatch_says_why_there_is_no_time():
    time = Stopwatch(seconds=0)
    assert time(job("peers.badcrossbar", kind="paper", size=8)).note == "cannot"
    assert time(replace(tables.contestants("paper", 1024)["Jacobi"], cap=1)).note == "> 1 s"


def test_the_command_writes_its_tables(tmp_path):
    words = "-m benchmarks messages memory solves --largest 64 --seconds 0 --output"
    printed = python(*words.split(), tmp_path).stdout
    assert printed == (tmp_path / "benchmarks.md").read_text()
    times, memory = (line.split("|")[2:-1] for line in printed.splitlines() if "| 64² |" in line)
    assert all(float(cell) > 0 for cell in times + memory)
    assert printed.index("one solve") < printed.index("peak memory") < printed.index("messages")


@pytest.mark.parametrize("words", ["solves", "--largest 64", "--update-docs"])
def test_a_comparison_of_checkouts_refuses_what_it_would_ignore(words, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["benchmarks", "--checkout", str(ROOT), *words.split()])
    with pytest.raises(SystemExit):
        main()
    assert "--checkout makes one table" in capsys.readouterr().err


def test_a_slow_peer_pays_for_its_set_up_once(tmp_path):
    def time(one):
        seconds = 500 + 2 * one.arguments.get("inputs", 0) if one.maker == "peers.ngspice" else 1
        return Result(seconds=seconds, answer=[1.0])

    rows = list(tables.programs(tables.Run(time, 64, tmp_path)))
    assert ["1,000 inputs, 64² `yakopcic`; ngspice", "1", "2,500", "2,500×"] in rows


def test_the_solvers_are_tabled_and_drawn(tmp_path):
    def time(one):
        is_ours = one.maker == "workloads.solve"
        return Result(seconds=(1e-3 if is_ours else 0.05) * one.arguments["size"], answer=[1.0])

    page = tmp_path / "page.md"
    head = "| time over ours, 64² | `typical` | `heavy` | `paper` | `yakopcic` |\n"
    page.write_text(f"Before\n\n{head}|---|\n| old |\n\nAfter\n")
    update(tmp_path, markdown(tables.solvers(tables.Run(time, 64, tmp_path))))
    assert page.read_text().endswith("| ngspice | 50× | 50× | 50× | 50× |\n\nAfter\n")
    assert "old" not in page.read_text()
    assert (tmp_path / "compare.png").read_bytes().startswith(b"\x89PNG")
