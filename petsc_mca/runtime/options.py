"""One solver's PETSc options, which are in the global database only while that solver works."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from petsc_mca.errors import InputError
from petsc_mca.runtime import command_line, words
from petsc_mca.runtime.calls import was_read
from petsc_mca.runtime.lifetime import calling_petsc
from petsc_mca.runtime.petsc import PETSc

_inserted: list[ScopedOptions] = []  # the one whose options are in the database, if any


class ScopedOptions:
    """Options by name, without prefix or dash. The command line wins over those given in code."""

    def __init__(self, given: Mapping[str, object] | None, prefix: str) -> None:
        if not isinstance(given, Mapping | None):
            raise InputError(f"options must be a dict such as {{'pc_type': 'ilu'}}, not {given!r}")
        if not isinstance(prefix, str) or not re.fullmatch(r"([A-Za-z]\w*)?", prefix):
            raise InputError(f"prefix must be a name such as 'first_', not {prefix!r}")
        self.prefix = prefix
        self.given = dict(given or {})
        texts = {_name(key): _text(value) for key, value in self.given.items()}
        from_file = {name: texts.pop(name) for name in ("options_file",) if name in texts}
        self._values = self._ours(words.with_file(from_file)) | texts
        self._unread = set(self._values)
        self._forced: dict[str, str] = {}
        with _users_database():
            self._database = PETSc.Options(prefix or None)
            self._values |= self._ours(command_line.dropped_options())
            everyones = {name: value or "" for name, value in PETSc.Options().getAll().items()}
        self._in_database = self._ours(everyones)
        self.chosen = self._values | self._in_database
        """All that the user set for this solver, in code or on the command line."""

    def has(self, name: str) -> bool:
        return name in self._values or name in self._in_database

    def get(self, name: str, default: str) -> str:
        self._mark_read(name)
        if name in self._in_database:
            with _users_database():
                self._database.hasName(name)  # counts as read, for -options_left
        return self._forced.get(name, self._in_database.get(name, self._values.get(name, default)))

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
        """Insert the options for the length of a block, in which no other thread uses PETSc."""
        with _users_database():
            try:
                self._insert()
                yield
            finally:
                self._withdraw()

    def _insert(self) -> None:
        database = self._database
        self._shadowed = {n: database.getString(n, "") for n in self._forced if n in database}
        self._placed = {n: v for n, v in self._values.items() if n not in database} | self._forced
        _inserted.append(self)
        for name, value in self._placed.items():
            database.setValue(name, value or None)

    def _withdraw(self) -> None:
        database = self._database
        self._unread &= self._placed.keys()
        for name, value in self._placed.items():
            if was_read(self.prefix + name):
                self._mark_read(name)
            elif name in self.chosen and name not in database:
                self._withdraw_renamed(name, value)
            database.delValue(name)
        for name, value in self._shadowed.items():
            database.setValue(name, value or None)
            database.hasName(name)  # counts as read again, for -options_left
        _inserted.clear()

    def _withdraw_renamed(self, old: str, value: str) -> None:
        """PETSc replaces a deprecated option by its successor, which must not outlive us either."""
        self._mark_read(old)
        for name, found in self._ours(PETSc.Options().getAll()).items():
            if (found or "") == value and not self.has(name):
                self._database.delValue(name)

    def _mark_read(self, name: str) -> None:
        self._unread.discard(name)
        command_line.unread.pop(self.prefix + name, None)

    def _ours(self, options: dict[str, str]) -> dict[str, str]:
        return {
            name.removeprefix(self.prefix): value
            for name, value in options.items()
            if name.startswith(self.prefix)
        }


@contextmanager
def _users_database() -> Iterator[None]:
    """Take the lock, and set aside the options of a solver whose model or monitor calls another."""
    with calling_petsc():
        outer = _inserted[0] if _inserted else None
        if outer:
            outer._withdraw()
        try:
            yield
        finally:
            if outer:
                outer._insert()


def every_option() -> tuple[object, ...]:
    """Return all that the user has set outside of `options=`, to tell whether it has changed."""
    with _users_database():
        return *PETSc.Options().getAll().items(), *command_line.dropped_options().items()


def unread_options() -> list[str]:
    """Return the options of the command line and its files that nothing has asked for."""
    return [f"-{name}" for name in PETSc.Options().getAll() if not was_read(name)]


def _name(key: object) -> str:
    if not isinstance(key, str) or not words.OPTION.fullmatch("-" + key.removeprefix("-")):
        raise InputError(f"options has the key {key!r}, which is not the name of a PETSc option")
    return key.removeprefix("-")


def _text(value: object) -> str:
    if value is None or value is True:
        return ""
    if isinstance(value, list | tuple):
        return ",".join(map(str, value))
    return "false" if value is False else str(value)
