"""The flags of measured I-V sweeps."""

from __future__ import annotations

import argparse
from typing import Any

from petsc_mca.cli.job import note
from petsc_mca.cli.reading import SWEEP_KEYWORDS, add_twins, flag_of, reading_options
from petsc_mca.devices.measured.fit import Fit, fit_curves
from petsc_mca.devices.table import Table
from petsc_mca.errors import InputError
from petsc_mca.read.sweeps import load_sweep


def add_table_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "measured I-V curves",
        "Columns are found by their headings. Without any, the first holds volts, and each other "
        "one the amperes of a state. A flag such as --table-unit uA or --table-decimal comma is "
        "for all the files, and --table-unit FILE=uA for one.",
    )
    for flag, metavar, summary in (
        (
            "--table",
            "FILE",
            "a sweep; may be repeated. One that goes out and back gives two states",
        ),
        ("--table-voltage", "COLUMN", "the voltage's column: its name, or its number from 1"),
        ("--table-current", "COLUMN,...", "the current's, or one for each state"),
    ):
        group.add_argument(flag, action="append", metavar=metavar, help=summary)
    group.add_argument(
        "--table-states", metavar="A,B,...", help="the curves' states (default 0 to 1, evenly)"
    )
    group.add_argument(
        "--table-max-voltage", type=float, metavar="V", help="leave out the points beyond"
    )
    add_twins(parser, "table", keywords=SWEEP_KEYWORDS[:-2])


def check_table_flags(args: argparse.Namespace) -> None:
    """Refuse a flag of the sweeps without any sweep."""
    for name, value in vars(args).items():
        if name.startswith("table_") and value is not None and args.table is None:
            raise InputError(f"{flag_of(name)} needs --table")


def build_table(args: argparse.Namespace, state: Any = None) -> Table:
    """Return the devices in `state`, by default the lowest one."""
    fit = fitted(args)
    try:
        states = args.table_states and [float(part) for part in args.table_states.split(",")]
    except ValueError:
        raise InputError(f"--table-states {args.table_states}: write it like 0,0.5,1") from None
    if states and len(states) != len(fit.curves):
        raise InputError(
            f"--table-states lists {len(states)} states, but there are {len(fit.curves)} curves"
        )
    lowest = states[0] if states else 0.0
    return Table(lowest if state is None else state, fit.voltages, fit.currents, states or None)


def fitted(args: argparse.Namespace) -> Fit:
    """Return the curves of the sweeps. They are kept in `args`, since a pipe reads only once."""
    if not hasattr(args, "fit"):
        sweeps = [
            load_sweep(path, **reading_options(args, "table", path, args.table, SWEEP_KEYWORDS))
            for path in args.table
        ]
        args.fit = fit_curves(sweeps, args.table_max_voltage)
    return args.fit


def describe_table(args: argparse.Namespace) -> dict[str, str]:
    """Return the summary's lines on what was read of each sweep, and what was changed."""
    if args.table is None:
        return {}
    notes = fitted(args).notes
    return {
        "sweep" + f" {number}" * (len(notes) > 1): "\n".join([f"{name}: {read}", *changes])
        for number, (name, (read, *changes)) in enumerate(notes, 1)
    }


def note_table(args: argparse.Namespace) -> None:
    """Say the same on standard error, for a command whose output has no room for it."""
    for words in describe_table(args).values():
        note("petsc-mca: " + words.replace("\n", "; "))
