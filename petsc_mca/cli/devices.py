"""The flags that choose and parametrise a device model, and what surrounds it in a cell."""

from __future__ import annotations

import argparse
import dataclasses
import math
import runpy
from collections.abc import Callable
from typing import Any

import numpy as np

from petsc_mca.cli.reading import add_twins, as_number, flag_of, reading_options
from petsc_mca.cli.table import Sweeps, add_table_flags, check_table_flags
from petsc_mca.cli.transistor import add_transistor_flags, build_transistor
from petsc_mca.devices.catalog import memories, selectors
from petsc_mca.devices.custom import Custom
from petsc_mca.devices.linear import Linear
from petsc_mca.devices.protocol import Device
from petsc_mca.devices.series import Gated, Series
from petsc_mca.devices.stuck import Stuck
from petsc_mca.devices.wrappers import with_state
from petsc_mca.errors import InputError
from petsc_mca.read.quantities import CURRENT, QUANTITIES
from petsc_mca.read.values.arrays import open_array

_FORMULAS, _SELECTORS = memories(), selectors()
_MODELS = f"linear, {', '.join(_FORMULAS)}, table or FILE.py:FUNCTION"
_SHORTHANDS = ("a1", "a2", "b")
_QUANTITIES = dict.fromkeys(("a1", "a2", "selector_i0"), CURRENT)
_QUANTITIES |= dict.fromkeys(("gate_voltage", "transistor_threshold"), QUANTITIES["voltage"])

# Flag: its value's name, what it is, and the flag without which it means nothing.
_PARTS: dict[str, tuple[str, str, str | None]] = {
    "selector_i0": ("X", "the selector's current scale in amperes", "selector"),
    "selector_v0": ("X", "the selector's voltage scale in volts", "selector"),
    "r_series": ("X", "a resistor in series with each device, in ohms", None),
    "r_transistor": ("X", "1T1R with a fixed resistance: the transistor when on, in ohms", None),
    "r_transistor_off": ("X", "the same when off (default inf)", "r_transistor"),
    "gate_rows": ("MASK", "the rows whose transistors are on (default all)", None),
    "gate_columns": ("MASK", "the columns whose transistors are on", None),
    "gate_cells": ("MASK", "the cells whose transistors are on", None),
    "stuck_on_cells": ("MASK", "the cells that are stuck on", "stuck_on_value"),
    "stuck_on_value": (
        "X",
        "their resistance, conductance or state, whichever the array's file holds; for a linear "
        "--case, their conductance",
        "stuck_on_cells",
    ),
    "stuck_off_cells": ("MASK", "the cells that are stuck off", None),
    "stuck_off_value": ("X", "the same for those (default: open)", "stuck_off_cells"),
}


def add_device_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags of the model, its selector or transistor, and its stuck cells."""
    group = parser.add_argument_group(
        "devices",
        "X is a number, or a file of one for each cell, in SI units. A MASK is a file of 0 and 1.",
    )
    group.add_argument(
        "--device",
        metavar="MODEL",
        help=f"{_MODELS} (default linear). The others take --state, and table also --table. "
        "FILE.py is run, and FUNCTION(voltage, state, ...) gives the currents, as for Custom",
    )
    group.add_argument(
        "--parameter",
        action="append",
        default=[],
        metavar="NAME=X",
        help="a parameter of the model, by its name in Python; may be repeated",
    )
    for name in _SHORTHANDS:
        group.add_argument(f"--{name}", metavar="X", help=f"short for --parameter {name}=X")
    group.add_argument("--selector", choices=_SELECTORS, help="in series with each device")
    for name, (metavar, summary, _) in _PARTS.items():
        group.add_argument(flag_of(name), metavar=metavar, help=summary)
    add_twins(parser, "parameter", *_SHORTHANDS, *_PARTS)
    add_transistor_flags(parser)
    add_table_flags(parser)


def build_device(args: argparse.Namespace, case: Device | None, sweeps: Sweeps) -> Device:
    """Return the devices that the flags describe. `case` is the gallery's, if --case was given."""
    for name, (_, _, needed) in _PARTS.items():
        if needed and getattr(args, name) is not None and getattr(args, needed) is None:
            raise InputError(f"{flag_of(name)} needs {flag_of(needed)}")
    has_gates = args.r_transistor is not None or args.gate_voltage is not None
    for name in ("gate_rows", "gate_columns", "gate_cells"):
        if getattr(args, name) is not None and not has_gates:
            raise InputError(f"{flag_of(name)} needs --r-transistor or --gate-voltage")
    check_table_flags(args)
    if (args.device == "table") != (args.table is not None):
        raise InputError("--device table and --table go together")
    device = _with_stuck_cells(args, _model(args, case, sweeps))
    if args.selector is not None:
        scales = _given(i0=_values(args, "selector_i0"), v0=_values(args, "selector_v0"))
        device = Series(device, _SELECTORS[args.selector](**scales))
    if args.r_series is not None:
        device = Series(device, _values(args, "r_series"))
    transistor = build_transistor(args, lambda name: _values(args, name))
    if transistor or args.r_transistor is not None:
        switches = _given(
            rows=_line_mask(args, "gate_rows"),
            columns=_line_mask(args, "gate_columns"),
            cells=_mask(args, "gate_cells"),
            r_off=_values(args, "r_transistor_off"),
        )
        device = Gated(device, transistor or _values(args, "r_transistor"), **switches)
    return device


