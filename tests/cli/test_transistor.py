"""The flags of the access transistor, in crossbars and in gate-driven arrays."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import petsc_mca as mca
from petsc_mca.spice.transient import printed_states
from tests import reference
from tests.access import by_stamping
from tests.access.test_transistor import AXES, CARDS, CURRENTS, model_file
from tests.ngspice import CONDUCTANCE, SHAPE, SPREAD, STATE, ngspice_output
from tests.support import cli

GATES = [1, 0, 1, 1, 0]


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("G.npy", CONDUCTANCE)
    np.save("X.npy", STATE)
    np.save("wires.npy", 40 * SPREAD)
    np.savetxt("gates.csv", [GATES], delimiter=",")
    np.savetxt("levels.csv", np.linspace(0.8, 1.6, SHAPE[0]))
    names = "gate_voltages", "source_voltages", "drain_source_voltages", "currents"
    np.savez("fet.npz", **dict(zip(names, (*AXES, CURRENTS), strict=True)))


def outputs(flags, **more):
    cli("solve", "--conductance", "G.npy", "--output", "I.npy", *flags.split(), **more)
    return np.load("I.npy")[0]


def test_the_ekv_form_with_a_gate_for_each_row():
    flags = "--gate-voltage levels.csv --transistor-side word --transistor-beta 2e-4"
    found = outputs(f"{flags} --transistor-threshold 0.3 --gate-rows gates.csv --inputs 1")
    channel = by_stamping.ekv((np.linspace(0.8, 1.6, 5) * GATES)[:, None], 0.3, 2e-4)
    crossbar = mca.Crossbar(mca.Linear(CONDUCTANCE))
    expected = by_stamping.solve(crossbar, reference.ohmic(CONDUCTANCE), channel, "word", 1.0)
    reference.assert_close(found, expected.output_currents)


@pytest.mark.slow
def test_a_table_in_a_gate_driven_array_is_saved_and_drawn():
    flags = (
        "--gate-voltage 2 --transistor-table fet.npz --gates gates.csv --r-source-line wires.npy"
    )
    found = outputs(f"{flags} --voltage 0.05 --bottom 0.1 --save run", ranks=2)
    array = mca.GateDriven(mca.Linear(CONDUCTANCE), 40 * SPREAD)
    stamped = reference.ohmic(CONDUCTANCE), by_stamping.ekv(2.0, slope=2.5), "bit"
    expected = by_stamping.solve_gate_driven(array, *stamped, GATES, 0.05, 0.1)
    assert_allclose(found, expected.output_currents, 1e-3)
    assert json.loads(Path("run/run.json").read_text())["format_version"] == 3
    assert Path(cli("plot", "run").stdout.strip()).read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
@pytest.mark.parametrize(("volts", "side"), [(0.6, "bit"), (-0.6, "word")])
def test_pulses_through_a_spice_model(tmp_path, volts, side):
    card, instance = CARDS["level 1"]
    flags = ["--transistor-model", model_file(tmp_path, card), "--transistor-instance", instance]
    others = "--device yakopcic --a1 1e-3 --a2 1e-3 --b 1 --state X.npy --gate-voltage 3"
    flags += f"{others} --gates gates.csv --cell 2,1".split()
    flags += f"--voltage {volts} --width 1e-4 --edge 1e-5 --transistor-side {side}".split()
    expected = printed_states(ngspice_output(cli("netlist", *flags).stdout), STATE)
    cli("pulse", *flags, "--output", "new.npy", "--plot", "pulse.png")
    assert_allclose(np.load("new.npy"), expected, 0, 1e-3)
    assert np.argwhere(np.abs(expected - STATE) > 1e-3).tolist() == [[0, 1], [2, 1], [3, 1]]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--transistor-beta 1", "--transistor-beta needs --gate-voltage"),
        ("--gate-voltage 1 --r-transistor 1e3", "not both"),
        ("--gate-voltage 1 --transistor-table fet.npz --transistor-slope 1", "does not go with"),
        ("--gate-voltage 1 --transistor-instance nfet", "needs --transistor-model"),
        ("--gate-voltage 1 --transistor-model m.spice", "needs --transistor-instance"),
        ("--gate-voltage 1 --transistor-table G.npy", "must be an .npz file"),
    ],
)
def test_refusals(flags, message):
    run = cli("solve", "--conductance", "G.npy", "--inputs", "1", *flags.split(), status=2)
    assert message in run.stderr
