"""Arrays and input vectors from users' files."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from petsc_mca.checks import Array, counted
from petsc_mca.devices.parameters import LazyArray, row_blocks
from petsc_mca.errors import CrossbarWarning, InputError
from petsc_mca.read.columns.columns import Columns, columns_of
from petsc_mca.read.formats.binary import check_matrix
from petsc_mca.read.formats.npy import NPY_MAGIC, NpyFile, check_real
from petsc_mca.read.formats.opening import Stored, open_file, refuse_layout, refuse_names
from petsc_mca.read.formats.table import Found, array_place
from petsc_mca.read.options import ReadOptions
from petsc_mca.read.quantities import Quantity
from petsc_mca.read.request import PathLike, naming, request
from petsc_mca.read.values.counters import MOST_COLUMNS, refuse_counter
from petsc_mca.read.values.lists import fold, read_list
from petsc_mca.read.values.matrix import read_matrix

_MOST_STRAYS = 0.25  # of the readings: more negative ones have another cause than noise
_COUNTED_ROWS = 256  # of a mapped file, in which a column that counts is looked for


def read_array(
    path: PathLike,
    *,
    quantity: str | None = None,
    variable: str | None = None,
    sheet: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_rows: int | None = None,
    index_columns: int | None = None,
    encoding: str | None = None,
    unit: str | None = None,
    capital_m: str | None = None,
    column: int | str | None = None,
    shape: tuple[int, int] | str | None = None,
    address_columns: tuple[int | str, int | str] | str | None = None,
    missing: float | None = None,
) -> Array:
    """Return the (m, n) array in a file, in SI units. A vector comes back as one row.

    Reads delimited text, Matrix Market, .npy, .npz, .mat, HDF5 and workbooks, compressed or not.
    A faulty or ambiguous file raises an `InputError` that says where, and what settles it.

    Parameters
    ----------
    path : str or path
        The file, or ``FILE:NAME`` for one of its variables or sheets.
    quantity : {"resistance", "conductance", "state", "voltage", "terminal"}, optional
        Sets the legal values and units. Without it, any finite number is legal.
    variable, sheet : str, optional
        Which array to read, of a file that has several.
    delimiter : {"comma", "semicolon", "tab", "space", "bar"} or that character, optional
    decimal : {"point", "comma"} or that character, optional
    header_rows : int, optional
        The number of lines above the data, with comments and empty ones.
    index_columns : int, optional
        The number of columns left of the data.
    encoding : str, optional
        Of text without a byte-order mark.
    unit : str, optional
        Of the numbers that carry none, such as "kohm", "uS" or "mV".
    capital_m : {"mega", "milli"}, optional
        What ``1M`` means.
    column : int or str, optional
        In a file with one cell per row, the column of the values: its name, or its number from 1.
    shape : (m, n), optional
        Folds one row or column of values into the array, row by row.
    address_columns : (row, column), optional
        The two columns that give each cell's place, likewise by name or number.
    missing : float, optional
        In SI units, the value of cells that are empty, NaN or not listed. It also replaces zeros,
        unless `quantity` is one that may be 0, and a few negative resistances or conductances.

    Returns
    -------
    (m, n) array
        In ohms, siemens or volts, whatever prefixes the file has.

    Examples
    --------
    >>> import petsc_mca as mca
    >>> from pathlib import Path
    >>> _ = Path("R.csv").write_text("10k,22k\\n1meg,4.7k\\n")
    >>> mca.read_array("R.csv", quantity="resistance").tolist()
    [[10000.0, 22000.0], [1000000.0, 4700.0]]
    """
    return _read(
        *request(
            path,
            quantity,
            variable=variable,
            sheet=sheet,
            delimiter=delimiter,
            decimal=decimal,
            header_rows=header_rows,
            index_columns=index_columns,
            encoding=encoding,
            unit=unit,
            capital_m=capital_m,
            column=column,
            shape=shape,
            address_columns=address_columns,
            missing=missing,
        )
    )


def open_array(
    path: PathLike, *, quantity: str | Quantity | None = None, **keywords: Any
) -> Array | LazyArray:
    """As `read_array`, but an uncompressed 2-D .npy file is read only as its rows are asked for."""
    file, options = request(path, quantity, **keywords)
    with naming(file):
        whole = options.is_list or options.shape or options.index_columns
        # A pipe reads only once.
        mapped = _map(file, options) if os.path.isfile(file) and not whole else None
    return _read(file, options) if mapped is None else mapped


def read_inputs(path: PathLike, lines: int, **keywords: Any) -> Array:
    """Return the voltages for `lines` lines: (lines,) for one vector, else (p, lines).

    The file holds one vector per row, or one vector as a column. `keywords` are `read_array`'s.
    """
    file, options = request(path, **{"quantity": "voltage", "flag_prefix": "--inputs-"} | keywords)
    voltages = _read(file, options)
    rows, columns = voltages.shape
    if voltages.shape in ((1, lines), (lines, 1)):
        return voltages.reshape(lines)
    if columns == lines:
        return voltages
    advice = ""
    if rows == lines:
        advice += ". It looks transposed: save it with one vector per row"
    if columns == lines + 1 or (rows, columns) == (lines, 2):
        advice += f". If its first column is an index, give {options.flag('index_columns', 1)}"
    if (rows, columns) == (lines, 2) and np.all(voltages == np.round(voltages)):
        advice += f". If its commas are decimal marks, give {options.flag('decimal', 'comma')}"
    if (rows, columns) == (lines + 1, 1):
        advice += f". If its first line is a header, give {options.flag('header_rows', 1)}"
    raise InputError(
        f"{file}: it holds {rows} x {columns} values, but each input vector needs {lines}, "
        f"one for each line{advice}"
    )


def _read(file: str, options: ReadOptions) -> Array:
    with naming(file), np.errstate(over="ignore"):
        (content,) = open_file(file, options, columns=options.is_list)
        columns = partial(columns_of, content, options)
        if options.is_list:
            found = read_list(columns(), options)
        elif isinstance(content, Stored):
            found = _from_stored(next(iter(content.arrays.values())), options, columns)
        else:
            found = read_matrix(content, options, file)
        found = found if options.shape is None else fold(found, options, columns)
        _warn_of_strays(file, [found.values], options)
        values = _checked(found, options)
    _warn_of_mix_up(file, values, options)
    return values


def _from_stored(found: Found, options: ReadOptions, columns: Callable[[], Columns]) -> Found:
    skip = options.index_columns or 0
    if skip >= found.values.shape[1]:
        raise InputError(f"it holds no numbers right of its first {skip} columns")
    values = np.ascontiguousarray(options.in_si(found.values[:, skip:]))
    if options.index_columns is None:
        refuse_counter(values, 0, options, columns)
    return Found(values, lambda row, column: found.place(row, column + skip))


def _checked(found: Found, options: ReadOptions) -> Array:
    """Return the values with their gaps filled, or refuse the first illegal one."""
    values = options.filled(found.values)
    # Without a quantity, `missing` may be infinite though nothing else may.
    own = options.missing is not None and options.quantity.name == "value"
    checked = np.where(values == options.missing, 0, values) if own else values
    try:
        options.quantity.check(checked, found.place)
    except InputError as error:
        wrong = checked[options.quantity.first_illegal(checked)]
        is_stray = options.strays(wrong) and _are_few(options.strays(values).sum(), values.size)
        helps = options.missing is None and (wrong == 0 or np.isnan(wrong) or is_stray)
        raise InputError(f"{error}{options.if_unmeasured() if helps else ''}") from None
    return values


def _are_few(count: int, total: int) -> bool:
    return count <= max(total * _MOST_STRAYS, 1)


def _warn_of_strays(file: str, blocks: Iterable[Array], options: ReadOptions) -> None:
    if options.missing is None or not options.may_stray:
        return
    count, total = np.sum([(options.strays(block).sum(), block.size) for block in blocks], axis=0)
    if not _are_few(count, total):
        raise InputError(f"{count:,} of its {total:,} values are negative, too many to be noise")
    if count:
        message = f"{file}: {counted(count, 'negative reading')} taken for missing"
        warnings.warn(message, CrossbarWarning, stacklevel=4)


def _map(file: str, options: ReadOptions) -> LazyArray | None:
    """Return the array of a 2-D .npy file unread, or None for any other file."""
    with open(file, "rb") as stream:
        if stream.read(len(NPY_MAGIC)) != NPY_MAGIC:
            return None
    stored = NpyFile(file)
    check_real(stored.header.dtype)
    check_matrix(stored.shape)
    if len(stored.shape) != 2:
        return None
    refuse_names(options)
    refuse_layout(options)
    m, n = stored.shape

    def copy(*index: slice) -> Array:
        if stored.has_changed():
            raise InputError("it has changed since it was opened")
        with np.errstate(over="ignore"):
            return options.in_si(stored[index])

    def read(rows: slice) -> Array:
        with naming(file):
            return _checked(Found(copy(rows), lambda i, j: array_place(rows.start + i, j)), options)

    def columns() -> Columns:
        return columns_of(Stored({"": Found(stored[:])}), options)

    if options.index_columns is None and n <= MOST_COLUMNS:
        refuse_counter(copy(slice(0, _COUNTED_ROWS)), 0, options, columns)
    _warn_of_strays(file, map(copy, row_blocks(range(m), n)), options)
    _warn_of_mix_up(file, copy(slice(0, m, 1 + m // 16), slice(0, n, 1 + n // 16)), options)
    return LazyArray((m, n), read)


def _warn_of_mix_up(file: str, values: Array, options: ReadOptions) -> None:
    if doubt := options.quantity.mix_up(values):
        is_resistance = options.quantity.name == "resistance"
        other, unit = ("conductance", "Mohm") if is_resistance else ("resistance", "uS")
        swap = f"If they are, give the file as --{other} (in Python, quantity={other!r}). "
        warnings.warn(
            f"{file}: {doubt}. {swap if options.flag_prefix == '--' else ''}If they are in another "
            f"unit, name it, such as {options.flag('unit', unit)}",
            CrossbarWarning,
            stacklevel=4,
        )