def as_state(args: argparse.Namespace, flag: str, values: Any) -> Any:
    """Turn a flag's values, in the quantity of the array's file, into what the model stores."""
    if values is None or args.resistance is None:
        return values
    try:
        return Linear.from_resistance(values).conductance
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


def in_state(args: argparse.Namespace, flag: str, device: Device, values: Any) -> Device:
    """Return `device` with a flag's values, as `as_state` takes them, in place of its own."""
    state = as_state(args, flag, values)
    try:
        return with_state(device, state)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


def _model(args: argparse.Namespace, case: Device | None, sweeps: Sweeps) -> Device:
    name, parameters = args.device or "linear", _parameters(args)
    if name not in ("linear", "table", *_FORMULAS) and ".py:" not in name:
        raise InputError(f"there is no --device {name}; choose from {_MODELS}")
    if name == "linear":
        if args.state is not None:
            raise InputError("--state needs the model that it is a state of: give --device")
        if parameters:
            raise InputError(f"the parameter {next(iter(parameters))} needs a --device and --state")
        return case or _linear(args)
    if args.state is None:
        raise InputError(f"--device {name} and its parameters go with --state")
    state = open_array(args.state, quantity="state", **reading_options(args, "array"))
    if ".py:" in name:
        return Custom(_load_function(name), parameters, state=state)
    model = _FORMULAS.get(name)
    known = [field.name for field in dataclasses.fields(model) if field.init][1:] if model else []
    if unknown := min(parameters.keys() - known, default=None):
        raise InputError(f"{name} has no parameter {unknown}; it has {', '.join(known) or 'none'}")
    return model(state, **parameters) if model else sweeps.table(state)


def _linear(args: argparse.Namespace) -> Linear:
    quantity = "conductance" if args.resistance is None else "resistance"
    values = open_array(
        getattr(args, quantity), quantity=quantity, **reading_options(args, "array")
    )
    return Linear(values) if quantity == "conductance" else Linear.from_resistance(values)


def _load_function(name: str) -> Callable[..., Any]:
    path, _, function = name.rpartition(":")
    try:
        names = runpy.run_path(path)
    except Exception as error:
        raise InputError(f"{path} cannot be loaded: {type(error).__name__}: {error}") from None
    if not callable(names.get(function)):
        raise InputError(f"{path} has no function {function!r}")
    return names[function]


def _with_stuck_cells(args: argparse.Namespace, device: Device) -> Device:
    if args.stuck_on_cells is None and args.stuck_off_cells is None:
        return device

    def stuck_at(name: str) -> Any:
        values = _values(args, name)
        return None if values is None else in_state(args, flag_of(name), device, values)

    on, off = stuck_at("stuck_on_value"), stuck_at("stuck_off_value") or math.inf
    return Stuck(device, _mask(args, "stuck_on_cells"), _mask(args, "stuck_off_cells"), on, off)


def _parameters(args: argparse.Namespace) -> dict[str, Any]:
    parameters = _given(**{name: _values(args, name) for name in _SHORTHANDS})
    owners = [text.partition("=")[0] for text in args.parameter]
    for owner, text in zip(owners, args.parameter, strict=True):
        name, _, value = text.partition("=")
        if not name or not value:
            raise InputError(f"--parameter {text}: write NAME=NUMBER or NAME=FILE")
        name = name.replace("-", "_")
        if name in parameters or name == "state":
            raise InputError(f"the parameter {name} is given twice")
        parameters[name] = as_number(args, "parameter", value)
        if parameters[name] is None:
            options = reading_options(args, "parameter", owner, owners)
            parameters[name] = open_array(value, **options)
    return parameters


def _values(args: argparse.Namespace, name: str) -> Any:
    text = getattr(args, name)
    if text is None:
        return None
    if (value := as_number(args, name, text)) is not None:
        return value
    ohms = name.startswith("r_") or (name.startswith("stuck_") and args.resistance is not None)
    quantity = "resistance" if ohms else _QUANTITIES.get(name)
    return open_array(text, quantity=quantity, **reading_options(args, name))


def _mask(args: argparse.Namespace, name: str) -> Any:
    path = getattr(args, name)
    return (
        None if path is None else open_array(path, quantity="state", **reading_options(args, name))
    )


def _line_mask(args: argparse.Namespace, name: str) -> Any:
    if getattr(args, name) is None:
        return None
    values = np.asarray(_mask(args, name))
    return values.ravel() if 1 in values.shape else values


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}
