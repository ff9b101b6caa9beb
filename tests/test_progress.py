"""Long work shows its progress on a terminal, and leaves a log alone."""

import sys

import numpy as np
import pytest

import petsc_mca as mca
from petsc_mca import progress
from tests.support import python

TARGET = np.full((3, 3), 1e-4)
WORK = {
    "inputs": lambda: mca.solve(mca.gallery.make("yakopcic", 3).crossbar, np.ones((9, 3))),
    "evaluations": lambda: mca.compensate(mca.Crossbar(mca.Linear(TARGET)), TARGET, 0, 1),
}


@pytest.mark.parametrize("on_terminal", [False, True])
@pytest.mark.parametrize("unit", WORK)
def test_batches_and_compensation(unit, on_terminal, capsys, monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: on_terminal)
    WORK[unit]()
    assert (f" {unit}/s" in capsys.readouterr().err) == on_terminal


def test_a_log_stays_empty_for_ten_seconds(capsys, monkeypatch):
    now = [0.0]
    monkeypatch.setattr("tqdm.std.time", lambda: now[0])
    with progress.progress_bar(3, "steps", logged=True) as bar:
        for seconds, is_shown in (9.9, False), (10.1, True):
            now[0] = seconds
            bar.update()
            assert bool(capsys.readouterr().err) == is_shown


def test_the_start_method_of_multiprocessing_stays_free():
    code = (
        "import multiprocessing, petsc_mca as mca;"
        "mca.transient(mca.Crossbar(mca.Yakopcic([[0.1]])), [0, 1e-4], 0.3);"
        "print(multiprocessing.get_start_method(allow_none=True))"
    )
    assert python("-c", code).stdout == "None\n"
