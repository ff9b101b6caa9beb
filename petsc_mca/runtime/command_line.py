"""PETSc's options as words, and a command line that PETSc never saw.

That happens if a program imports `petsc4py.PETSc` before `petsc4py.init`. Its options then reach
our solvers through `ScopedOptions`, and leave the program's own objects as they were.
"""

from __future__ import annotations

import atexit
import re
import sys
import warnings
from functools import cache
from pathlib import Path

from petsc_mca.errors import CrossbarWarning, InputError
from petsc_mca.runtime.calls import saw_command_line
from petsc_mca.runtime.petsc import PETSc

OPTION = re.compile(r"-[A-Za-z]\w*")

_READ_AT_EXIT = ("log_view", "options_left", "options_view")
_READ_AT_START = re.compile(
    r"info$|fp_trap$|log_(?!view$)(view|trace|all|sync|exclude)|malloc_|memory_view$|"
    r"options_(file_yaml|string_yaml|monitor)$|(start_in|on_error_attach)_debugger$"
)

unread: dict[str, str] = {}
"""The options of a dropped command line that no solver has asked for."""


def parse(words: list[str]) -> dict[str, str]:
    """Return the options among `words`, without their dashes."""
    return {
        word[1:]: "" if OPTION.fullmatch(following) or following[:2] == "--" else following
        for word, following in zip(words, [*words[1:], ""], strict=False)
        if OPTION.fullmatch(word)
    }


def with_file(options: dict[str, str], inside: tuple[Path, ...] = ()) -> dict[str, str]:
    """Return `options` with the content of their options_file in its place. They win over it."""
    if "options_file" not in options:
        return options
    rest = dict(options)
    path = Path(rest.pop("options_file")).resolve()
    if path in inside:
        raise InputError(f"options_file {path} includes itself")
    try:
        words = re.sub("#.*", "", path.read_text()).split()
    except (OSError, UnicodeError) as error:
        raise InputError(f"options_file cannot be read: {error}") from None
    return with_file(parse(words), (*inside, path)) | rest


def dropped_options() -> dict[str, str]:
    """Return the command line's options if PETSc has not seen them."""
    return {} if len(sys.argv) < 2 or saw_command_line() else _recover(tuple(sys.argv[1:]))


@cache
def _recover(words: tuple[str, ...]) -> dict[str, str]:
    options = with_file(parse(list(words)))
    database = PETSc.Options()
    for name in filter(options.__contains__, _READ_AT_EXIT):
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
