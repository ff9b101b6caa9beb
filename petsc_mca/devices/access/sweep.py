"""A user's SPICE model of a transistor, and ngspice's sweep of it."""

from __future__ import annotations

import re
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.errors import InputError

_STEPS = 60  # of the gate's and the source's voltage; the drain has twice as many
_SECONDS = 600  # after which ngspice is taken to hang
# A name, and any name=value pairs: nothing that could start another line or an expression.
_INSTANCE = re.compile(r"\w[\w.]*( +[A-Za-z_]\w* *= *[\w.+-]+)*", re.ASCII)
# Quotes, substitutions, comments and line ends would take a path out of its `.include`.
_NOT_IN_A_PATH = re.compile(r"""["'`$;{}\x00-\x1f\x7f]""")


class SpiceModel(NamedTuple):
    """Its texts are safe in a netlist, once they have been `checked`."""

    file: str
    instance: str
    is_subcircuit: bool

    def checked(self) -> SpiceModel:
        if not isinstance(self.instance, str) or not _INSTANCE.fullmatch(self.instance):
            raise InputError(
                f"the instance {self.instance!r} must be a model's name and plain parameters, on "
                'one line, such as "nfet w=1u l=0.5u"'
            )
        if found := _NOT_IN_A_PATH.search(self.file):
            raise InputError(
                f"the model file's path has {found[0]!r}, which SPICE would read as syntax; "
                f"move or rename {self.file!r}"
            )
        return self

    def include(self) -> str:
        return f'.include "{self.file}"'

    def element(self, name: str, drain: str, gate: str, source: str) -> str:
        letter = "X" if self.is_subcircuit else "M"
        return f"{letter}{name} {drain} {gate} {source} 0 {self.instance}"


def sweep(model: SpiceModel, volts: float) -> tuple[SpiceModel, tuple[Array, ...]]:
    """Return the model, as the kind that ngspice finds it to be, and its table's four arrays."""
    if not Path(model.file).is_file():
        raise InputError(f"the model file {model.file} does not exist")
    if not (program := shutil.which("ngspice")):
        raise InputError(
            "Transistor.from_spice needs the program ngspice, which is not on the PATH. Install "
            "it, or give a table from any simulator to Transistor.from_table"
        )
    axis, drains = np.linspace(0, volts, _STEPS + 1), np.linspace(0, volts, 2 * _STEPS + 1)[1:]
    complaints = []
    for kind in model._replace(is_subcircuit=False), model._replace(is_subcircuit=True):
        currents, output = _run(program, _netlist(kind, axis.tolist(), float(drains[0])))
        if currents.size == axis.size**2 * drains.size:
            return kind, (axis, axis, drains, currents.reshape(axis.size, axis.size, -1))
        lines = [line.strip() for line in output.splitlines() if line.strip()]
        complaints.append("\n".join(f"  {line[:200]}" for line in list(dict.fromkeys(lines))[:8]))
    raise InputError(
        f"ngspice could not sweep {model.instance!r} of {model.file}.\n"
        f"As a model:\n{complaints[0]}\n"
        f"As a subcircuit of drain, gate, source and body:\n{complaints[1]}"
    )


def _netlist(model: SpiceModel, axis: list[float], step: float) -> str:
    last, coarse = axis[-1], axis[1]
    text = ["* A transistor's currents", model.include(), model.element("swept", "d", "g", "s")]
    text += ["Vg g 0 0", "Vs s 0 0", "Vds d s 0", ".options reltol=1e-7 abstol=1e-15 gmin=1e-15"]
    text += [".control", "set numdgt=12", "set appendwrite", "set num_threads=1"]
    for gate in axis:  # each sweep ends half a step late, so that rounding drops no point
        text += [
            f"alter Vg dc = {gate!r}",
            f"dc Vds {step!r} {last + step / 2!r} {step!r} Vs 0 {last + coarse / 2!r} {coarse!r}",
            *("if $sim_status <> 0", "quit 1", "end", "wrdata currents i(Vds)", "destroy all"),
        ]
    return "\n".join([*text, "quit", ".endc", ".end", ""])


def _run(program: str, netlist: str) -> tuple[Array, str]:
    """Return the currents into the drain, and what ngspice has complained of."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "sweep.cir").write_text(netlist)
        try:
            done = subprocess.run(
                [program, "-b", "sweep.cir"],
                cwd=folder,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                errors="replace",
                timeout=_SECONDS,
                check=False,
            )
        except subprocess.TimeoutExpired:
            raise InputError(f"ngspice has not swept the model within {_SECONDS} s") from None
        if done.returncode or not (file := Path(folder, "currents")).exists():
            return np.empty(0), done.stderr or done.stdout
        return -np.loadtxt(file, usecols=1, ndmin=1), done.stderr
