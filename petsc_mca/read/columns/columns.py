"""A file as columns with names and units."""

from __future__ import annotations

import math
import re
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.errors import InputError
from petsc_mca.read.columns.block import SAMPLE_ROWS, counts, find_layout, find_rows, number_columns
from petsc_mca.read.columns.headings import find_headings, names_both
from petsc_mca.read.columns.tagged import tagged_names, tagged_rows
from petsc_mca.read.columns.units import units_of
from petsc_mca.read.formats.cells import (
    Kind,
    decimal_mark,
    groups_thousands,
    has_suffix,
    kind,
    parse,
)
from petsc_mca.read.formats.opening import Content, Stored
from petsc_mca.read.formats.table import Table, filled_width
from petsc_mca.read.options import MOST_LISTED, MOST_QUOTED, ReadOptions

_MOST_HEADER_ROWS = 8  # below a first one with numbers
_WHOLE = re.compile(r"\d+(?:[.,]0*)?|[\d.,]+[eE]\+\d+")  # 7, 7.0, and perhaps 1.2e+01
_LABELLED_NUMBER = re.compile(r"[A-Za-z][A-Za-z_ ]*(\d+)")  # WL12


class Columns(ABC):
    """Columns count from 0 here, and from 1 for the user.

    `names` has the heading of each, with its unit if that stands apart. `numeric` lists those
    that hold numbers, and `titles` is other text that may say something of them. Their order
    means something only if `ordered`.
    """

    names: list[str]
    numeric: list[int]
    titles: list[str]
    length: int  # of the longest
    ordered = True
    has_remarks = False  # rows of words among the numbers are then gaps
    others: Sequence[str] = ()  # the file's variables that are not among them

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

    def may_count(self, column: int) -> bool:
        """Tell, without reading it all, whether a column may be of whole numbers."""
        return True

    def line_above(self, row: int) -> int | None:
        """Return the `header_rows` with which the data would start at a row, in a table."""
        return None

    def units(
        self, columns: list[int], options: ReadOptions, ask: Callable[[str, str], str] | None = None
    ) -> list[str | None]:
        """Return those of some columns' bare numbers, as `units_of` does."""
        bare = {c: self.names[c] for c in columns if not self.has_units(c)}
        found = units_of(list(bare.values()), self.titles, options, ask)
        return [found[bare[c]] if c in bare else options.unit for c in columns]

    def label(self, column: int) -> str:
        """Name a column in a message."""
        name = self.names[column]
        return f"column {column + 1}" + (f" ({name[:MOST_QUOTED]!r})" if name else "")

    def listing(self) -> str:
        """List the columns of numbers, for the user to choose from."""
        listed = [
            f"{c + 1} {self.names[c][:MOST_QUOTED]!r}".removesuffix(" ''") for c in self.numeric
        ]
        more = ", ..." if len(listed) > MOST_LISTED else ""
        if self.others:
            others = ", ".join(map(repr, self.others[:MOST_LISTED]))
            more += f"; it also has {others}, to be named as FILE:{self.others[0]}"
        return f"Its columns of numbers are {', '.join(listed[:MOST_LISTED])}{more}"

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
    found = _Arrays(content) if isinstance(content, Stored) else Cells(content, options)
    found.numeric = [column for column in found.numeric if column >= (options.index_columns or 0)]
    if not found.numeric:
        raise InputError("it holds no numbers right of its index")
    return found


def _without_unit(name: str) -> str:
    # Of "R (ohm)", "R [ohm]" or "R/ohm", the name.
    return re.sub(r"\s*[(\[/].*", "", name).casefold()


class _Arrays(Columns):
    """The columns of one stored matrix, or several variables side by side."""

    def __init__(self, stored: Stored) -> None:
        arrays, self.others = stored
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
        self.numeric, self.length = list(range(len(self.names))), max(map(len, self._columns))

    def values(self, column: int, options: ReadOptions) -> Array:
        return options.in_si(self._columns[column])

    def place(self, row: int, column: int) -> str:
        return f"row {row + 1}, {self.label(column)}"


