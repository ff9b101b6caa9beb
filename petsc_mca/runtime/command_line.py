"""A command line that PETSc never saw.

That happens if a program imports `petsc4py.PETSc` before `petsc4py.init`. Its options then reach
our solvers through `ScopedOptions`, and leave the program's own objects as they were.
"""

from __future__ import annotations

import atexit
import re
import sys
import warnings
from functools import cache

from petsc_mca.errors import CrossbarWarning
from petsc_mca.runtime.calls import saw_command_line
from petsc_mca.runtime.petsc import PETSc
from petsc_mca.runtime.words import parse, with_file

_OF_THE_END = ("log_view", "options_left", "options_view")
# Options that work only as PETSc starts. A plain -log_view is not one: `_recover` begins its log.
_READ_AT_START = re.compile(
    r"info$|fp_trap$|log_(?!view$)(view|trace|all|sync|exclude)|malloc_|memory_view$|"
    r"options_(file_yaml|string_yaml|monitor)$|(start_in|on_error_attach)_debugger$"
)

unread: dict[str, str] = {}
"""The options of a dropped command line that no solver has asked for."""


def dropped_options() -> dict[str, str]:
    """Return the command line's options if PETSc has not seen them."""
    return {} if len(sys.argv) < 2 or saw_command_line() else _recover(tuple(sys.argv[1:]))


@cache
def _recover(words: tuple[str, ...]) -> dict[str, str]:
    options = with_file(parse(list(words)))
    database = PETSc.Options()
    for name in filter(options.__contains__, _OF_THE_END):
        database.setValue(name, options.pop(name) or None)
        if name == "log_view":
            PETSc.Log.begin()
        elif name == "options_left":
            atexit.register(_leave_unread)
    if lost := [f"-{name}" for name in options if _READ_AT_START.match(name)]:
        message = (
            f"{', '.join(lost)} cannot work, since PETSc was started without the command line; "
            "call petsc4py.init(sys.argv) before importing petsc4py.PETSc"
        )
        warnings.warn(message, CrossbarWarning, stacklevel=2)
    options = {name: value for name, value in options.items() if "_" in name}  # not a script's -n
    unread.update(options)
    return options


def _leave_unread() -> None:
    if not PETSc.Sys.isFinalized():
        for name, value in unread.items():
            PETSc.Options().setValue(name, value or None)
