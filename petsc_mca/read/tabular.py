"""From a table of cells to its array of numbers."""

from __future__ import annotations

import warnings
from functools import cached_property
from itertools import count

import numpy as np

from petsc_mca.checks import counted
from petsc_mca.errors import CrossbarWarning, InputError
from petsc_mca.read import limits
from petsc_mca.read.ambiguities import refuse_ambiguities
from petsc_mca.read.cells import Kind, decimal_mark, groups_thousands, kind, parse
from petsc_mca.read.counters import if_listed
from petsc_mca.read.layout import Layout, find_layout
from petsc_mca.read.options import ReadOptions
from petsc_mca.read.table import Found, Table, filled_width

# Small enough that one odd cell sends only few others down the slow path.
_BLOCK_VALUES = 32768


class Numbers:
    """Reads the cells of `rows`, after their first `skip`, with the decimal mark that they show."""

    def __init__(self, table: Table, rows: range, skip: int, options: ReadOptions) -> None:
        self._table, self._rows, self._skip = table, rows, skip
        self.decimal = options.decimal or table.decimal(rows, skip)

    def read(self, cell: str, options: ReadOptions) -> float:
        """Return a cell's value in SI units."""
        value = parse(cell, self.decimal, options)
        # Beside 2,5 the cell 1.234 may have thousands, or may have been typed by someone else.
        unsure = self.decimal and not options.decimal and groups_thousands(cell, self.decimal)
        return parse(cell, None, options) if unsure and not self._shows_thousands else value

    @cached_property
    def _shows_thousands(self) -> bool:
        """Whether a cell such as 1.234,5 or 1.234.567 proves that thousands are marked."""
        cells = (cell for row in self._rows for cell in self._table.cells(row)[self._skip :])
        return any(groups_thousands(c, self.decimal or "") and decimal_mark([c]) for c in cells)


def read_table(table: Table, options: ReadOptions, name: str) -> Found:
    """Return the block of numbers in the table of the file `name`."""
    layout = find_layout(table, options)
    rows, columns = layout.rows, layout.columns
    limits.check_size(len(rows) * len(columns), limits.VALUES, "values")
    numbers = Numbers(table, rows, columns.start, options)
    values = np.empty((len(rows), len(columns)))
    step = max(1, _BLOCK_VALUES // len(columns))
    for start in range(0, len(rows), step):
        block, target = rows[start : start + step], values[start : start + step]
        _check_margin(table, layout, block, options)
        plain = table.plain_numbers(block, columns.start, numbers.decimal)
        if plain is not None and plain.shape == target.shape:
            target[:] = options.in_si(plain)
        else:
            target[:] = [_read_row(table, layout, row, numbers, options) for row in block]
    refuse_ambiguities(table, layout, values, options)
    inside = [line for line in table.blanked if table.lines[rows[0]] < line < table.lines[rows[-1]]]
    if inside:
        warnings.warn(
            f"{name}: line {inside[0]} has no values and was left out",
            CrossbarWarning,
            stacklevel=5,
        )
    return Found(values, lambda row, column: table.place(rows[row], columns[column]))


def _check_margin(table: Table, layout: Layout, rows: range, options: ReadOptions) -> None:
    """Make sure that columns which began empty stay so."""
    if options.index_columns is None and layout.columns.start and not layout.has_index:
        for row in rows:
            if column := filled_width(table.cells(row)[: layout.columns.start]):
                raise InputError(
                    f"{table.place(layout.rows[0], column - 1)}: the cell is empty, though line "
                    f"{table.lines[row]} has a value in that column"
                )


def _read_row(
    table: Table, layout: Layout, row: int, numbers: Numbers, options: ReadOptions
) -> list[float]:
    cells, width = table.cells(row), layout.columns.stop
    if len(cells) < width or not all(map(layout.is_note, count(width), cells[width:])):
        found = filled_width(cells)
        usual = next((r for r in layout.rows if filled_width(table.cells(r)) == width), None)
        other = "the header" if usual is None else f"line {table.lines[usual]}"
        raise InputError(
            f"{table.place(row, min(found, width))}: the rows are ragged: this one has "
            f"{counted(found, 'column')} and {other} has {width}"
            + _if_header(table, layout, row if usual != layout.rows[0] else None, options)
        )
    values = []
    for column in layout.columns:
        try:
            values.append(numbers.read(cells[column], options))
        except InputError as error:
            advice = _if_labels(table, layout, row, column, options)
            raise InputError(f"{table.place(row, column)}: {error}{advice}") from None
    return values


def _if_labels(table: Table, layout: Layout, row: int, column: int, options: ReadOptions) -> str:
    """Advise on a cell that is no number, unless following the advice would only lose data."""
    kinds = [kind(cell) for cell in table.cells(row)[layout.columns.start :]]
    if kinds[column - layout.columns.start] is Kind.NUMBER:
        return ""
    first = column == layout.columns.start
    advice = ""
    if Kind.NUMBER not in kinds or (first and not layout.header):
        advice = _if_header(table, layout, row, options)
    if first and row == layout.rows[0] and len(layout.columns) > 1:
        advice += f". If this column is an index, give {options.flag('index_columns', column + 1)}"
    elif row == layout.rows[0] and 0 < kinds.count(Kind.NUMBER) < len(kinds) < len(layout.rows):
        last = max(place for place, found in enumerate(kinds) if found is Kind.NUMBER)
        advice += if_listed(layout.columns.start + last + 1, len(layout.rows), options)
    return advice


def _if_header(table: Table, layout: Layout, row: int | None, options: ReadOptions) -> str:
    """Advise on a faulty row that is near enough to the top to be part of a header."""
    if row is None or row not in layout.rows[:-1][:5]:
        return ""
    return f". If the data start below it, give {options.flag('header_rows', table.lines[row])}"
