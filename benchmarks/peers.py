"""The same work as in `workloads.py`, done by other programs."""

import logging
import re
import subprocess
import warnings
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

import petsc_mca as mca
from benchmarks import workloads
from benchmarks.timing import Unavailable, Work
from petsc_mca.runtime.petsc import PETSc
from petsc_mca.spice.netlist import printed_currents
from petsc_mca.spice.transient import printed_states


def built_in(kind: str, size: int, options: dict[str, Any], package: str = "") -> Work:
    """One of PETSc's solvers inside our `Solver`, so with our matrix, start and stopping rule."""
    if package and not PETSc.Sys.hasExternalPackage(package):
        raise Unavailable(f"no {package}")
    return workloads.solve(kind, size, options)


def badcrossbar(kind: str, size: int, inputs: int = 0) -> Work:
    if kind not in ("typical", "heavy"):
        raise Unavailable("cannot")  # it has linear devices, and sources at the left alone
    if not find_spec("badcrossbar"):
        raise Unavailable("no badcrossbar")
    with warnings.catch_warnings(record=True):  # it misses Cairo, which only its plots need
        from badcrossbar import compute

    logging.disable(logging.INFO)
    make, left = workloads.circuit(kind, size, inputs)
    arguments = np.atleast_2d(left).T, 1 / np.asarray(make().device.conductance), make().r_word_line
    return lambda: compute(*arguments, node_voltages=False, all_currents=False).currents.output


def ngspice(kind: str, size: int, inputs: int = 0) -> Work:
    """Its tolerances are eased to the accuracy that is asked of everyone."""
    crossbar, left = workloads.circuit(kind, size, inputs)
    text = re.sub(r"reltol=\S+", "reltol=1e-6", mca.netlist(crossbar(), left))
    run = _simulation(re.sub(r" (abstol|vntol)=\S+", "", text))
    return lambda: printed_currents(run(), (size, size)).bottom


def ngspice_pulse(size: int) -> Work:
    crossbar, times, sources = workloads.pulsed(size)
    run = _simulation(mca.netlist(crossbar, times=times, **sources))
    return lambda: printed_states(run(), np.asarray(crossbar.device.state)).ravel()


def _simulation(netlist: str) -> Callable[[], str]:
    """Return what runs the netlist and gives its output. Writing it is not counted."""
    workloads.need_ngspice()
    Path("crossbar.cir").write_text(netlist)
    command = ["ngspice", "-b", "crossbar.cir"]
    return lambda: subprocess.run(command, capture_output=True, text=True, check=True).stdout


def loadtxt(size: int) -> Work:
    path = workloads.resistance_map(size)
    return lambda: np.loadtxt(path, delimiter=",")
