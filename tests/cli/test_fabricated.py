"""Wires from files, and gate-driven arrays, on the command line."""

from pathlib import Path

import numpy as np
import pytest

import petsc_mca as mca
from petsc_mca.spice.netlist import printed_currents
from tests import reference
from tests.ngspice import CONDUCTANCE, LINEAR, SHAPE, SPREAD, ngspice_output
from tests.support import cli

WORD, BIT = np.where(SPREAD > 1.18, np.inf, 20 * SPREAD), 30 * SPREAD[:1]
GATES = [[1, 0, 1, 1, 0], [0, 1, 0, 1, 1]]


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("G.npy", CONDUCTANCE)
    np.save("word.npy", WORD)
    np.save("flat.npy", BIT[0])
    np.savetxt("bit.csv", BIT, delimiter=",")
    np.savetxt("gates.csv", GATES, "%d", ",")


@pytest.mark.slow
def test_wires_from_files():
    flags = [
        "--conductance",
        "G.npy",
        "--inputs",
        "0.2",
        "--r-wire",
        "word.npy",
        "--r-bit-line",
        "bit.csv",
    ]
    summary = cli("solve", *flags, "--output", "I.npy", "--save", "run", ranks=3).stdout
    expected = reference.solve(mca.Crossbar(LINEAR, WORD, BIT), reference.ohmic(CONDUCTANCE), 0.2)
    reference.assert_close(np.load("I.npy")[0], expected.output_currents)
    assert f"with {np.isinf(WORD).sum()} break" in summary
    assert '"format_version": 2' in Path("run/run.json").read_text()
    flags[-1] = "flat.npy"
    assert "--r-bit-line-shape 1x6" in cli("netlist", *flags, status=2).stderr
    text = cli("netlist", *flags, "--r-bit-line-shape", "1x6").stdout
    reference.assert_close(
        printed_currents(ngspice_output(text), SHAPE).bottom, expected.output_currents
    )


@pytest.mark.slow
def test_gates():
    flags = "--conductance G.npy --gates gates.csv --voltage 0.4 --r-wire 20 --r-source-line 5"
    flags += " --r-source 100 --r-bottom 50 --source-end bottom --r-transistor 2e3"
    array = mca.GateDriven(LINEAR, 5, 20, 100, 50, "bottom")
    curve = reference.ohmic(1 / (1 / CONDUCTANCE + 2e3))
    expected = [reference.solve_gate_driven(array, curve, g, 0.4).output_currents for g in GATES]
    cli("solve", *flags.split(), "--output", "I.npy", ranks=2)
    reference.assert_close(np.load("I.npy"), expected, 1e-9)
    text = cli("netlist", *flags.split()).stdout
    reference.assert_close(printed_currents(ngspice_output(text), SHAPE).bottom, expected)
    cli("montecarlo", *flags.split(), "--lognormal", "1e-9", "--samples", "2", "--output", "S.npy")
    reference.assert_close(np.load("S.npy"), [expected] * 2)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--gates gates.csv --inputs 0.2", "the supply is --voltage"),
        ("--gates gates.csv --export-matrix J.mtx", "not for a gate-driven array"),
        ("--inputs 0.2 --source-end top", "needs --gates"),
    ],
)
def test_flags_of_the_other_kind_of_array(flags, message):
    assert message in cli("solve", "--conductance", "G.npy", *flags.split(), status=2).stderr
