"""`petsc-mca bias`."""

from __future__ import annotations

import argparse
import dataclasses
import json
import math

from petsc_mca.circuit.schemes import SCHEMES
from petsc_mca.cli.circuit import add_circuit_flags, build_crossbar
from petsc_mca.cli.devices import as_state
from petsc_mca.cli.job import note, show, show_table
from petsc_mca.cli.table import Sweeps

_UNITS = {"voltage": " V", "disturb": " V", "current": " A", "power": " W", "margin": ""}


def add_scheme_flags(parser: argparse.ArgumentParser, required: bool) -> None:
    """Add the flags that select a cell. `selection` reads them."""
    group = parser.add_argument_group("the bias scheme")
    group.add_argument(
        "--voltage", type=float, required=required, metavar="V", help="on the selected word line"
    )
    group.add_argument(
        "--scheme", type=str.lower, choices=SCHEMES, help="for the other lines (default v/2)"
    )
    group.add_argument(
        "--cell",
        type=_cell,
        metavar="ROW,COLUMN",
        help="from 0 (default 0,-1: the top right, farthest from the usual terminals)",
    )


def selection(args: argparse.Namespace) -> tuple[tuple[int, int], float, str]:
    """Return the cell, the voltage and the scheme."""
    return args.cell or (0, -1), args.voltage, args.scheme or "v/2"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_circuit_flags(parser)
    add_scheme_flags(parser, required=True)
    group = parser.add_argument_group(
        "results",
        "The read margin compares the selected cell at two resistances, conductances or states, "
        "whichever the array's file holds. By default they are the array's extremes.",
    )
    group.add_argument("--on", type=float, metavar="X", help="the cell when on")
    group.add_argument("--off", type=float, metavar="X", help="the cell when off")
    group.add_argument("--no-read-margin", action="store_true", help="save those two solves")
    group.add_argument("--json", action="store_true", help="print JSON, at full precision")


def run(args: argparse.Namespace) -> None:
    from petsc_mca.cli.summary import describe_accuracy
    from petsc_mca.grid.collective import communicator, together
    from petsc_mca.studies.bias import bias

    sweeps = Sweeps(args)
    with together(communicator(None)):
        crossbar = build_crossbar(args, sweeps)
        on, off = as_state(args, "--on", args.on), as_state(args, "--off", args.off)
    sweeps.note()
    result = bias(crossbar, *selection(args), on=on, off=off, read_margin=not args.no_read_margin)
    if result.read_margin is None and not args.no_read_margin:
        note("petsc-mca: all cells are in one state; for a read margin give --on and --off")
    for words in describe_accuracy(result.solution).values():
        note(f"petsc-mca: accuracy: {words}")
    names = [field.name for field in dataclasses.fields(result) if field.name != "solution"]
    figures = {name: getattr(result, name) for name in names}
    if args.json:  # which has no NaN
        show(json.dumps({k: None if v is None or math.isnan(v) else v for k, v in figures.items()}))
        return
    show_table(
        {
            name.replace("_", " "): f"{value:.7g}{_UNITS[name.split('_')[-1]]}"
            for name, value in figures.items()
            if value is not None
        }
    )


def _cell(text: str) -> tuple[int, int]:
    try:
        row, column = map(int, text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a cell such as 0,63") from None
    return row, column
