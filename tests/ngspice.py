"""Real ngspice as a reference, and a device of every kind to try it on."""

import re
import shutil
import tempfile
from pathlib import Path

import numpy as np

import petsc_mca as mca
from petsc_mca.spice.netlist import printed_currents
from tests.support import missing, run

SHAPE = (5, 6)
_RANDOM = np.random.default_rng(5)
STATE = _RANDOM.random(SHAPE)
CONDUCTANCE = 10.0 ** _RANDOM.uniform(-6, -4, SHAPE)
SPREAD = _RANDOM.uniform(0.8, 1.2, SHAPE)
LOTS = _RANDOM.random(SHAPE)
SWEEP = np.linspace(-0.6, 0.8, 15)
CURVES = np.outer([1e-6, 2e-5, 6e-5], np.expm1(2 * SWEEP) + SWEEP)

LINEAR = mca.Linear(CONDUCTANCE)
MEMDIODE = mca.Memdiode(STATE, alpha_off=4.0, alpha_on=2 * SPREAD, rs_off=0.0, rs_on=900, beta=0.6)
DEVICES = {
    "linear": LINEAR,
    "yakopcic": mca.Yakopcic(STATE, a1=7e-5, a2=3e-5 * SPREAD, b=1.9),
    "memdiode": MEMDIODE,
    "stanford": mca.Stanford((0.1 + 1.6 * STATE) * 1e-9, v0=0.43 * SPREAD),
    "table": mca.Table(3 * STATE, SWEEP, CURVES, states=[0, 1, 3]),
    "sinh selector": mca.Series(LINEAR, mca.SinhSelector(1e-9 * SPREAD, 0.08)),
    "diode selector": mca.Series(MEMDIODE, mca.DiodeSelector(1e-11, 0.035 * SPREAD)),
    "resistor": mca.Series(mca.Stanford(0.5e-9 * STATE), np.where(LOTS < 0.2, 0, 5e3 * SPREAD)),
    "1T1R rows": mca.Gated(LINEAR, 2e3, rows=[1, 0, 1, 1, 0], r_off=1e9),
    "1T1R columns": mca.Gated(MEMDIODE, 2e3 * SPREAD, columns=[1, 1, 0, 1, 0, 1]),
    "1T1R cells": mca.Gated(mca.Series(LINEAR, mca.SinhSelector()), 2e3, cells=LOTS < 0.7),
    "stuck": mca.Stuck(MEMDIODE, LOTS < 0.2, LOTS > 0.8, on=mca.Memdiode(1.0), off=1e8),
}


def ngspice_output(netlist, status=0):
    """Run a netlist as it is, and return what ngspice prints."""
    if shutil.which("ngspice") is None:
        missing("ngspice is not installed")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "crossbar.cir").write_text(netlist)
        return run("ngspice", "-b", "crossbar.cir", cwd=folder, timeout=60, status=status).stdout


def ngspice(crossbar, **sources):
    """Return ngspice's currents on the four edges."""
    return printed_currents(ngspice_output(mca.netlist(crossbar, **sources)), crossbar.shape)


def ngspice_with_cell_voltages(crossbar, **sources):
    """Return ngspice's currents on the four edges, and the voltage across each cell."""
    asked = "".join(f"print v(w{i}_{j},b{i}_{j})\n" for i, j in np.ndindex(crossbar.shape))
    output = ngspice_output(
        mca.netlist(crossbar, **sources).replace("echo all", f"{asked}echo all")
    )
    voltages = np.array(re.findall(r"(?m)^v\(.*\) = (\S+)$", output), dtype=float)
    return printed_currents(output, crossbar.shape), voltages.reshape(crossbar.shape)


def assert_same_currents(solution, expected):
    """Each terminal's current is within 1e-6 of its own size, or ngspice's rounding of 0 A."""
    for edge, currents in zip(("left", "right", "top", "output"), expected, strict=True):
        found = getattr(solution, f"{edge}_currents")
        np.testing.assert_allclose(found, currents, rtol=1e-6, atol=1e-18, err_msg=edge)
