"""The flags that turn the array into a gate-driven one."""

from __future__ import annotations

import argparse
from typing import Any

from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.circuit.gated_columns import SOURCE_ENDS, GatedColumns, GateInputs, gate_inputs
from petsc_mca.cli.circuit import number_or_file, wire_segments
from petsc_mca.cli.reading import add_twins, flag_of, reading_options
from petsc_mca.errors import InputError
from petsc_mca.read.values.arrays import read_inputs

_OWN = ("r_source_line", "r_source", "source_end")
_OF_A_CROSSBAR = (
    *("inputs", "right", "top", "r_word_line", "r_left", "r_right", "r_top"),
    *("scheme", "export_matrix", "export_rhs"),
)


def add_gate_flags(parser: argparse.ArgumentParser, with_voltage: bool = True) -> None:
    """Add them; a command that has a --voltage of its own passes `with_voltage=False`."""
    group = parser.add_argument_group(
        "gate-driven arrays",
        "The inputs switch the rows' transistors, and each column has a source line beside its bit "
        "line, at --voltage. --r-wire, --r-bit-line and --r-bottom apply too.",
    )
    group.add_argument("--gates", metavar="FILE", help="0 or 1 for each row, one pattern per line")
    if with_voltage:
        group.add_argument("--voltage", type=float, metavar="V", help="the supply (default 0.2)")
    group.add_argument("--r-source-line", metavar="R", help="a segment (default --r-wire)")
    group.add_argument(
        "--r-source", metavar="R", help="the drivers: a number, or a file (default 0)"
    )
    group.add_argument("--source-end", choices=SOURCE_ENDS, help="of the supply (default top)")
    add_twins(parser, "gates", "r_source", "r_source_line")


def check_gate_flags(args: argparse.Namespace, with_voltage: bool = True) -> None:
    """Refuse the flags of the one kind of array with the other."""
    if args.gates is None:
        for name in (*_OWN, "voltage") if with_voltage else _OWN:
            if getattr(args, name) is not None:
                raise InputError(f"{flag_of(name)} needs --gates")
        return
    for name in _OF_A_CROSSBAR:
        if getattr(args, name, None) is not None:
            supply = "; the supply is --voltage" if name == "inputs" else ""
            raise InputError(f"{flag_of(name)} is not for a gate-driven array{supply}")
    if getattr(args, "output_edge", "bottom") != "bottom":
        raise InputError("a gate-driven array has its outputs at the bottom")


def build_gate_driven(
    args: argparse.Namespace, crossbar: Crossbar, kind: type[GatedColumns]
) -> tuple[Any, GateInputs]:
    """Return an array of this `kind` with the devices and wires of `crossbar`, and its inputs."""
    (m, n), word, bit = crossbar.shape, crossbar.r_word_line, crossbar.r_bit_line
    source_line = word if args.r_source_line is None else wire_segments(args, "r_source_line")
    r_source = number_or_file(args, "r_source", n, "terminal")
    terminals = 0.0 if r_source is None else r_source, crossbar.r_bottom
    array = kind(crossbar.device, source_line, bit, *terminals, args.source_end or "top")
    gates = read_inputs(args.gates, m, quantity="state", **reading_options(args, "gates"))
    bottom = number_or_file(args, "bottom", n, "voltage") if hasattr(args, "bottom") else None
    return array, gate_inputs((m, n), gates, args.voltage, 0.0 if bottom is None else bottom)
