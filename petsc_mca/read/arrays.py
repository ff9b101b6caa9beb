"""Arrays and input vectors from users' files."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.devices.parameters import LazyArray
from petsc_mca.errors import CrossbarWarning, InputError
from petsc_mca.read.binary import NPY_MAGIC, NpyHeader, as_matrix
from petsc_mca.read.formats import read_file, refuse_layout, refuse_names
from petsc_mca.read.options import ReadOptions, choose
from petsc_mca.read.quantities import QUANTITIES
from petsc_mca.read.table import array_place

PathLike = str | os.PathLike[str]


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
) -> Array:
    """Return the (m, n) array in a file, in SI units. A vector comes back as one row.

    Reads delimited text, Matrix Market, .npy, .npz, .mat, HDF5 and .xlsx, compressed or not.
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
        *_request(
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
        )
    )


def open_array(
    path: PathLike, *, quantity: str | None = None, **keywords: Any
) -> Array | LazyArray:
    """As `read_array`, but an uncompressed 2-D .npy file is read only as its rows are asked for."""
    file, options = _request(path, quantity, **keywords)
    with _naming(file):
        mapped = _map(file, options) if os.path.isfile(file) else None  # a pipe reads only once
    return _read(file, options) if mapped is None else mapped


def read_inputs(path: PathLike, lines: int, **keywords: Any) -> Array:
    """Return the voltages for `lines` lines: (lines,) for one vector, else (p, lines).

    The file holds one vector a row, or one vector as a column. `keywords` are `read_array`'s.
    """
    file, options = _request(path, keywords.pop("quantity", "voltage"), "--inputs-", **keywords)
    voltages = _read(file, options)
    rows, columns = voltages.shape
    if voltages.shape in ((1, lines), (lines, 1)):
        return voltages.reshape(lines)
    if columns == lines:
        return voltages
    advice = ""
    if rows == lines:
        advice += ". It looks transposed: save it with one vector a row"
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


def _request(
    path: PathLike, quantity: str | None, flag_prefix: str = "--", **keywords: Any
) -> tuple[str, ReadOptions]:
    """Return the file that `path` names, and the checked options with the NAME of FILE:NAME."""
    file = os.fspath(path)
    names = {keywords.get("variable"), keywords.get("sheet")}
    stem, _, name = file.rpartition(":")
    if name and not os.path.exists(file) and os.path.exists(stem):
        file, keywords["variable"] = stem, name
        names.add(name)
    if len(names - {None}) > 1:
        raise InputError(f"{file}: name one variable or sheet, not several")
    return file, ReadOptions(
        choose("quantity", quantity, QUANTITIES, QUANTITIES), flag_prefix, **keywords
    )


@contextmanager
def _naming(file: str) -> Iterator[None]:
    """Put the file's name before whatever goes wrong with it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    except OSError as error:
        raise InputError(f"{file}: it cannot be read: {error.strerror or error}") from None
    except MemoryError:
        raise InputError(f"{file}: it does not fit in memory; save it as a .npy file") from None


def _read(file: str, options: ReadOptions) -> Array:
    with _naming(file), np.errstate(over="ignore"):
        found = read_file(file, options)
        options.quantity.check(found.values, found.place)
    _warn_of_mix_up(file, found.values, options)
    return found.values


def _map(file: str, options: ReadOptions) -> LazyArray | None:
    """Return the array of a 2-D .npy file unread, or None for any other file."""
    with open(file, "rb") as stream:
        if stream.read(len(NPY_MAGIC)) != NPY_MAGIC:
            return None
        stream.seek(0)
        header, opened = NpyHeader.read(stream), os.fstat(stream.fileno())
    header.check(opened.st_size)
    if len(header.shape) != 2:
        return None
    refuse_names(options)
    refuse_layout(options)
    m, n = header.shape
    absolute = os.path.abspath(file)

    def copy(*index: slice) -> Array:
        # A map of its own for each read, so that no page stays resident afterwards.
        with open(absolute, "rb") as stream, np.errstate(over="ignore"):
            now = os.fstat(stream.fileno())
            if (now.st_size, now.st_mtime_ns) != (opened.st_size, opened.st_mtime_ns):
                raise InputError("it has changed since it was opened")
            stored = np.memmap(stream, header.dtype, "r", header.offset, (m, n), header.order)
            return options.in_si(as_matrix(stored[index]))

    def read(rows: slice) -> Array:
        with _naming(file):
            block = copy(rows)
            options.quantity.check(block, lambda row, column: array_place(rows.start + row, column))
        return block

    _warn_of_mix_up(file, copy(slice(0, m, 1 + m // 16), slice(0, n, 1 + n // 16)), options)
    return LazyArray((m, n), read)


def _warn_of_mix_up(file: str, values: Array, options: ReadOptions) -> None:
    if doubt := options.quantity.mix_up(values):
        other, unit = ("conductance", "Mohm") if "ohm" in doubt else ("resistance", "uS")
        warnings.warn(
            f"{file}: {doubt}. If they are, give the file as --{other} (in Python, "
            f"quantity={other!r}); if they are in another unit, name it, such as "
            f"{options.flag('unit', unit)}",
            CrossbarWarning,
            stacklevel=4,
        )
