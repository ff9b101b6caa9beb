"""Which columns of a file hold a sweep's voltage and its currents."""

from __future__ import annotations

from dataclasses import replace
from itertools import product
from typing import Any, NoReturn

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.errors import InputError
from petsc_mca.read.columns.columns import Columns
from petsc_mca.read.columns.headings import Role, understand
from petsc_mca.read.options import ReadOptions
from petsc_mca.read.values.counters import counts_up

OVERFLOW = 1e30  # instruments write 9.9e37 or 199.999e99 for a reading out of range

_LEAST_VOLTS = 0.05  # a column that stays below this is no sweep's voltage
_APART = 1e3  # volts and amperes differ by at least this
_FOLLOWS = 0.3  # the least rank correlation of their sizes; a wide loop lowers it
_MOST_TRIED = 12  # columns for each


def choose_columns(
    columns: Columns, voltage: Any, current: Any, options: ReadOptions
) -> tuple[int, list[int]]:
    """Return the voltage's column and the currents': those given, or those beyond doubt."""
    if len(columns.numeric) < 2:
        raise InputError("it needs a column of voltages and one of currents")
    choice = _Choice(columns, options)
    choice.given_voltage = None if voltage is None else columns.find("voltage", voltage)
    choice.given_currents = [] if current is None else _find_all(columns, current)
    first = choice.voltage()
    others = choice.given_currents or choice.currents(first)
    if len({first, *others}) <= len(others):
        raise InputError("the voltage and each current must have a column of their own")
    return first, others


def repeated_pairs(
    columns: Columns, join: bool, options: ReadOptions
) -> list[tuple[int, list[int]]]:
    """Return the columns of several sweeps side by side. Unless to `join`, their names repeat."""
    choice = _Choice(columns, options)
    voltages, currents = choice.with_role(Role.VOLTAGE), choice.with_role(Role.CURRENT)
    if len(voltages) < 2 or len(voltages) != len(currents):
        return []
    names = {columns.names[column] for column in (*voltages, *currents)}
    are_terminals = any(understand(name).is_terminal for name in names)
    driven = choice.driven(voltages)
    pairs = [(v, [i]) for v, i in zip(voltages, currents, strict=True) if v in driven]
    return pairs if len(names) == 2 or (join and not are_terminals) else []


def _find_all(columns: Columns, given: Any) -> list[int]:
    if isinstance(given, str):
        given = [given] if given in columns.names else given.split(",")
    parts = list(given) if np.iterable(given) else [given]
    return [columns.find("current", part) for part in parts or [given]]


