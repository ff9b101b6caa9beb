"""A file as named columns, of which a sweep or a list of cells needs only a few."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.errors import InputError
from petsc_mca.read.cells import Kind, has_suffix, kind
from petsc_mca.read.formats import Content
from petsc_mca.read.headings import find_headings, names_both
from petsc_mca.read.layout import counts, is_numbered_header
from petsc_mca.read.options import ReadOptions
from petsc_mca.read.table import Found, Table, filled_width
from petsc_mca.read.tabular import Numbers

_TAG = re.compile(r"data[ _]?(name|unit|value)s?|(unit)s?", re.IGNORECASE)
_SAMPLE_ROWS = 16
_MOST_LISTED = 20
_LABELLED_NUMBER = re.compile(r"[A-Za-z][A-Za-z_ ]*(\d+)")


class Columns(ABC):
    """Columns count from 0 here, and from 1 for the user.

    `names` has the heading of each, with its unit if that stands apart. `numeric` lists those
    that hold numbers, and `titles` is other text that may say something of them. Their order
    means something only if `ordered`.
    """

    names: list[str]
    numeric: list[int]
    titles: list[str]
    ordered: bool = True

    @abstractmethod
    def values(self, column: int, options: ReadOptions) -> Array:
        """Return a column in SI units, with NaN for gaps if `options` have a `missing`."""

    @abstractmethod
    def place(self, row: int, column: int) -> str:
        """Say where a value is in the file."""

    def addresses(self, column: int, options: ReadOptions) -> Array:
        """Return a column of bare numbers, which may be parts of labels such as WL12."""
        return self.values(column, replace(options, unit=None, missing=None))

    def has_units(self, column: int) -> bool:
        """Tell whether a column's numbers carry their own prefix or unit."""
        return False

    def label(self, column: int) -> str:
        """Name a column in a message."""
        name = self.names[column]
        return f"column {column + 1}" + (f" ({name[:40]!r})" if name else "")

    def listing(self) -> str:
        """List the columns of numbers, for the user to choose from."""
        listed = [f"{c + 1} {self.names[c][:40]!r}".removesuffix(" ''") for c in self.numeric]
        more = ", ..." if len(listed) > _MOST_LISTED else ""
        return f"Its columns of numbers are {', '.join(listed[:_MOST_LISTED])}{more}"

    def find(self, keyword: str, given: object) -> int:
        """Return the column that a user gave by its number from 1, or by its name."""
        if isinstance(given, bool) or not isinstance(given, str | int | np.integer):
            raise InputError(f"{keyword} must be a column's name or number, not {given!r}")
        text = str(given).strip()
        if text.isdecimal() and 1 <= int(text) <= len(self.names):
            return int(text) - 1
        for plain in (str, lambda name: name.casefold().replace("/", "."), _without_unit):
            found = [c for c, name in enumerate(self.names) if name and plain(name) == plain(text)]
            if len(found) > 1:
                raise InputError(f"several columns are named {text!r}. {self.listing()}")
            if found:
                return found[0]
        raise InputError(f"it has no column {given!r}, counted from 1. {self.listing()}")


def columns_of(content: Content, options: ReadOptions) -> Columns:
    """Return the columns of a file in any format."""
    found = _Cells(content, options) if isinstance(content, Table) else _Arrays(content)
    found.numeric = [column for column in found.numeric if column >= (options.index_columns or 0)]
    if not found.numeric:
        raise InputError("it holds no numbers right of its index")
    return found


def _without_unit(name: str) -> str:
    return re.sub(r"\s*[(\[/].*", "", name).casefold()


class _Arrays(Columns):
    """The columns of one stored matrix, or several variables side by side."""

    def __init__(self, arrays: dict[str, Found]) -> None:
        self.names, self.titles, self.ordered = [], [], len(arrays) == 1
        self._columns: list[Array] = []
        lengths = {found.values.size for found in arrays.values() if 1 in found.values.shape}
        for name, found in arrays.items():
            values = found.values
            along_rows = not self.ordered and len(values) not in lengths
            for number, column in enumerate(values if along_rows else values.T, 1):
                self._columns.append(column)
                suffix = "" if column.size == values.size else f"({number})"
                self.names.append("" if self.ordered else name.replace("/", ".") + suffix)
        self.numeric = list(range(len(self.names)))

    def values(self, column: int, options: ReadOptions) -> Array:
        return options.in_si(self._columns[column])

    def place(self, row: int, column: int) -> str:
        return f"row {row + 1}, {self.label(column)}"


