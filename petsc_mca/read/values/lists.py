"""Files with one cell per row: folded into a shape, or placed by their addresses."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.errors import CrossbarWarning, InputError
from petsc_mca.read import limits
from petsc_mca.read.columns.columns import Columns
from petsc_mca.read.formats.table import Found, array_place
from petsc_mca.read.options import ReadOptions
from petsc_mca.read.values.counters import if_listed, likely_column, passes_of


def read_list(columns: Columns, options: ReadOptions) -> Found:
    """Return the cells of a list: as one column, or in their places if they have addresses."""
    addresses = [columns.find("address_columns", given) for given in options.address_columns or ()]
    column = _value_column(columns, addresses, options)
    if len({column, *addresses}) <= len(addresses):
        raise InputError("the rows, the columns and the values must each have their own column")
    values = columns.values(column, replace(options, unit=columns.units([column], options)[0]))
    if not addresses:
        _warn_of_passes(columns, options)
        return Found(values[:, None], lambda row, _: columns.place(row, column))
    given = [_whole_numbers(columns, address, len(values), options) for address in addresses]
    origins, shape = _origins(given, options)
    limits.check_size(shape[0] * shape[1], limits.VALUES, "values")
    entries = _entries(columns, addresses[0], given, origins, shape, options)
    if entries.min() < 0 and options.missing is None:
        row, line = np.add(np.unravel_index(np.argmin(entries), shape), origins)
        raise InputError(
            f"it lists {len(values):,} of {shape[0]} x {shape[1]} cells, and none at the address "
            f"{row}, {line}{options.if_unmeasured() or _if_unlisted(options)}"
        )

    def place(row: int, line: int) -> str:
        entry = entries[row, line]
        return array_place(row, line) if entry < 0 else columns.place(entry, column)

    return Found(np.where(entries < 0, np.nan, values[entries]), place)


def fold(found: Found, options: ReadOptions, columns: Callable[[], Columns]) -> Found:
    """Return one row or column of values in the `shape` of `options`, row by row."""
    values, (m, n) = found.values, options.shape
    if values.shape == (m, n):
        return found
    if 1 not in values.shape or values.size != m * n:
        listed = len(values) == m * n and values.shape[1] > 1
        raise InputError(
            f"it holds {len(values):,} x {values.shape[1]:,} values, but the shape {m} x {n} needs "
            f"one row or column of {m * n:,}" + (if_listed(columns(), options) if listed else "")
        )
    width = values.shape[1]
    return Found(values.reshape(m, n), lambda i, j: found.place(*divmod(i * n + j, width)))


def _if_unlisted(options: ReadOptions) -> str:
    return f"; give the others a value, such as {options.flag('missing', 0)}"


def _value_column(columns: Columns, addresses: list[int], options: ReadOptions) -> int:
    if options.column is not None:
        return columns.find("column", options.column)
    others = [column for column in columns.numeric if column not in addresses]
    if len(others) == 1:
        return others[0]
    if not others:
        raise InputError("it has no column of numbers beside the addresses")
    likely = likely_column(columns, options, *addresses)
    flag = f"{options.flag_prefix}column" if likely is None else options.flag("column", likely + 1)
    raise InputError(f"which column holds the values? {columns.listing()}. Name it with {flag}")


def _warn_of_passes(columns: Columns, options: ReadOptions) -> None:
    """Addresses that repeat may also number one side of the array."""
    if options.shape is None:
        return
    lines, cells, _ = passes_of(columns, options)
    if cells < lines and cells not in options.shape:
        warnings.warn(
            f"the list's {lines:,} lines have only {cells:,} addresses, so the array "
            "holds several readings of each cell",
            CrossbarWarning,
            stacklevel=5,
        )


def _whole_numbers(columns: Columns, column: int, count: int, options: ReadOptions) -> Array:
    given = columns.addresses(column, options)
    if len(given) != count:
        raise InputError(f"{columns.label(column)} has {len(given)} addresses for {count} values")
    # From 2**53 on, doubles skip whole numbers.
    whole = (given >= 0) & (given < 2**53) & (given == np.round(given))
    if not whole.all():
        row = int(np.argmin(whole))
        raise InputError(
            f"{columns.place(row, column)}: an address is a whole number from 0, not {given[row]:g}"
        )
    return given


def _origins(given: list[Array], options: ReadOptions) -> tuple[list[int], tuple[int, int]]:
    """Return the addresses of the first row and column, and the array's shape."""
    least, most = ([int(end(addresses)) for addresses in given] for end in (np.min, np.max))
    if options.shape is None:
        # With cells left out, a whole first line may be among them.
        origins = [min(least)] * 2 if options.missing is not None and min(least) <= 1 else least
        return origins, (most[0] - origins[0] + 1, most[1] - origins[1] + 1)
    # Each axis allows a range of origins. Two axes with room to spare both count from 0 or 1.
    ranges = [
        range(max(hi - n + 1, 0), lo + 1)
        for lo, hi, n in zip(least, most, options.shape, strict=True)
    ]
    common = [base for base in (0, 1) if all(base in allowed for allowed in ranges)]
    origins = common * 2 if len(common) == 1 else [r[0] for r in ranges if len(r) == 1]
    if len(origins) != 2:
        fault = "do not say where they start in" if all(ranges) else "do not fit"
        remedy = "; list a cell of the first or the last row and column" if all(ranges) else ""
        raise InputError(
            f"its rows {least[0]} to {most[0]} and columns {least[1]} to {most[1]} {fault} "
            f"the shape {options.shape[0]} x {options.shape[1]}{remedy}"
        )
    return origins, options.shape


def _entries(
    columns: Columns,
    column: int,
    given: list[Array],
    origins: list[int],
    shape: tuple[int, int],
    options: ReadOptions,
) -> np.ndarray:
    """Return for each cell the row of the list that gives it, or -1."""
    rows, lines = (a.astype(np.int64) - origin for a, origin in zip(given, origins, strict=True))
    entries, order = np.full(shape, -1), np.arange(len(rows))
    entries[rows, lines] = order
    if (repeated := np.flatnonzero(entries[rows, lines] != order)).size:
        one, last = int(repeated[0]), entries[entries >= 0]
        line = columns.line_above(last.min()) if np.ptp(last) == len(last) - 1 else None
        advice = f", such as the last pass with {options.flag('header_rows', line)}" if line else ""
        raise InputError(
            f"{columns.place(one, column)}: the address {given[0][one]:.0f}, {given[1][one]:.0f} "
            f"comes again at {columns.place(entries[rows[one], lines[one]], column)}; keep one "
            f"reading of each cell{advice}"
        )
    return entries
