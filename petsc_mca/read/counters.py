"""Columns that count, and so give away a list of cells that was taken for a matrix."""

from __future__ import annotations

import math

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.errors import InputError
from petsc_mca.read.options import ReadOptions

MOST_COLUMNS = 16
"""A wider table is no list of cells."""


def counts_up(column: Array) -> bool:
    """Tell whether whole numbers rise, mostly by 1, and at least twice. They may repeat."""
    if not np.isfinite(column).all() or np.any(np.abs(column - np.round(column)) > 1e-6):
        return False
    steps = np.diff(np.round(column))
    ones = np.count_nonzero(steps == 1)
    return bool(ones >= 2 and steps.min() >= 0 and 2 * ones > np.count_nonzero(steps))


def refuse_counter(values: Array, skipped: int, options: ReadOptions, rows: int = 0) -> None:
    """Ask about a column of addresses among `values`, which stand right of `skipped` columns.

    `values` may be only the first of `rows` rows.
    """
    name, width = options.quantity.name, values.shape[1]
    if name == "voltage" or len(values) < 2 or not 2 <= width <= MOST_COLUMNS:
        return
    written = values / options.in_si(1.0)
    counting = [_is_address(written, column, name) for column in range(width)]
    if not any(counting) or all(counting):  # the latter is somebody's first try
        return
    column = counting.index(True)
    shown = first_few([f"{value:.15g}" for value in written[:4, column]], len(values))
    index = (
        f". If it labels the rows of a matrix, give {options.flag('index_columns', skipped + 1)}"
    )
    likely = likely_values(values, *np.flatnonzero(counting))
    raise InputError(
        f"column {skipped + column + 1} ({shown}) counts up, like addresses"
        + if_listed(skipped + likely + 1, rows or len(values), options)
        + (index if column == 0 else "")
        + f". If it is data, give {options.flag('index_columns', skipped)}"
    )


def likely_values(values: Array, *addresses: int) -> int:
    """Return the column, other than `addresses`, that most likely holds the cells' values."""
    others = [column for column in range(values.shape[1]) if column not in addresses]
    return max(others, key=lambda column: (len(np.unique(values[:1000, column])), column))


def if_listed(column: int, cells: int, options: ReadOptions) -> str:
    """Advise on a file that may list `cells` cells, with their values in `column`."""
    rows = next(rows for rows in range(math.isqrt(cells), 0, -1) if cells % rows == 0)
    flags = options.flags(column=column, shape=options.shape or (rows, cells // rows))
    return f". If each line is one cell, name the values' column and the shape, such as {flags}"


def _is_address(written: Array, column: int, quantity: str) -> bool:
    cells = written[:, column]
    if len(cells) == 2:  # which says little, unless the other numbers are of another size
        apart = np.delete(written, column, axis=1).max() > 5 * cells[1] > 15
        return bool(apart and cells[0] == np.round(cells[0]) and cells[1] - cells[0] == 1)
    # States and parameters may be small whole numbers in any pattern.
    return counts_up(cells) and (quantity in ("resistance", "conductance") or cells[0] > 16)


def first_few(cells: list[str], count: int) -> str:
    """Show the first `cells` of `count` in a message."""
    return ", ".join([*cells[:4], "..."] if count > 4 else cells)
