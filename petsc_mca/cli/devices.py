"""The flags that choose and parametrise a device model."""

from __future__ import annotations

import argparse

from petsc_mca.cli.reading import reading_options
from petsc_mca.devices.linear import Linear
from petsc_mca.devices.protocol import Device
from petsc_mca.devices.yakopcic import Yakopcic
from petsc_mca.errors import InputError
from petsc_mca.io.read import open_array

_YAKOPCIC = {"a1": "amperes, forward", "a2": "amperes, reverse", "b": "1/V"}


def add_device_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("devices")
    group.add_argument("--device", choices=("linear", "yakopcic"), help="the model")
    for name, unit in _YAKOPCIC.items():
        group.add_argument(f"--{name}", type=float, metavar="X", help=f"yakopcic: {unit}")


def build_device(args: argparse.Namespace, case: Device | None) -> Device:
    """Return the devices that the flags describe. `case` is the gallery's, if --case was given."""
    given = {name: getattr(args, name) for name in _YAKOPCIC if getattr(args, name) is not None}
    if args.state is not None:
        if args.device != "yakopcic":
            raise InputError("--state needs the model that it is a state of: --device yakopcic")
        state = open_array(args.state, quantity="state", **reading_options(args, "array"))
        return Yakopcic(state, **given)
    if given or args.device == "yakopcic":
        raise InputError("--device yakopcic and its parameters go with --state")
    if case is not None:
        return case
    quantity = "conductance" if args.resistance is None else "resistance"
    values = open_array(
        getattr(args, quantity), quantity=quantity, **reading_options(args, "array")
    )
    return Linear(values) if quantity == "conductance" else Linear.from_resistance(values)
