"""Tables that parse, but perhaps not as they were meant: each is refused with its question."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.errors import InputError
from petsc_mca.read.columns.block import INDEX_NAME, Layout, counts
from petsc_mca.read.columns.columns import Cells
from petsc_mca.read.formats.table import Table, filled_width
from petsc_mca.read.options import ReadOptions
from petsc_mca.read.values.counters import (
    MOST_COLUMNS,
    are_alike,
    first_few,
    if_listed,
    refuse_counter,
)

AsList = Callable[[], Cells]  # the same table, as a list would see it

_SUMMARY = re.compile(r"(?:totals?|sum|mean|average|avg|median|std|min|max):?", re.IGNORECASE)

# From these lengths on, 0, 1, 2... and 1, 2, 3... are unlikely as data even among small integers.
_LONG_COUNT = {0: 4, 1: 6}


def refuse_ambiguities(cells: Cells, values: Array, options: ReadOptions) -> None:
    """Raise an `InputError` if the (m, n) `values` may hold labels, or be a list of cells."""
    table, layout = cells.table, cells.layout
    as_list = partial(Cells, table, replace(options, unit=None))
    if options.header_rows is None:
        _numbered_header(table, layout, values, options)
    if options.index_columns is None:
        _list_of_cells(table, layout, values, options, as_list)
        if layout.has_index:
            _broken_index(table, layout, options, as_list)
        else:
            _numbered_index(table, layout, values, options, as_list)
        refuse_counter(values, layout.columns[0], options, as_list)
    _summary(table, layout)


def _numbered_header(table: Table, layout: Layout, values: Array, options: ReadOptions) -> None:
    row, first = layout.rows[0], layout.columns[0]
    cells = table.cells(row)[first : layout.columns.stop]
    named = filled_width(layout.header) >= layout.columns.stop
    if len(values) < 2 or (named and len(cells) < _LONG_COUNT[0]):
        return
    # Inputs are counted later, and a resistance of 0 is refused anyway.
    lone_zero = cells == ["0"] and options.quantity.name in ("conductance", "state")
    sizes = len(values) > 2 and cells == [str(size) for size in values[1:].shape]
    if _may_number(cells, values) or ((lone_zero or sizes) and _unlike(values[1:], len(values))):
        line = table.lines[row]
        raise InputError(
            f"line {line} ({first_few(cells, len(cells))}) could be a header "
            f"or data. Give {options.flag('header_rows', line)} if it is a header, or "
            f"{options.flag('header_rows', line - 1)} if it is data"
        )


def _numbered_index(
    table: Table, layout: Layout, values: Array, options: ReadOptions, as_list: AsList
) -> None:
    first, header = layout.columns[0], layout.header
    if values.shape[1] < 2:
        return
    cells = [table.cells(row)[first] for row in layout.rows[:8]]
    name = header[first] if len(header) >= layout.columns.stop else None
    second = header[first + 1] if name is not None else ""
    # In a header such as "WL a, WL b", the first name is one of a family.
    named = name == "" or (INDEX_NAME.fullmatch(name or "") and not INDEX_NAME.fullmatch(second))
    # R writes no name above its row names.
    short_header = len(header) > 1 and len(header) == layout.columns.stop - 1 and counts(cells)
    if named or short_header or _may_number(cells, values.T):
        if not are_alike(values[:, 1:]):  # it is no matrix
            refuse_counter(values, first, options, as_list)
        raise InputError(
            f"column {first + 1} ({first_few(cells, len(values))}) could be "
            f"an index or data. Give {options.flag('index_columns', first + 1)} if it is an index, "
            f"or {options.flag('index_columns', first)} if it is data"
            + if_listed(as_list(), options)
        )


def _broken_index(table: Table, layout: Layout, options: ReadOptions, as_list: AsList) -> None:
    """Refuse an index whose count, which was seen to start, does not reach the last row."""
    column = layout.columns[0] - 1
    first, last = (table.cells(layout.rows[end])[column] for end in (0, -1))
    if counts([first]) and last != (expected := str(int(first) + len(layout.rows) - 1)):
        addresses = (column, column + 1) if len(layout.columns) > 1 else ()
        raise InputError(
            f"{table.place(layout.rows[-1], column)}: the index ends with {last!r} instead of "
            f"{expected}, so rows are missing, repeated or not those of a matrix. To read them as "
            f"they are, give {options.flag('index_columns', column + 1)}"
            + if_listed(as_list(), options, *addresses)
        )


def _may_number(cells: list[str], values: Array) -> bool:
    """Tell whether the first row of `values`, which starts with `cells`, may number the columns."""
    length = values.shape[1]
    if length < 2:
        return False
    try:
        written = np.array(cells, dtype=float)  # before any unit was applied
    except ValueError:
        return False
    first = written[0]
    if first not in _LONG_COUNT or np.any(written != first + np.arange(len(cells))):
        return False
    if length >= _LONG_COUNT[first]:
        # A matrix that just counts on, by rows or by columns, is somebody's first try.
        return not np.array_equal(values.ravel(), first + np.arange(values.size))
    if not counts(cells):
        return False
    rest = np.abs(values[1:])
    if length == 2 and first == 1:
        # 1, 2 are data if any other value is of about their size.
        return not np.any((rest >= 0.1) & (rest < 100))
    return _unlike(rest, length) or bool(written[-1] > max(rest.max(), 1))


def _unlike(values: Array, count: int) -> bool:
    """Tell whether `values` differ in kind from the whole numbers up to `count`."""
    # Some have fractions, or at least half are far larger.
    return bool(np.any(values != np.round(values)) or np.mean(values > 30 * count) >= 0.5)


def _list_of_cells(
    table: Table, layout: Layout, values: Array, options: ReadOptions, as_list: AsList
) -> None:
    """Refuse lines of the form row, column, value."""
    is_narrow = 3 <= values.shape[1] <= MOST_COLUMNS
    if options.quantity.name == "voltage" or len(values) < 4 or not is_narrow:
        return
    addresses = values[:, :2]
    if np.any(addresses != np.round(addresses)) or np.any(addresses[0] > 1):
        return
    rows, columns = (len(np.unique(address)) for address in addresses.T)
    readings = np.unique(addresses, axis=0, return_counts=True)[1]
    in_passes = len(readings) == rows * columns and np.ptp(readings) <= 1
    crossed = 1 < min(rows, columns) <= max(rows, columns) < len(values)
    if (
        (readings.max() == 1 or in_passes)
        and crossed
        and (layout.header or _unlike(values[:, 2:], 3))
    ):
        first = layout.columns[0]
        raise InputError(
            f"{table.place(layout.rows[0], first)}: it looks like a list of cells (row, column, "
            f"value), not like a matrix{if_listed(as_list(), options, first, first + 1)}. If all "
            f"its columns are data, give {options.flag('index_columns', first)}"
        )


def _summary(table: Table, layout: Layout) -> None:
    """Refuse a last row or column of totals."""
    last = layout.rows[-1]
    edges = [(last, 0, cell) for cell in table.cells(last)[: layout.columns[0]]]
    if len(layout.header) >= layout.columns.stop and len(layout.columns) > 1:
        edges.append((layout.rows[0] - 1, layout.columns[-1], layout.header[layout.columns[-1]]))
    for row, column, name in edges:
        if _SUMMARY.fullmatch(name):
            raise InputError(
                f"{table.place(row, column)}: {name!r} labels a summary, not a line of the array; "
                "delete those values, or rename them if they are data"
            )