class _Choice:
    def __init__(self, columns: Columns, options: ReadOptions) -> None:
        self._columns, self._options = columns, options
        self._headings = {column: understand(columns.names[column]) for column in columns.numeric}
        self.given_voltage: int | None = None
        self.given_currents: list[int] = []
        first = columns.numeric[0]
        # The index that pandas writes has no name, or one such as "i" or "ID".
        may_be_index = any(columns.names) and columns.names[first].casefold() in ("", "i", "id")
        is_open = len(columns.numeric) > 2 and options.index_columns is None
        if may_be_index and is_open and counts_up(self._read(first)):
            self._headings[first] = replace(self._headings[first], role=Role.OTHER)

    def voltage(self) -> int:
        """Return the column of the voltage."""
        if self.given_voltage is not None:
            return self.given_voltage
        named = [c for c in self.with_role(Role.VOLTAGE) if c not in self.given_currents]
        if len(named) > 1 and self.given_currents:
            named = self._sharing_stem(named, self.given_currents[0]) or named
        if len(named) > 1:
            named = self.driven(named)
        if len(named) == 1:
            return named[0]
        rest = [c for c in self.with_role(Role.UNKNOWN) if c not in self.given_currents]
        if not named and rest and self._is_plain_form(rest[0]):
            return rest[0]
        self._ask("the voltage")

    def currents(self, voltage: int) -> list[int]:
        """Return the columns of the currents: several only in the form with one for each state."""
        named = [c for c in self.with_role(Role.CURRENT) if c != voltage]
        signed = [c for c in named if not self._is_magnitude(c)]
        named = signed if len(signed) == 1 else named
        unknown = [c for c in self.with_role(Role.UNKNOWN) if c != voltage]
        stem = understand(self._columns.names[voltage], Role.VOLTAGE).stem
        paired = self._sharing_stem(named, voltage) if stem else []
        # V1, I1, I2 may be two states as well, unless there is a V2.
        if len(paired) == 1 and (not stem.isdecimal() or len(self.with_role(Role.VOLTAGE)) > 1):
            return paired
        others = [c for c in self._headings if c > voltage]
        first = self._columns.ordered and voltage == min([voltage, *named, *unknown])
        only_states = first and sorted(named + unknown) == others
        if len(named) == 1 and not (unknown and only_states):
            return named
        terminals = paired or any(self._headings[c].is_terminal for c in named)
        is_plain = only_states and others and not terminals and not (named and unknown)
        if is_plain and (named or self._are_alike(others)):
            return others
        variables = {self._columns.names[c].partition("(")[0] for c in named}
        if not self._columns.ordered and len(variables) == 1:  # one matrix
            return named
        self._ask("the current")

    def driven(self, voltages: list[int]) -> list[int]:
        """Leave out the terminals that are grounded."""
        sizes = {column: self._size(column) for column in voltages}
        return [c for c in voltages if sizes[c] > max(sizes.values()) / _APART]

    def with_role(self, role: Role) -> list[int]:
        return [column for column, heading in self._headings.items() if heading.role is role]

    def _sharing_stem(self, candidates: list[int], other: int) -> list[int]:
        stem = understand(self._columns.names[other]).stem
        return [column for column in candidates if self._headings[column].stem == stem]

    def _is_magnitude(self, column: int) -> bool:
        return "abs" in self._headings[column].stem or "|" in self._columns.names[column]

    def _read(self, column: int) -> Array:
        try:
            return self._columns.values(column, self._options)
        except InputError:  # which is raised again if the column is chosen
            return np.zeros(1)

    def _size(self, column: int) -> float:
        sizes = np.abs(self._read(column))
        return float(sizes[sizes < OVERFLOW].max(initial=0.0))

    def _is_plain_form(self, first: int) -> bool:
        """Tell whether `first`, though its name does not say so, must be the voltage."""
        columns = list(self._headings)
        before = columns[: columns.index(first)]
        is_index = len(before) <= 1 and all(counts_up(self._read(column)) for column in before)
        if not self._columns.ordered or self.with_role(Role.OTHER) != before or not is_index:
            return False
        values, rest = self._read(first), [c for c in columns if c > first]
        if not rest or (
            len(rest) > 1 and self._options.index_columns is None and counts_up(values)
        ):
            return False
        if len(values) < len(columns):
            rows = np.abs([np.resize(self._read(column), len(values)) for column in columns]).max(0)
            if len(rows) > 1 and rows[0] >= max(_LEAST_VOLTS, _APART * rows[1:].max()):
                raise InputError(
                    "it seems to have a row of voltages; save it with one point per row"
                )
        # Words that could not be matched to the columns may still name them in another order.
        words = (word for title in self._columns.titles[-1:] for word in title.split(", "))
        roles = [r for word in words if (r := understand(word).role) is not Role.UNKNOWN]
        disorder = len(roles) > 1 and (roles[0] is Role.OTHER or {*roles[1:]} != {Role.CURRENT})
        swapped = self._size(first) < _LEAST_VOLTS <= self._size(rest[0])
        return not swapped and not (disorder and not any(self._columns.names))

    def _are_alike(self, currents: list[int]) -> bool:
        """Tell whether columns without telling names can all be currents."""
        sizes = [self._size(column) for column in currents]
        return max(sizes) < max(_LEAST_VOLTS, _APART * min(filter(None, sizes), default=np.inf))

    def _ask(self, what: str) -> NoReturn:
        """Suggest the likeliest pair of columns, if any is plausible."""
        unknown, flag = self.with_role(Role.UNKNOWN), self._options.flag_prefix
        voltages = self.with_role(Role.VOLTAGE) or unknown
        voltages = voltages if self.given_voltage is None else [self.given_voltage]
        currents = self.given_currents[:1] or self.with_role(Role.CURRENT) or unknown
        pairs = product(voltages[:_MOST_TRIED], currents[:_MOST_TRIED])
        choice = f"with {flag}voltage and {flag}current"
        if plausible := [(v, i) for v, i in pairs if v != i and self._is_plausible(v, i)]:
            voltage, current = min(plausible, key=self._unlikeliness)
            given = {"voltage": voltage + 1} if self.given_voltage is None else {}
            given |= {} if self.given_currents else {"current": current + 1}
            choice = f"such as {self._options.flags(**given)}"
        raise InputError(
            f"it is not clear which column holds {what}. {self._columns.listing()}. Choose by "
            f"name or number, {choice}"
        )

    def _is_plausible(self, voltage: int, current: int) -> bool:
        """Tell whether the one is of the size of volts, and the other grows with it."""
        volts, amperes = np.abs(self._read(voltage)), np.abs(self._read(current))
        if len(volts) != len(amperes) or counts_up(volts) or self._size(voltage) < _LEAST_VOLTS:
            return False
        is_read = np.isfinite(volts + amperes)
        if is_read.sum() < 3 or not (np.ptp(volts[is_read]) and np.ptp(amperes[is_read])):
            return False
        ranks = [np.argsort(np.argsort(values[is_read])) for values in (volts, amperes)]
        return bool(np.corrcoef(ranks)[0, 1] > _FOLLOWS)

    def _unlikeliness(self, pair: tuple[int, int]) -> tuple[float, ...]:
        """A time only rises, a sweep ends near 1 V, and a current is smaller than all else."""
        voltage, current = pair
        is_apart = not self._sharing_stem([current], voltage)
        rises = bool((np.diff(self._read(voltage)) > 0).all())
        return is_apart, rises, abs(np.log(self._size(voltage))), self._size(current)
