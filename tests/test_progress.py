"""Long work shows its progress on a terminal, and leaves a log alone."""

import sys

import numpy as np
import pytest

import petsc_mca as mca
from petsc_mca import progress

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
