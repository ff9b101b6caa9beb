"""The flags that say how a file was saved: one set for the array, and its twin for --inputs."""

from __future__ import annotations

import argparse
from typing import Any

# By keyword of `read_array`, which checks the values.
_FLAGS: dict[str, dict[str, Any]] = {
    "variable": {"metavar": "NAME", "help": "the variable of a .npz, .mat or HDF5 file"},
    "sheet": {"metavar": "NAME", "help": "the sheet of a workbook"},
    "delimiter": {"metavar": "NAME", "help": "comma, semicolon, tab, space or bar"},
    "decimal": {"metavar": "NAME", "help": "the decimal mark: point or comma"},
    "header_rows": {"metavar": "N", "type": int, "help": "the number of lines above the data"},
    "index_columns": {"metavar": "N", "type": int, "help": "the number of columns left of them"},
    "encoding": {"metavar": "NAME", "help": "of text without a byte-order mark, such as cp437"},
    "unit": {"metavar": "UNIT", "help": "of numbers that carry none, such as kohm, uS or mV"},
    "capital_m": {"metavar": "NAME", "help": "what the M of 1M means: mega or milli"},
}
_PREFIXES = {"array": "", "inputs": "inputs_"}


def add_reading_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags that settle what a file leaves ambiguous."""
    group = parser.add_argument_group(
        "reading files",
        "Needed only where a message asks for one. These apply to the array's file; each has a "
        "twin for the --inputs file, such as --inputs-decimal. FILE:NAME also names a variable "
        "or sheet.",
    )
    for keyword, settings in _FLAGS.items():
        flag = keyword.replace("_", "-")
        group.add_argument(f"--{flag}", **settings)
        twin: dict[str, Any] = {**settings, "help": argparse.SUPPRESS}
        group.add_argument(f"--inputs-{flag}", **twin)


def reading_options(args: argparse.Namespace, role: str) -> dict[str, Any]:
    """Return the reader's keywords that were given for the "array" or for the "inputs"."""
    given = {keyword: getattr(args, _PREFIXES[role] + keyword) for keyword in _FLAGS}
    return {keyword: value for keyword, value in given.items() if value is not None}