class Cells(Columns):
    """The columns of a text file or sheet, below its settings and its header."""

    def __init__(self, table: Table, options: ReadOptions, is_matrix: bool = False) -> None:
        self.table = table
        first = bisect_right(table.lines, options.header_rows or 0)
        tagged = [] if is_matrix else tagged_rows(table, first)
        self.rows: Sequence[int] = tagged or find_rows(table, options, is_matrix)
        self.length = len(self.rows)
        self._span = span = range(self.rows[0], self.rows[-1] + 1)
        if is_matrix:
            self.layout = find_layout(table, span, options)
            self.numeric, width = list(self.layout.columns), self.layout.columns.stop
        else:
            self.numeric, width = self._numeric_and_width()
        if tagged:
            names, self.titles = tagged_names(table, tagged), []
        else:
            names, self.titles = find_headings(table, span.start, width)
        self.names = names + [""] * (width - len(names))
        self._skip = self.numeric[0] if is_matrix else 0
        self.decimal = options.decimal or table.decimal(span, self._skip)

    def values(self, column: int, options: ReadOptions) -> Array:
        if self._plain is not None and column < self._plain.shape[1]:
            return options.in_si(self._plain[:, column])
        return np.array([self._value(row, column, options) for row in range(len(self.rows))])

    def number(self, cell: str, options: ReadOptions) -> float:
        """Return a cell's value in SI units, with the decimal mark that the table shows."""
        value = parse(cell, self.decimal, options)
        # Beside 2,5 the cell 1.234 may have thousands, or may have been typed by someone else.
        unsure = self.decimal and not options.decimal and groups_thousands(cell, self.decimal)
        return parse(cell, None, options) if unsure and not self._shows_thousands else value

    def addresses(self, column: int, options: ReadOptions) -> Array:
        if column not in self.numeric:
            cells = (self._cell(row, column) for row in range(len(self.rows)))
            labels = [match for cell in cells if (match := _LABELLED_NUMBER.fullmatch(cell))]
            if len(labels) == len(self.rows):
                return np.array([float(match[1]) for match in labels])
        return super().addresses(column, options)

    def has_units(self, column: int) -> bool:
        return all(has_suffix(cell) for cells in self._ends for cell in cells[column : column + 1])

    def may_count(self, column: int) -> bool:
        ends = ("".join(cells[column : column + 1]) for cells in self._ends)
        return all(_WHOLE.fullmatch(cell) for cell in ends)

    def place(self, row: int, column: int) -> str:
        return self.table.place(self.rows[row], column)

    def line_above(self, row: int) -> int | None:
        return self.table.lines[self.rows[row]] - 1

    def if_header(self, row: int, options: ReadOptions) -> str:
        """Advise on a faulty row that is near enough to the top to be part of a header."""
        if row >= min(_MOST_HEADER_ROWS, len(self.rows) - 1):
            return ""
        line = self.table.lines[self.rows[row]]
        return f". If the data start below it, give {options.flag('header_rows', line)}"

    def _numeric_and_width(self) -> tuple[list[int], int]:
        rows, step = self.rows, 1 + len(self.rows) // SAMPLE_ROWS
        sample = [self.table.cells(row) for row in (*rows[:2], *rows[step::step], rows[-1])]
        # Analysers put what they extract from a sweep beside its first point.
        numeric = {c for cells in sample[len(rows) > 3 :] for c in number_columns(cells)}
        above = self.table.cells(rows[0] - 1) if rows[0] else []
        if above[:1] == [""] and counts(above[1:]):  # pandas has numbered the columns and the rows
            numeric -= {0}
        return sorted(numeric), max(map(filled_width, sample))

    @cached_property
    def _ends(self) -> list[list[str]]:
        return [self.table.cells(self.rows[end]) for end in (0, -1)]

    @cached_property
    def _shows_thousands(self) -> bool:
        """Whether a cell such as 1.234,5 or 1.234.567 proves that thousands are marked."""
        cells = (cell for row in self._span for cell in self.table.cells(row)[self._skip :])
        return any(groups_thousands(c, self.decimal or "") and decimal_mark([c]) for c in cells)

    @cached_property
    def _plain(self) -> Array | None:
        is_block = len(self.rows) == len(self._span)
        return self.table.plain_numbers(self._span, 0, self.decimal) if is_block else None

    def _cell(self, row: int, column: int) -> str:
        cells = self.table.cells(self.rows[row])
        # A value too few or too many may have moved the others into the wrong columns.
        if len(cells) <= self.numeric[-1] or number_columns(cells[len(self.names) :]):
            usual = len(self.table.cells(self.rows[len(self.rows) // 2]))
            raise InputError(
                f"{self.place(row, min(len(cells), len(self.names)))}: the rows are ragged: this "
                f"one has {len(cells)} columns instead of {usual}"
            )
        return cells[column] if column < len(cells) else ""

    def _value(self, row: int, column: int, options: ReadOptions) -> float:
        cell = None
        try:
            return self.number(cell := self._cell(row, column), options)
        except InputError as error:
            if self.has_remarks and self._is_remark(self.table.cells(self.rows[row])):
                return math.nan
            where = "" if cell is None else f"{self.place(row, column)}: "
            is_word = cell is None or kind(cell) is Kind.LABEL
            advice = self.if_header(row, options) if is_word else ""
            raise InputError(f"{where}{error}{advice}") from None

    def _is_remark(self, cells: list[str]) -> bool:
        """Words between two sweeps are none if they name other columns."""
        is_other_header = names_both(cells) and cells[: len(self.names)] != self.names
        return not is_other_header and {*map(kind, cells)}.isdisjoint({Kind.NUMBER, Kind.GARBLED})
