"""One solver's PETSc options, which are in the global database only while that solver works."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from petsc_mca.errors import InputError
from petsc_mca.runtime.calls import saw_command_line, was_read
from petsc_mca.runtime.petsc import PETSc

_OPTION = re.compile(r"-[A-Za-z]\w*")


class ScopedOptions:
    """Options by name, without prefix or dash. The command line wins over those given in code."""

    def __init__(self, given: Mapping[str, object] | None, prefix: str) -> None:
        if not isinstance(given, Mapping | None):
            raise InputError(f"options must be a dict such as {{'pc_type': 'ilu'}}, not {given!r}")
        if not isinstance(prefix, str) or not re.fullmatch(r"([A-Za-z]\w*)?", prefix):
            raise InputError(f"prefix must be a name such as 'first_', not {prefix!r}")
        self.prefix = prefix
        self._database = PETSc.Options(prefix or None)
        self.given = dict(given or {})
        given = {_name(key): value for key, value in (given or {}).items()}
        from_file = _read_file(given.pop("options_file")) if "options_file" in given else {}
        self._values = {**self._ours(from_file), **{key: _text(v) for key, v in given.items()}}
        self._unread = set(self._values)
        self._values.update(self._ours(_dropped_command_line()))
        self._forced: dict[str, str] = {}
        everyones = {name: value or "" for name, value in PETSc.Options().getAll().items()}
        self.chosen = self._values | self._ours(everyones)
        """All that the user set for this solver, in code or on the command line."""

    def has(self, name: str) -> bool:
        return name in self._values or self._database.hasName(name)

    def get(self, name: str, default: str) -> str:
        self._unread.discard(name)
        if name in self._forced:
            return self._forced[name]
        if self._database.hasName(name):
            return self._database.getString(name, "")
        return self._values.get(name, default)

    def starting_with(self, start: str | tuple[str, ...]) -> list[str]:
        return [name for name in self.chosen if name.startswith(start)]

    def suggest(self, name: str, value: str) -> None:
        """Set an option that the user has not."""
        self._values.setdefault(name, value)

    def force(self, name: str, value: str) -> None:
        """Set an option whatever the user chose."""
        self.get(name, "")
        self._forced[name] = value

    def take_unread(self) -> list[str]:
        """Return, once, the options given in code that nothing has asked for."""
        unread, self._unread = sorted(self._unread), set()
        return unread

    @contextmanager
    def active(self) -> Iterator[None]:
        """Insert the options for the length of a block."""
        database = self._database
        shadowed = {name: database.getString(name, "") for name in self._forced if name in database}
        ours = {name: value for name, value in self._values.items() if name not in database}
        ours.update(self._forced)
        for name, value in ours.items():
            database.setValue(name, value or None)
        try:
            yield
        finally:
            self._unread = {n for n in self._unread if n in ours and not was_read(self.prefix + n)}
            for name in ours:
                database.delValue(name)
            for name, value in shadowed.items():
                database.setValue(name, value or None)
                database.hasName(name)  # counts as read again, for -options_left

    def _ours(self, options: dict[str, str]) -> dict[str, str]:
        return {
            name.removeprefix(self.prefix): value
            for name, value in options.items()
            if name.startswith(self.prefix)
        }


def unread_options() -> list[str]:
    """Return the options of the command line and its files that nothing has asked for."""
    return [f"-{name}" for name in PETSc.Options().getAll() if not was_read(name)]


def _name(key: object) -> str:
    if not isinstance(key, str) or not _OPTION.fullmatch("-" + key.removeprefix("-")):
        raise InputError(f"options has the key {key!r}, which is not the name of a PETSc option")
    return key.removeprefix("-")


def _text(value: object) -> str:
    if value is None or value is True:
        return ""
    if isinstance(value, list | tuple):
        return ",".join(map(str, value))
    return "false" if value is False else str(value)


def _parse(words: list[str]) -> dict[str, str]:
    return {
        word[1:]: "" if _OPTION.fullmatch(following) or following[:2] == "--" else following
        for word, following in zip(words, [*words[1:], ""], strict=False)
        if _OPTION.fullmatch(word)
    }


def _read_file(path: object) -> dict[str, str]:
    try:
        return _parse(re.sub("#.*", "", Path(str(path)).read_text()).split())
    except (OSError, UnicodeError) as error:
        raise InputError(f"options_file cannot be read: {error}") from None


def _dropped_command_line() -> dict[str, str]:
    """PETSc never sees the command line if `petsc4py.PETSc` is imported before `petsc4py.init`."""
    if saw_command_line():
        return {}
    return {name: value for name, value in _parse(sys.argv[1:]).items() if "_" in name}