class _Cells(Columns):
    """The columns of a text file or sheet, below its settings and its header."""

    def __init__(self, table: Table, options: ReadOptions) -> None:
        self._table = table
        first = bisect_right(table.lines, options.header_rows or 0)
        tagged = _tagged_rows(table, first)
        self._rows: Sequence[int] = tagged or _rows_of_numbers(table, first, options)
        step = 1 + len(self._rows) // _SAMPLE_ROWS
        sample = [table.cells(row) for row in (*self._rows[::step], self._rows[-1])]
        width = max(map(filled_width, sample))
        self.numeric = sorted({c for cells in sample for c in _number_columns(cells)})
        above = table.cells(self._rows[0] - 1) if self._rows[0] else []
        if above[:1] == [""] and counts(above[1:]):  # pandas has numbered the columns and the rows
            self.numeric = [column for column in self.numeric if column]
        if tagged:
            names, self.titles = _tagged_names(table, tagged), []
        else:
            names, self.titles = find_headings(table, self._rows[0], width)
        self.names = names + [""] * (width - len(names))
        self._numbers = Numbers(table, range(self._rows[0], self._rows[-1] + 1), 0, options)

    def values(self, column: int, options: ReadOptions) -> Array:
        if self._plain is not None and column < self._plain.shape[1]:
            return options.in_si(self._plain[:, column])
        return np.array([self._value(row, column, options) for row in range(len(self._rows))])

    def addresses(self, column: int, options: ReadOptions) -> Array:
        if column not in self.numeric:
            cells = (self._cell(row, column) for row in range(len(self._rows)))
            labels = [match for cell in cells if (match := _LABELLED_NUMBER.fullmatch(cell))]
            if len(labels) == len(self._rows):
                return np.array([float(match[1]) for match in labels])
        return super().addresses(column, options)

    def has_units(self, column: int) -> bool:
        return has_suffix(self._cell(len(self._rows) - 1, column))

    def place(self, row: int, column: int) -> str:
        return self._table.place(self._rows[row], column)

    @cached_property
    def _plain(self) -> Array | None:
        if not isinstance(self._rows, range):
            return None
        return self._table.plain_numbers(self._rows, 0, self._numbers.decimal)

    @cached_property
    def _usual_length(self) -> int:
        return len(self._table.cells(self._rows[len(self._rows) // 2]))

    def _cell(self, row: int, column: int) -> str:
        cells = self._table.cells(self._rows[row])
        # A value too few or too many may have moved the others into the wrong columns.
        if len(cells) <= self.numeric[-1] or _number_columns(cells[len(self.names) :]):
            raise InputError(
                f"{self.place(row, min(len(cells), len(self.names)))}: the rows are ragged: this "
                f"one has {len(cells)} columns instead of {self._usual_length}"
            )
        return cells[column] if column < len(cells) else ""

    def _value(self, row: int, column: int, options: ReadOptions) -> float:
        try:
            cell = self._cell(row, column)
        except InputError as error:
            raise InputError(f"{error}{self._if_header(row, options)}") from None
        try:
            return self._numbers.read(cell, options)
        except InputError as error:
            advice = self._if_header(row, options) if kind(cell) is Kind.LABEL else ""
            raise InputError(f"{self.place(row, column)}: {error}{advice}") from None

    def _if_header(self, row: int, options: ReadOptions) -> str:
        if 2 * row >= len(self._rows) - 1 or not isinstance(self._rows, range):
            return ""
        line = self._table.lines[self._rows[row]]
        return f". If the data start below it, give {options.flag('header_rows', line)}"


def _number_columns(cells: list[str]) -> list[int]:
    return [column for column, cell in enumerate(cells) if kind(cell) is Kind.NUMBER]


def _tag(table: Table, row: int) -> str:
    match = _TAG.fullmatch(table.cells(row)[0])
    return (match[1] or match[2]).lower() if match else ""


def _tagged_rows(table: Table, first: int) -> list[int]:
    """Return the rows that begin with DataValue, as parameter analysers write them."""
    rows = range(first, len(table.lines))
    if all(_tag(table, row) != "value" for row in (*rows[:: 1 + len(rows) // 1000], *rows[-9:])):
        return []
    return [row for row in rows if _tag(table, row) == "value"]


def _tagged_names(table: Table, data: list[int]) -> list[str]:
    """Return the names that the DataName rows give, with the units of a row of those."""
    found: dict[str, list[str]] = {}
    values = set(data)
    for row in sorted(set(range(data[-1])) - values):
        tag, cells = _tag(table, row), table.cells(row)[1:]
        is_inside = row + 1 in values and row > 0 and _tag(table, row - 1) in ("name", "value")
        if is_inside and not tag and not table.cells(row)[0].lower().startswith("dimension"):
            raise InputError(f"{table.place(row, 0)}: this row among the data has no DataValue tag")
        if tag and found.setdefault(tag, cells) != cells and row > data[0]:
            raise InputError(
                f"{table.place(row, 0)}: a measurement with other columns starts here; "
                "export each to a file of its own"
            )
        if tag:
            found[tag] = cells
    names = found.get("name", [])
    units = found.get("unit", []) + [""] * len(names)
    return ["", *(f"{name} ({u})" if u else name for name, u in zip(names, units, strict=False))]


def _rows_of_numbers(table: Table, first: int, options: ReadOptions) -> range:
    """Return the rows from the first to the last that are like the bulk of the data."""
    rows = range(first, len(table.lines))
    ending = [table.cells(row) for row in rows[-4 * _SAMPLE_ROWS :]]
    patterns = [found for cells in ending if (found := _number_columns(cells))]
    if not patterns:
        raise InputError("it holds no numbers" + (" below the header" if first else ""))
    # Settings above or below the data have a label and a number; the data have more numbers.
    model = max(patterns, key=lambda found: (len(found) > 1, patterns.count(found), len(found)))

    def is_data(row: int) -> bool:
        kinds = [kind(cell) for cell in table.cells(row)]
        found = [kinds[column] for column in model if column < len(kinds)]
        if kinds[0] in (Kind.LABEL, Kind.GARBLED) and (model[0] == 0 or len(found) < len(model)):
            return False
        values = found.count(Kind.NUMBER) + found.count(Kind.MISSING)
        return Kind.NUMBER in kinds and (2 * values >= len(found) > 0 or kinds[0] is Kind.NUMBER)

    stop = next((row + 1 for row in reversed(rows) if is_data(row)), first)
    if options.header_rows is None:
        first = next((row for row in rows if is_data(row)), stop)
        # Below the names, a row with numbers is data even if its first cell is spoilt.
        if 1 < first < stop and _number_columns(table.cells(first - 1)):
            first -= names_both(table.cells(first - 2))
        first += is_numbered_header(table, range(first, stop), options)
    if first >= stop:
        raise InputError("it holds no rows of numbers")
    return range(first, stop)
