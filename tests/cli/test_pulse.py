"""`petsc-mca pulse`, and the example that writes a picture."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from petsc_mca.spice.transient import printed_states
from tests.ngspice import STATE, ngspice_output
from tests.support import ROOT, approx, cli, python

ARRAY = ["--device", "memdiode", "--state", "X.npy"]
PULSE = ["--voltage", "1.5", "--cell", "1,2", "--width", "1e-5", "--edge", "2e-6", "--count", "3"]


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("X.npy", STATE)


@pytest.mark.slow
def test_pulses_agree_with_ngspice_and_solve_reads_the_new_states():
    expected = printed_states(ngspice_output(cli("netlist", *ARRAY, *PULSE).stdout), STATE)
    run = cli("pulse", *ARRAY, *PULSE, "--output", "new.csv", "--plot", "p.png", "--json", ranks=2)
    np.testing.assert_allclose(np.loadtxt("new.csv", delimiter=","), expected, 0, 1e-4)
    report, change = json.loads(run.stdout), expected - STATE
    assert report["state"] == approx(expected[1, 2], abs=1e-4)
    change[1, 2] = 0
    assert report["worst_cell"] == list(np.unravel_index(change.argmax(), change.shape))
    assert report["worst_disturb"] == approx(change.max(), 1e-2)
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")
    assert "Memdiode, state" in cli("solve", *ARRAY[:3], "new.csv", "--inputs", "0.2").stdout


def test_the_table_and_the_monitor():
    np.save("X.npy", [[0.5]])
    flags = ["--voltage", "0.1", "--width", "2", "--r-wire", "0", "--parameter", "t0s=inf"]
    run = cli(
        "pulse", *ARRAY, *flags, "--parameter", "rs_on=0", "--parameter", "rs_off=0", "-ts_monitor"
    )
    power = 0.1 * (1.8e-6 + 9.576e-5) * np.sinh(0.05)
    assert float(re.search(r"energy +(\S+) J", run.stdout)[1]) == approx(2 * power, 1e-4)
    assert re.search(r"TS dt \S+ time 2\.", run.stdout) and "mistyped" not in run.stderr


def test_pauses_that_round_the_width_are_warned_of():
    flags = [*ARRAY, "--voltage", "1", "--width", "1e-9", "--count", "3", "--pause"]
    assert "rounding changes a pulse's width" in cli("netlist", *flags, "1e5").stderr
    assert not cli("netlist", *flags, "1").stderr


def test_devices_without_dynamics_are_refused():
    assert "has no dynamics" in cli("pulse", "--conductance", "X.npy", *PULSE, status=2).stderr


@pytest.mark.slow
def test_write_and_verify():
    out = python(ROOT / "examples" / "write_verify.py", "--size", "5").stdout
    errors = {
        (s, float(r)): float(e)
        for s, r, e in re.findall(r"\| (V/\d) \| (\S+) \|.*\| (\S+) \|\n", out)
    }
    assert errors["V/3", 0] < 0.011 < errors["V/2", 0]
    assert Path("results/write-verify.png").exists()


@pytest.mark.parametrize("command", ["pulse", "netlist"])
def test_a_train_beyond_the_memory_is_refused_at_once(command):
    flags = [*ARRAY, *PULSE[:-1], "1000000000000"]
    assert "of memory" in cli(command, *flags, status=2).stderr


@pytest.mark.slow
def test_a_last_time_ends_the_picture_too():
    run = cli("pulse", *ARRAY, *PULSE, "--plot", "p.png", "-ts_max_time", "1.3e-5")
    assert "ends the waveform at 1.3e-05 s" in run.stderr and Path("p.png").exists()
