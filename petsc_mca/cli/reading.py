"""The flags that say how a file was saved."""

from __future__ import annotations

import argparse
from typing import Any


def add_reading_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags that settle what a file leaves ambiguous."""
    parser.add_argument_group("reading files")


def reading_options(args: argparse.Namespace, role: str) -> dict[str, Any]:
    """Return the reader's keywords for the "array" or the "inputs"."""
    return {}
