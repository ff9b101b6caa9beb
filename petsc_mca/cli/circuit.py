"""The flags that describe a crossbar and its sources, for every command that takes one."""

from __future__ import annotations

import argparse
from contextlib import suppress
from dataclasses import replace
from typing import Any

from petsc_mca import gallery
from petsc_mca.checks import Array
from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.circuit.sources import Edges, source_voltages
from petsc_mca.cli.devices import add_device_flags, build_device
from petsc_mca.cli.reading import add_reading_flags, add_twins, as_number, reading_options
from petsc_mca.cli.table import Sweeps
from petsc_mca.errors import InputError
from petsc_mca.read.quantities import WIRE
from petsc_mca.read.values.arrays import open_array, read_inputs

_TERMINALS = {"left": "0", "right": "inf", "top": "inf", "bottom": "0"}
_LAYERS = ("r_word_line", "r_bit_line")

# A source's or terminal's file without flags of its own is first read with these of --inputs.
_SHARED_LAYOUT = ("delimiter", "decimal", "header_rows", "index_columns", "encoding", "capital_m")


def add_circuit_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags of the array, its wires and its terminals."""
    group = parser.add_argument_group("the array, one row for each word line")
    array = group.add_mutually_exclusive_group(required=True)
    array.add_argument(
        "--resistance", metavar="FILE", help="linear devices, in ohms: above 0, and inf is open"
    )
    array.add_argument("--conductance", metavar="FILE", help="linear devices, in siemens")
    array.add_argument(
        "--state", metavar="FILE", help="of the --device model; for stanford, gaps in metres"
    )
    array.add_argument(
        "--case",
        choices=gallery.NAMES,
        metavar="NAME",
        help="an array of the gallery, with its own wires and inputs unless you give them: "
        + ", ".join(gallery.NAMES),
    )
    group.add_argument("--size", type=_size, metavar="N|MxN", help="of the case (default 256)")
    group.add_argument("--seed", type=int, default=0, help="of all that is random (default 0)")
    add_device_flags(parser)

    group = parser.add_argument_group(
        "wires and terminals, in ohms",
        "A segment is a number, or a file of m x n, m x 1 or 1 x n values in which inf is a break. "
        "A terminal is a number, or a file of one for each line.",
    )
    group.add_argument("--r-wire", metavar="R", help="a segment of both layers (default 2.5)")
    group.add_argument("--r-word-line", metavar="R", help="a word-line segment")
    group.add_argument("--r-bit-line", metavar="R", help="a bit-line segment")
    for edge, default in _TERMINALS.items():
        group.add_argument(f"--r-{edge}", metavar="R", help=f"inf is open (default {default})")
    add_reading_flags(parser)
    add_twins(parser, "r_wire", *_LAYERS, *(f"r_{edge}" for edge in _TERMINALS))


def add_source_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags of the source voltages."""
    group = parser.add_argument_group(
        "sources, in volts",
        "Each is a number for all lines, or a file with one vector per row. A single column is "
        "one vector too.",
    )
    group.add_argument("--inputs", metavar="V", help="on the left of the word lines")
    for edge in ("right", "top", "bottom"):
        gated = ", also of the bit lines with --gates" if edge == "bottom" else ""
        group.add_argument(f"--{edge}", metavar="V", help=f"on the {edge} edge{gated} (default 0)")
        add_twins(parser, edge)


def build_crossbar(args: argparse.Namespace, sweeps: Sweeps | None = None) -> Crossbar:
    """Return the crossbar of `add_circuit_flags`. Ranks call this within `together`."""
    case = _case(args)
    if case is None and args.size is not None:
        raise InputError("--size goes with --case; a file gives its own size")
    device = build_device(args, case.crossbar.device if case else None, sweeps or Sweeps(args))
    crossbar = replace(case.crossbar, device=device) if case else Crossbar(device)
    changes: dict[str, Any] = {}
    both = wire_segments(args, "r_wire")
    for layer in _LAYERS:
        changes[layer] = both if getattr(args, layer) is None else wire_segments(args, layer)
    for edge, lines in zip(_TERMINALS, _line_counts(crossbar), strict=True):
        changes[f"r_{edge}"] = number_or_file(args, f"r_{edge}", lines, "terminal")
    return replace(crossbar, **{name: v for name, v in changes.items() if v is not None})


def build_sources(args: argparse.Namespace, crossbar: Crossbar) -> Edges:
    """Return the voltages of `add_source_flags`. Ranks call this within `together`."""
    flags = zip(("inputs", "right", "top", "bottom"), _line_counts(crossbar), strict=True)
    given = [number_or_file(args, flag, lines, "voltage") for flag, lines in flags]
    if all(voltages is None for voltages in given):
        case = _case(args)
        if case is None:
            raise InputError("nothing drives the array: give --inputs, a voltage or a file")
        given[0] = case.left
    return source_voltages(crossbar.shape, *(0.0 if v is None else v for v in given))


def input_files(args: argparse.Namespace, *results: str) -> list[str]:
    """Return whatever may name a file that is read: all text but that of the `results` flags."""
    given = [v for flag, v in vars(args).items() if isinstance(v, str) and flag not in results]
    given += [text.partition("=")[2] for text in args.parameter] + (args.table or [])
    return given + [text.rpartition(":")[0] for text in given]  # FILE:NAME


def _case(args: argparse.Namespace) -> gallery.Case | None:
    size = 256 if args.size is None else args.size
    return None if args.case is None else gallery.make(args.case, size, args.seed)


def _line_counts(crossbar: Crossbar) -> tuple[int, ...]:
    m, n = crossbar.shape
    return m, m, n, n


def wire_segments(args: argparse.Namespace, flag: str) -> Any:
    if (text := getattr(args, flag)) is None:
        return None
    value = as_number(args, flag, text)
    return (
        open_array(text, quantity=WIRE, **reading_options(args, flag)) if value is None else value
    )


def number_or_file(
    args: argparse.Namespace, flag: str, lines: int, quantity: str
) -> float | Array | None:
    text = getattr(args, flag)
    if text is None:
        return None
    if (value := as_number(args, flag, text)) is not None:
        return value
    options = reading_options(args, flag)
    layout = {k: v for k, v in reading_options(args, "inputs").items() if k in _SHARED_LAYOUT}
    if layout and options.keys() == {"flag_prefix"}:
        with suppress(InputError):
            return read_inputs(text, lines, quantity=quantity, **options, **layout)
    return read_inputs(text, lines, quantity=quantity, **options)


def _size(text: str) -> tuple[int, int]:
    parts = text.lower().split("x")
    if len(parts) > 2 or not all(part.isdecimal() and int(part) > 0 for part in parts):
        raise argparse.ArgumentTypeError(f"{text!r} is not a size such as 1024 or 784x128")
    if max(map(int, parts)) > 10**8:  # a slip of the hand, whose inputs alone would take a gigabyte
        raise argparse.ArgumentTypeError(f"{text} is more than 100,000,000 lines")
    return int(parts[0]), int(parts[-1])
