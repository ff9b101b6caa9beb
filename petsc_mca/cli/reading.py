"""The flags that say how a file was saved: a set for the array, and twins for the other files."""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Collection
from typing import Any

from petsc_mca.errors import CrossbarWarning, InputError

# By keyword of `read_array`, which checks the values.
_OF_ANY_FILE: dict[str, dict[str, Any]] = {
    "variable": {"metavar": "NAME", "help": "the variable of a .npz, .mat or HDF5 file"},
    "sheet": {"metavar": "NAME", "help": "the sheet of a workbook"},
    "delimiter": {"metavar": "NAME", "help": "the separator: comma, semicolon, tab, space or bar"},
    "decimal": {"metavar": "NAME", "help": "the decimal mark: point or comma"},
    "header_rows": {
        "metavar": "N",
        "type": int,
        "help": "the number of lines above the data, with comments and empty ones",
    },
    "index_columns": {"metavar": "N", "type": int, "help": "the number of columns left of them"},
    "encoding": {"metavar": "NAME", "help": "of text without a byte-order mark, such as cp437"},
    "unit": {"metavar": "UNIT", "help": "of numbers that carry none, such as kohm, uS or mV"},
    "capital_m": {"metavar": "NAME", "help": "the M of 1M: mega as in SI, or milli as in SPICE"},
}
_FLAGS: dict[str, dict[str, Any]] = {
    **_OF_ANY_FILE,
    "column": {
        "metavar": "COLUMN",
        "help": "with one cell per row: the values' name or number from 1",
    },
    "shape": {
        "metavar": "MxN",
        "help": "folds such a list into the array, row by row, in the file's order",
    },
    "address_columns": {
        "metavar": "ROW,COLUMN",
        "help": "or the columns that place each cell, once. They count from 0, from 1 or, in a "
        "full block, from anywhere",
    },
    "missing": {
        "metavar": "VALUE",
        "type": float,
        "help": "in SI units, for cells that are empty, NaN, n/a or not listed; inf ohm is open. "
        "It also replaces zeros, but not in conductances, states, voltages, wires or terminals; "
        "and negative resistances or conductances, up to a quarter of the cells",
    },
}
SWEEP_KEYWORDS = tuple(_OF_ANY_FILE)


def flag_of(name: str) -> str:
    """Spell an argument's name as its flag."""
    return f"--{name.replace('_', '-')}"


def add_reading_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags that settle what the array's file leaves ambiguous, and those of --inputs."""
    group = parser.add_argument_group(
        "reading files",
        "Needed only where a message asks for one. These apply to the array's file. They have "
        "twins for the other files of values, such as --inputs-decimal or --r-left-unit, and "
        "--parameter-decimal NAME=comma for one parameter. FILE:NAME also names a variable or "
        "sheet.",
    )
    for keyword, settings in _FLAGS.items():
        group.add_argument(flag_of(keyword), **settings)
    add_twins(parser, "inputs")


class _Twins(argparse.Action):
    """All reading flags of one role, such as --inputs-unit. It keeps their texts by keyword."""

    def __call__(self, parser: Any, args: Any, text: Any, flag: str | None = None) -> None:
        keyword = str(flag).removeprefix(flag_of(self.const))[1:].replace("-", "_")
        given = getattr(args, self.dest) or {}
        setattr(args, self.dest, given | {keyword: [*given.get(keyword, []), text]})


def add_twins(
    parser: argparse.ArgumentParser, *roles: str, keywords: Collection[str] = tuple(_FLAGS)
) -> None:
    """Add the reading flags of the files that these flags take. The help only describes them."""
    for role in roles:
        flags = (flag_of(f"{role}_{keyword}") for keyword in keywords)
        parser.add_argument(*flags, **twin_of(role), help=argparse.SUPPRESS)


def twin_of(role: str) -> dict[str, Any]:
    """Return what makes a flag one of a role's reading flags."""
    return {"action": _Twins, "dest": f"{role}_reading", "const": role}


def given_twins(args: argparse.Namespace, role: str) -> dict[str, list[str]]:
    """Return the texts of the reading flags that were given for a role."""
    return getattr(args, f"{role}_reading") or {}


def reading_options(
    args: argparse.Namespace, role: str, owner: str | None = None, owners: Collection[str] = ()
) -> dict[str, Any]:
    """Return the reader's keywords for the "array", or for the file of the flag `role`.

    A flag that takes several files has `owners`. A twin's value is then for all of them, unless it
    starts with one, as in ``--parameter-decimal b=comma``.
    """
    if role == "array":
        return {k: value for k in _FLAGS if (value := getattr(args, k)) is not None}
    options: dict[str, Any] = {"flag_prefix": f"{flag_of(role)}-"}
    options |= {"owner": owner} if len(owners) > 1 else {}
    for keyword, texts in given_twins(args, role).items():
        general = [t for t in texts if not t.startswith(tuple(f"{one}=" for one in owners))]
        own = [text[len(f"{owner}=") :] for text in texts if text.startswith(f"{owner}=")]
        if general or own:
            text = (own or general)[-1]
            try:
                options[keyword] = _FLAGS.get(keyword, {}).get("type", str)(text)
            except ValueError:
                raise InputError(f"{flag_of(f'{role}_{keyword}')} {text}: give a number") from None
    return options


def as_number(args: argparse.Namespace, role: str, text: str) -> float | None:
    """Return the number that a flag has in place of a file, if it has."""
    try:
        value = float(text)
    except ValueError:
        return None
    if role != "parameter" and "unit" in given_twins(args, role):
        warnings.warn(
            f"{flag_of(role)}-unit is for a file; {flag_of(role)} {text} is in SI units",
            CrossbarWarning,
            stacklevel=2,
        )
    return value
