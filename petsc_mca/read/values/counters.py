"""Columns that count, and so give away a list of cells; and the advice on reading such a list."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.errors import InputError
from petsc_mca.read.columns.columns import Columns
from petsc_mca.read.options import ReadOptions
from petsc_mca.read.quantities import AS_INFINITE

MOST_COLUMNS = 16
"""A wider table is no list of cells."""

_APART = 1e4  # the medians of a log's times, ohms and siemens differ by more
_LONG = 8  # steps of 1, which are no chance even if the count also starts again or turns round


def counts_up(column: Array) -> bool:
    """Tell whether whole numbers move mostly by 1, and at least twice. They may repeat."""
    if not np.isfinite(column).all() or np.any(np.abs(column - np.round(column)) > 1e-6):
        return False
    steps = np.diff(np.round(column))
    ones, moves = np.count_nonzero(steps == 1), np.count_nonzero(steps)
    # A long count may start again or turn round, if three quarters of its moves are by 1.
    if ones >= _LONG and np.ptp(column) > 2 and 4 * np.count_nonzero(abs(steps) == 1) >= 3 * moves:
        return True
    return bool(ones >= 2 and steps.min() >= 0 and 2 * ones > moves)


def refuse_counter(
    values: Array, skipped: int, options: ReadOptions, columns: Callable[[], Columns]
) -> None:
    """Ask about a column of addresses among `values`, which stand right of `skipped` columns.

    `values` may be only the first rows of the `columns`.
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
    advice = if_listed(columns(), options)
    if column == 0 and len(np.unique(written[:, 0])) == len(written) and are_alike(values[:, 1:]):
        index = options.flag("index_columns", skipped + 1)
        advice += f". If it labels the rows of a matrix, give {index}"
    raise InputError(
        f"column {skipped + column + 1} ({shown}) counts up, like addresses{advice}. If it is "
        f"data, give {options.flag('index_columns', skipped)}"
    )


def are_alike(values: Array) -> bool:
    """Tell whether columns can be of one quantity, as those of a matrix are."""
    sizes = np.median(np.abs(np.nan_to_num(values[:1000])), axis=0)
    sizes = sizes[(sizes > 0) & (sizes < AS_INFINITE)]
    return len(values) < _LONG or not sizes.size or bool(sizes.max() < _APART * sizes.min())


def _readable(columns: Columns, options: ReadOptions, chosen: Iterable[int]) -> dict[int, Array]:
    """Return those that are numbers or gaps throughout, as they are written."""
    found, bare = {}, replace(options, unit=None, missing=options.quantity.bounds.high)
    for column in islice(chosen, MOST_COLUMNS):
        with suppress(InputError):
            found[column] = columns.values(column, bare)
    return found


def likely_column(columns: Columns, options: ReadOptions, *addresses: int) -> int | None:
    """Return the one column, other than `addresses`, whose numbers are plausible for cells."""
    plausible = []
    for column, values in _readable(columns, options, columns.numeric).items():
        with suppress(InputError):  # its heading names another quantity, or an unclear unit
            own = replace(options, unit=columns.units([column], options)[0])
            is_address = column in addresses or _is_address(values[:, None], 0, "resistance")
            if not is_address and options.quantity.is_plausible(own.in_si(values)):
                plausible.append(column)
    return plausible[0] if len(plausible) == 1 else None


class Passes(NamedTuple):
    """Of a list's readings over its cells."""

    lines: int
    cells: int
    last: int | None = None  # the `header_rows` that leave the last pass, if there is one


def passes_of(columns: Columns, options: ReadOptions) -> Passes:
    """Count the different addresses in the columns that count."""
    found = _readable(columns, options, filter(columns.may_count, columns.numeric)).values()
    counting = [v for v in found if len(v) == columns.length and counts_up(v)]
    if not counting:
        return Passes(columns.length, columns.length)
    addresses = np.column_stack(counting)
    cells = len(np.unique(addresses, axis=0))
    is_whole = len(np.unique(addresses[-cells:], axis=0)) == cells < len(addresses)
    return Passes(len(addresses), cells, columns.line_above(-cells) if is_whole else None)


def if_listed(columns: Columns, options: ReadOptions, *addresses: int) -> str:
    """Advise on a file that may list its cells, perhaps with two columns of `addresses`."""
    column = likely_column(columns, options, *addresses)
    lines, cells, last = Passes(0, 0) if addresses else passes_of(columns, options)
    flags: dict[str, object] = {} if column is None else {"column": column + 1}
    advice = ". If each line is one cell"
    if cells < lines:
        advice = f". The addresses repeat: {lines:,} lines have {cells:,} of them. "
        if last:
            flags["header_rows"] = last
            advice += "For the last of such passes over the cells"
        else:
            advice += "With one line for each cell"
    if addresses:
        flags["address_columns"] = tuple(address + 1 for address in addresses)
    elif options.shape or last or cells == lines:
        rows = next(rows for rows in range(math.isqrt(cells) or 1, 0, -1) if cells % rows == 0)
        flags["shape"] = options.shape or (rows, cells // rows)
    if column is None:
        rest = f" with {options.flags(**flags)}" if flags else " and the shape"
        return f"{advice}, give {options.flag_prefix}column{rest}. {columns.listing()}"
    return f"{advice}, give flags such as {options.flags(**flags)}"


def _is_address(written: Array, column: int, quantity: str) -> bool:
    cells = written[:, column]
    if len(cells) == 2:  # which says little, unless the other numbers are of another size
        apart = np.delete(written, column, axis=1).max(initial=0) > 5 * cells[1] > 15
        return bool(apart and cells[0] == np.round(cells[0]) and cells[1] - cells[0] == 1)
    # States and parameters may be small whole numbers in any pattern.
    return counts_up(cells) and (quantity in ("resistance", "conductance") or cells[0] > 16)


def first_few(cells: list[str], count: int) -> str:
    """Show the first `cells` of `count` in a message."""
    return ", ".join([*cells[:4], "..."] if count > 4 else cells)
