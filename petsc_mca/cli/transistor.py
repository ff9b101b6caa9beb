"""The flags of the access transistor."""

from __future__ import annotations

import argparse
import zipfile
from collections.abc import Callable
from typing import Any

import numpy as np

from petsc_mca.cli.reading import add_twins, flag_of
from petsc_mca.devices.access.table import AXES
from petsc_mca.devices.access.transistor import SIDES, Transistor
from petsc_mca.errors import InputError

_EKV = {
    "threshold": "in volts (default 0.5)",
    "beta": "in A/V² (default 1e-3)",
    "slope": "(default 1.3)",
}
_OF_SPICE = ("transistor_instance", "transistor_max_voltage")
_TABLE_ARRAYS = (*AXES, "currents")


def add_transistor_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "a real access transistor",
        "The EKV form, unless a table or a SPICE model is given. --gate-rows, --gate-columns and "
        "--gate-cells choose those that are on.",
    )
    group.add_argument(
        "--gate-voltage",
        metavar="X",
        help="puts a transistor in each cell; a file may also have one column, for the rows",
    )
    group.add_argument("--transistor-side", choices=SIDES, help="the line it touches (default bit)")
    for name, summary in _EKV.items():
        group.add_argument(f"--transistor-{name}", metavar="X", help=f"EKV's {name} {summary}")
    group.add_argument(
        "--transistor-table",
        metavar="FILE",
        help=f"an .npz of Transistor.from_table's arrays: {', '.join(_TABLE_ARRAYS)}",
    )
    group.add_argument("--transistor-model", metavar="FILE", help="a model file for ngspice")
    group.add_argument(
        "--transistor-instance",
        metavar="TEXT",
        help='its model or subcircuit, such as "nfet w=1u l=0.5u"',
    )
    group.add_argument(
        "--transistor-max-voltage",
        type=float,
        metavar="V",
        help="to which ngspice sweeps it (default 3)",
    )
    add_twins(parser, "gate_voltage", *(f"transistor_{name}" for name in _EKV))


def build_transistor(args: argparse.Namespace, values: Callable[[str], Any]) -> Transistor | None:
    """Return the transistor of the flags, if any. `values` reads a flag's number or file."""
    ekv = [f"transistor_{name}" for name in _EKV]
    names = "transistor_table", "transistor_model", *ekv, *_OF_SPICE, "transistor_side"
    given = [name for name in names if getattr(args, name) is not None]
    if args.gate_voltage is None:
        if given:
            raise InputError(f"{flag_of(given[0])} needs --gate-voltage")
        return None
    if args.r_transistor is not None:
        raise InputError("give --r-transistor or --gate-voltage, not both")
    kind = given[0] if given and given[0] in names[:2] else None
    own = {names[0]: (), names[1]: _OF_SPICE, None: ekv}[kind]
    if strays := [name for name in given if name not in (kind, *own, "transistor_side")]:
        why = f"does not go with {flag_of(kind)}" if kind else "needs --transistor-model"
        raise InputError(f"{flag_of(strays[0])} {why}")
    gate, side = values("gate_voltage"), args.transistor_side or "bit"
    if kind is None:
        chosen = {name.removeprefix("transistor_"): values(name) for name in ekv if name in given}
        return Transistor(gate, side=side, **chosen)
    if kind == "transistor_table":
        return Transistor.from_table(gate, side=side, **_read_table(args.transistor_table))
    if args.transistor_instance is None:
        raise InputError("--transistor-model needs --transistor-instance")
    volts = 3.0 if args.transistor_max_voltage is None else args.transistor_max_voltage
    return Transistor.from_spice(gate, args.transistor_model, args.transistor_instance, volts, side)


def _read_table(path: str) -> dict[str, Any]:
    try:
        with np.load(path) as file:
            return {name: file[name] for name in _TABLE_ARRAYS}
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        why = error.strerror if isinstance(error, OSError) else "it is not such a file"
        names = ", ".join(_TABLE_ARRAYS)
        raise InputError(f"{path} must be an .npz file of {names}: {why}") from None
