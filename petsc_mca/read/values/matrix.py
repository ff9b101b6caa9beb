"""From a table of cells to its array of numbers."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from petsc_mca.checks import counted
from petsc_mca.errors import CrossbarWarning, InputError
from petsc_mca.read import limits
from petsc_mca.read.columns.block import Layout, notes_may_be_values
from petsc_mca.read.columns.columns import Cells
from petsc_mca.read.formats.cells import Kind, kind
from petsc_mca.read.formats.table import Found, Table, filled_width
from petsc_mca.read.options import MOST_QUOTED, ReadOptions
from petsc_mca.read.values.ambiguities import refuse_ambiguities
from petsc_mca.read.values.counters import if_listed

# Small enough that one odd cell sends only few others down the slow path.
_BLOCK_VALUES = 32768


def read_matrix(table: Table, options: ReadOptions, name: str) -> Found:
    """Return the block of numbers in the table of the file `name`."""
    cells = Cells(table, options, is_matrix=True)
    rows, columns = cells.layout.rows, cells.layout.columns
    limits.check_size(len(rows) * len(columns), limits.VALUES, "values")
    try:
        each, question = _with_units(cells, options), None
    except InputError as error:  # which matters only if it is a matrix
        each, question = [options] * len(columns), error
    has_one_unit = each.count(each[0]) == len(each)
    values = np.empty((len(rows), len(columns)))
    step = max(1, _BLOCK_VALUES // len(columns))
    for start in range(0, len(rows), step):
        block, target = rows[start : start + step], values[start : start + step]
        _check_margin(table, cells.layout, block, options)
        plain = table.plain_numbers(block, columns.start, cells.decimal)
        if plain is not None and plain.shape == target.shape and has_one_unit:
            target[:] = each[0].in_si(plain)
        else:
            target[:] = [_read_row(cells, row, each) for row in block]
    refuse_ambiguities(cells, values, each[0])
    if question:
        raise question
    for omission in _doubtful_omissions(table, cells.layout):
        warnings.warn(f"{name}: {omission}", CrossbarWarning, stacklevel=5)
    return Found(values, lambda row, column: table.place(rows[row], columns[column]))


def _doubtful_omissions(table: Table, layout: Layout) -> Iterator[str]:
    """Say what was left out, though it could be a line of the array."""
    top, bottom, column = layout.rows[0], layout.rows[-1], layout.columns.stop
    inside = [line for line in table.blanked if table.lines[top] < line < table.lines[bottom]]
    if inside:
        yield f"line {inside[0]} has no values and was left out"
    if notes_may_be_values(table, layout):
        yield (
            f"column {column + 1} was left out as notes, but its cells start with numbers, as in "
            f"{table.cells(top)[column][:MOST_QUOTED]!r}. If those are values, give their remarks "
            "a column of their own; if not, head the column 'notes'"
        )


def _with_units(cells: Cells, options: ReadOptions) -> list[ReadOptions]:
    """Return each column's options. The heading of an index counts as a title."""
    cells.titles += cells.names[: cells.numeric[0]]
    units = cells.units(cells.numeric, options)
    made = {unit: replace(options, unit=unit) for unit in set(units)}
    return [made[unit] for unit in units]


def _check_margin(table: Table, layout: Layout, rows: range, options: ReadOptions) -> None:
    """Make sure that columns which began empty stay so."""
    if options.index_columns is None and layout.columns.start and not layout.has_index:
        for row in rows:
            if column := filled_width(table.cells(row)[: layout.columns.start]):
                raise InputError(
                    f"{table.place(layout.rows[0], column - 1)}: the cell is empty, though line "
                    f"{table.lines[row]} has a value in that column"
                )


def _read_row(columns: Cells, row: int, each: list[ReadOptions]) -> list[float]:
    table, layout = columns.table, columns.layout
    cells, width = table.cells(row), layout.columns.stop
    if len(cells) < width or not all(map(layout.is_note, count(width), cells[width:])):
        found = filled_width(cells)
        usual = next((r for r in layout.rows if filled_width(table.cells(r)) == width), None)
        other = "the header" if usual is None else f"line {table.lines[usual]}"
        raise InputError(
            f"{table.place(row, min(found, width))}: the rows are ragged: this one has "
            f"{counted(found, 'column')} and {other} has {width}"
            + ("" if usual == layout.rows[0] else columns.if_header(row - layout.rows[0], each[0]))
        )
    values = []
    for column, options in zip(layout.columns, each, strict=True):
        try:
            values.append(columns.number(cells[column], options))
        except InputError as error:
            advice = _if_labels(columns, row, column, options)
            raise InputError(f"{table.place(row, column)}: {error}{advice}") from None
    return values


def _if_labels(cells: Cells, row: int, column: int, options: ReadOptions) -> str:
    """Advise on a cell that is no number, unless following the advice would only lose data."""
    layout = cells.layout
    kinds = [kind(cell) for cell in cells.table.cells(row)[layout.columns.start :]]
    if kinds[column - layout.columns.start] is Kind.NUMBER:
        return ""
    first = column == layout.columns.start
    advice = ""
    if Kind.NUMBER not in kinds or (first and not layout.header):
        advice = cells.if_header(row - layout.rows[0], options)
    if first and row == layout.rows[0] and len(layout.columns) > 1:
        advice += f". If this column is an index, give {options.flag('index_columns', column + 1)}"
    elif row == layout.rows[0] and 0 < kinds.count(Kind.NUMBER) < len(kinds) < len(layout.rows):
        advice += if_listed(Cells(cells.table, options), options)
    return advice
