"""The device flags, and the commands `bias` and `netlist`."""

import argparse
import json
from pathlib import Path

import numpy as np
import pytest

import petsc_mca as mca
from petsc_mca.cli.circuit import add_circuit_flags, build_crossbar
from petsc_mca.spice.netlist import printed_currents
from tests.ngspice import CONDUCTANCE, CURVES, LINEAR, LOTS, SHAPE, SPREAD, STATE, SWEEP
from tests.ngspice import ngspice_output as ngspice
from tests.support import approx, cli

ROWS, COLUMNS = [1, 0, 1, 1, 0], [0, 1, 1, 0, 1, 1]
FILES = {
    "R": 1 / CONDUCTANCE,
    "X": STATE,
    "gap": 1e-9 * STATE,
    "spread": SPREAD,
    "iv": np.column_stack([SWEEP, *CURVES]),
    "on": LOTS < 0.2,
    "off": LOTS > 0.8,
    "rows": ROWS,
    "columns": [COLUMNS],
}


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, values in FILES.items():
        np.savetxt(f"{name}.csv", values, fmt="%.17g", delimiter=",")
    np.save("on.npy", FILES["on"])
    Path("mine.py").write_text("def cubic(v, state, k):\n    return state * (v + k * v**3)\n")


def device_of(flags):
    parser = argparse.ArgumentParser()
    add_circuit_flags(parser)
    return build_crossbar(parser.parse_args(flags.split())).device


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (
            "--state X.csv --device yakopcic --a1 1e-4 --parameter b=spread.csv",
            mca.Yakopcic(STATE, a1=1e-4, b=SPREAD),
        ),
        (
            "--state X.csv --device memdiode --parameter rs-on=90 --selector diode",
            mca.Series(mca.Memdiode(STATE, rs_on=90), mca.DiodeSelector()),
        ),
        (
            "--state gap.csv --device stanford --r-series R.csv",
            mca.Series(mca.Stanford(1e-9 * STATE), 1 / CONDUCTANCE),
        ),
        (
            "--state X.csv --device table --table iv.csv --table-states 0,0.2,1",
            mca.Table(STATE, SWEEP, CURVES, [0, 0.2, 1]),
        ),
        (
            "--state X.csv --device mine.py:cubic --parameter k=2",
            mca.Custom(lambda v, x: x * (v + 2 * v**3), x=STATE),
        ),
        (
            "--resistance R.csv --selector sinh --selector-i0 1e-8 --selector-v0 spread.csv",
            mca.Series(LINEAR, mca.SinhSelector(1e-8, SPREAD)),
        ),
        (
            "--resistance R.csv --r-transistor 50 --gate-rows rows.csv --gate-columns columns.csv",
            mca.Gated(LINEAR, 50, rows=ROWS, columns=COLUMNS),
        ),
        (
            "--resistance R.csv --r-transistor 50 --r-transistor-off 1e9 --gate-cells on.npy",
            mca.Gated(LINEAR, 50, cells=FILES["on"], r_off=1e9),
        ),
        (
            "--resistance R.csv --stuck-on-cells on.csv --stuck-on-value 80 "
            "--stuck-off-cells off.csv",
            mca.Stuck(LINEAR, FILES["on"], FILES["off"], on=80),
        ),
        (
            "--state X.csv --device memdiode --stuck-off-cells off.csv --stuck-off-value 0",
            mca.Memdiode(np.where(FILES["off"], 0, STATE)),
        ),
    ],
)
def test_the_flags_build_the_python_model(flags, expected):
    found, wanted = (d.curve(slice(0, 5))(2 * LOTS - 1)[0] for d in (device_of(flags), expected))
    np.testing.assert_allclose(found, wanted, rtol=1e-13)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--state X.csv", "--state needs the model"),
        ("--state X.csv --device vteam", "no --device vteam"),
        ("--state X.csv --device table", "--table go together"),
        ("--state X.csv --device table --table rows.csv", "a column of voltages"),
        ("--state X.csv --device table --table iv.csv --table-states a", "like 0,0.5,1"),
        ("--state X.csv --device memdiode --b 1", "no parameter b; it has i0_off"),
        ("--state X.csv --device yakopcic --b 1 --parameter b=2", "given twice"),
        ("--state X.csv --device yakopcic --parameter b", "NAME=NUMBER"),
        ("--state X.csv --device stanford", "in metres"),
        ("--state X.csv --device absent.py:f", "cannot be loaded"),
        ("--state X.csv --device mine.py:f", "no function 'f'"),
        ("--resistance R.csv --device memdiode", "go with --state"),
        ("--resistance R.csv --b 1", "needs a --device"),
        ("--resistance R.csv --selector-v0 1", "needs --selector"),
        ("--resistance R.csv --gate-rows rows.csv", "needs --r-transistor"),
        ("--resistance R.csv --r-transistor 1 --gate-rows columns.csv", r"shape \(5,\)"),
        ("--resistance R.csv --stuck-on-cells on.csv", "needs --stuck-on-value"),
        ("--resistance R.csv --stuck-on-cells on.csv --stuck-on-value 0", "value: resistance is 0"),
    ],
)
def test_bad_flags(flags, message):
    with pytest.raises(mca.InputError, match=message):
        device_of(flags)


def test_solve_agrees_with_ngspice_on_the_exported_netlist():
    flags = ["--state", "X.csv", "--device", "memdiode", "--selector", "sinh", "--inputs", "1.2"]
    cli("solve", *flags, "--output", "I.npy")
    expected = printed_currents(ngspice(cli("netlist", *flags).stdout), SHAPE).bottom
    np.testing.assert_allclose(np.load("I.npy")[0], expected, rtol=1e-6)


@pytest.mark.slow
def test_bias_on_two_ranks_agrees_with_ngspice_on_the_exported_netlist():
    flags = ["--resistance", "R.csv", "--selector", "sinh", "--voltage", "1.2"]
    flags += ["--scheme", "V/3", "--cell", "-2,1"]
    cli("netlist", *flags, "--output", "bias.cir", ranks=2)
    expected = printed_currents(ngspice(Path("bias.cir").read_text()), SHAPE).bottom[1]
    run = cli("bias", *flags, "--on", 1 / CONDUCTANCE[-2, 1], "--off", "inf", "--json", ranks=2)
    result = json.loads(run.stdout)
    assert (result["sense_current"], result["on_current"]) == approx([expected] * 2, 1e-6)
    assert result["off_current"] == approx(result["sneak_current"], rel=1e-2)


def test_bias_prints_a_table():
    run = cli("bias", "--resistance", "R.csv", "--r-wire", "0", "--voltage", "-2")
    rows = [line.split() for line in run.stdout.splitlines()]
    assert ["cell", "voltage", "-2", "V"] in rows and ["worst", "disturb", "1", "V"] in rows


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--inputs 1 --device mine.py:cubic --output mine.py", "also an input"),
        ("--inputs 1 --voltage 1", "not both"),
        ("--inputs 1 --scheme floating", "need --voltage"),
    ],
)
def test_netlist_refuses(flags, message):
    assert message in cli("netlist", "--resistance", "R.csv", *flags.split(), status=2).stderr


def test_the_summary_says_if_a_model_runs_in_python():
    Path("slow.py").write_text("def f(v, state):\n    return state * v if v.max() < 9 else v\n")
    flags = "solve", "--state", "X.csv", "--inputs", 0.2, "--device"
    assert "runs in Python, which is slower, since it" in cli(*flags, "slow.py:f").stdout
    assert "Python" not in cli(*flags, "mine.py:cubic", "--parameter", "k=2").stdout
