"""The flags of measured I-V sweeps."""

from __future__ import annotations

import argparse
from functools import cached_property
from typing import Any

import numpy as np

from petsc_mca.cli.job import note
from petsc_mca.cli.reading import (
    SWEEP_KEYWORDS,
    add_twins,
    flag_of,
    given_twins,
    reading_options,
    twin_of,
)
from petsc_mca.devices.measured.fit import Fit, fit_curves
from petsc_mca.devices.table import Table
from petsc_mca.errors import InputError
from petsc_mca.read.values.sweeps import load_sweeps

_MOST_SHOWN = 3  # of joined sweeps, and the last
_VISIBLE = 5e-4  # a smaller misfit is printed as 0.0%


def add_table_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "measured I-V curves",
        "Columns are found by their headings. Without any, the first holds volts, and each other "
        "one the amperes of a state. A flag such as --table-unit uA or --table-decimal comma is "
        "for all the files, and --table-unit FILE=uA for one.",
    )
    group.add_argument(
        "--table",
        action="append",
        metavar="FILE",
        help="a sweep; may be repeated. One that goes out and back gives two states",
    )
    group.add_argument(
        "--table-join",
        action="store_true",
        help="the files, sheets or pairs of columns are parts or cycles of one loop",
    )
    for flag, metavar, summary in (
        ("--table-voltage", "COLUMN", "the voltage's column: its name, or its number from 1"),
        ("--table-current", "COLUMN,...", "the current's, or one for each state"),
    ):
        group.add_argument(flag, **twin_of("table"), metavar=metavar, help=summary)
    group.add_argument(
        "--table-states", metavar="A,B,...", help="the curves' states (default 0 to 1, evenly)"
    )
    group.add_argument(
        "--table-max-voltage", type=float, metavar="V", help="leave out the points beyond"
    )
    add_twins(parser, "table", keywords=SWEEP_KEYWORDS)


def check_table_flags(args: argparse.Namespace) -> None:
    """Refuse a flag of the sweeps without any sweep."""
    own = [name for name in ("states", "max_voltage", "join") if getattr(args, f"table_{name}")]
    if args.table is None and (given := [*own, *given_twins(args, "table")]):
        raise InputError(f"{flag_of(f'table_{given[0]}')} needs --table")


class Sweeps:
    """What the flags say of sweeps, if anything. A pipe reads only once, so a command has one."""

    def __init__(self, args: argparse.Namespace) -> None:
        self._args = args

    @cached_property
    def fit(self) -> Fit:
        args = self._args
        sweeps = []
        for path in args.table:
            options = reading_options(args, "table", path, args.table)
            sweeps += load_sweeps(path, join=args.table_join, **options)
        return fit_curves(sweeps, args.table_max_voltage, args.table_join)

    def table(self, state: Any = None) -> Table:
        """Return the devices in `state`, by default the lowest one."""
        fit, listed = self.fit, self._args.table_states
        try:
            states = listed and [float(part) for part in listed.split(",")]
        except ValueError:
            raise InputError(f"--table-states {listed}: write it like 0,0.5,1") from None
        if states and len(states) != len(fit.curves):
            raise InputError(
                f"--table-states lists {len(states)} states, but there are {len(fit.curves)} curves"
            )
        lowest = states[0] if states else 0.0
        return Table._of_fit(lowest if state is None else state, fit, states or None)

    def describe(self) -> dict[str, str]:
        """Return the summary's lines on what was read and changed, and on each state's fit."""
        if not self._args.table:
            return {}
        fit, lines = self.fit, {}
        notes, states = fit.notes, np.asarray(self.table().states)
        for number, (name, (read, *changes)) in enumerate(notes, 1):
            if self._args.table_join and _MOST_SHOWN < number < len(notes):
                lines["more sweeps"] = f"{number - _MOST_SHOWN}, not shown"
                continue
            label = f"sweep {number}" if len(notes) > 1 else "sweep"
            lines[label] = "\n".join([f"{name}: {read}", *changes])
        lines["largest misfit"] = "\n".join(
            f"state {state:.3g}: {size:.1%}{f' at {volts:.3g} V' if size >= _VISIBLE else ''} "
            f"beyond the noise, from {curve.range[0]:.3g} to {curve.range[1]:.3g} V"
            for state, curve, (size, volts) in zip(states, fit.curves, fit.misfits, strict=True)
        )
        return lines

    def note(self) -> None:
        """Say the same on standard error, for a command whose output has no room for it."""
        for label, words in self.describe().items():
            note(f"petsc-mca: {label}: " + words.replace("\n", "; "))
