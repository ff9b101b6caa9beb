"""Matrix Market files.

SciPy's reader is not used: it stops at the first odd character of a value, so that it takes
1.0D+03 and 1,5 for 1, and it adds up entries that are given twice.
"""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.errors import InputError
from petsc_mca.read import limits
from petsc_mca.read.formats.cells import parse
from petsc_mca.read.formats.table import Found, array_place
from petsc_mca.read.formats.text import TextTable
from petsc_mca.read.options import ReadOptions

BANNER = re.compile(r"\s*%%?MatrixMarket\b(.*)", re.IGNORECASE)

_KIND = re.compile(
    r"matrix (array|coordinate) (?:real|double|integer) (general|symmetric|skew-symmetric)"
)


def read_matrix_market(text: str, kind: str, options: ReadOptions) -> Found:
    """Return the bare numbers of a file whose banner ends with `kind`."""
    match = _KIND.fullmatch(" ".join(kind.lower().split()))
    if not match:
        raise InputError(f"line 1: a Matrix Market {kind.strip()!r} is not a real matrix")
    sparse, symmetry = match[1] == "coordinate", match[2]
    table = TextTable(text, replace(options, delimiter=" "))
    sizes = table.cells(0) if table.lines else []
    if len(sizes) != 2 + sparse or not all(re.fullmatch("[0-9]{1,18}", size) for size in sizes):
        raise InputError("its Matrix Market banner is not followed by a line of sizes")
    m, n, *declared = map(int, sizes)
    limits.check_size(m * n, limits.VALUES, "values")
    if not m * n or (symmetry != "general" and m != n):
        raise InputError(f"line {table.lines[0]}: a {symmetry} matrix cannot be {m} x {n}")
    offset = int(symmetry == "skew-symmetric")
    stored = m * n if symmetry == "general" else (m - offset) * (m - offset + 1) // 2
    count = declared[0] if sparse else stored
    if len(table.lines) - 1 != count:
        raise InputError(
            f"it declares {count} entries but has {len(table.lines) - 1} lines of them"
        )

    entries = _entries(table, 3 if sparse else 1, options)
    if sparse:
        rows, columns = _positions(table, entries[:, :2], m, n, symmetry != "general")
    elif symmetry == "general":
        columns, rows = np.divmod(np.arange(count), m)
    else:
        columns, rows = np.triu_indices(m, offset)
    values = np.full((m, n), np.nan if sparse and options.missing is not None else 0.0)
    if symmetry != "general":
        values[columns, rows] = -entries[:, -1] if offset else entries[:, -1]
    values[rows, columns] = entries[:, -1]

    def place(row: int, column: int) -> str:
        entry = np.flatnonzero((rows == row) & (columns == column))
        source = f"line {table.lines[entry[0] + 1]}" if entry.size else "not listed"
        return f"{array_place(row, column)} ({source})"

    return Found(values, place)


def _entries(table: TextTable, width: int, options: ReadOptions) -> Array:
    rows = range(1, len(table.lines))
    entries = table.plain_numbers(rows, 0, ".") if rows else None
    if entries is not None and entries.shape == (len(rows), width):
        return entries
    entries = np.empty((len(rows), width))
    bare = replace(options, unit=None)
    for row in rows:
        cells = table.cells(row)
        try:
            if len(cells) != width or "," in cells[-1]:
                raise InputError(f"an entry must be {width} number(s), with a decimal point")
            entries[row - 1] = [parse(cell, ".", bare) for cell in cells]
        except InputError as error:
            raise InputError(f"line {table.lines[row]}: {error}") from None
    return entries


def _positions(table: TextTable, given: Array, m: int, n: int, mirrored: bool) -> np.ndarray:
    """Return the checked rows and columns, from 0, of (count, 2) positions counted from 1."""
    inside = np.all((given >= 1) & (given <= (m, n)) & (given == np.round(given)), axis=1)
    if not inside.all():
        line = table.lines[int(np.argmin(inside)) + 1]
        raise InputError(f"line {line}: the position is not in the {m} x {n} matrix")
    positions = given.astype(np.int64) - 1
    keys = (np.sort(positions, axis=1) if mirrored else positions) @ (n, 1)
    repeats = np.setdiff1d(np.arange(len(keys)), np.unique(keys, return_index=True)[1])
    if repeats.size:
        raise InputError(f"line {table.lines[repeats[0] + 1]}: this entry was given before")
    return positions.T
