"""Which reader a file needs. Its content decides, since names are often wrong."""

from __future__ import annotations

import io
import math
import zipfile
from functools import partial

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.errors import InputError
from petsc_mca.read import binary, limits
from petsc_mca.read.decoding import decode, read_bytes, reading_as
from petsc_mca.read.hdf5 import read_hdf5
from petsc_mca.read.matrix_market import BANNER, read_matrix_market
from petsc_mca.read.options import ReadOptions
from petsc_mca.read.quantities import WIRE
from petsc_mca.read.spreadsheet import SheetTable
from petsc_mca.read.table import Found, Table
from petsc_mca.read.text import TextTable

_HDF5 = b"\x89HDF\r\n\x1a\n"
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "it is an old .xls or an encrypted workbook; save it as .xlsx or CSV",
    **{
        bytes([0x80, protocol]): "it is a pickle, which is never loaded; save it with numpy.save"
        for protocol in range(2, 6)
    },
}


Content = Table | dict[str, Found]
"""The cells of a text file or sheet, or else stored arrays by name, with no unit applied."""


def open_file(path: str, options: ReadOptions, columns: bool = False) -> Content:
    """Return what a file in any format holds: one array, or with `columns` all that form some."""
    content = read_bytes(path)
    pick = partial(_pick_columns if columns else _pick_one, options=options)
    for magic, why in _REFUSED.items():
        if content.startswith(magic):
            raise InputError(why)
    if content.startswith(binary.NPY_MAGIC):
        refuse_names(options)
        return _stored({"": binary.read_npy(io.BytesIO(content), len(content))}, options)
    if content.startswith(b"PK\3\4"):
        return _open_archive(content, options, pick)
    if _HDF5 in (content[:8], content[512:520]):
        return _stored(read_hdf5(content, pick), options)
    # Version 4 has no signature, and `save -ascii` writes text under the same extension.
    if b"\0" in content[:128] and (content.startswith(b"MATLAB") or path.lower().endswith(".mat")):
        return _stored(binary.read_mat(content, pick), options)
    text = decode(content, options)
    del content
    refuse_names(options)
    if banner := BANNER.match(text):
        refuse_layout(options)
        return {"": read_matrix_market(text, banner[1], options)}
    return TextTable(text, options)


def refuse_names(options: ReadOptions) -> None:
    """Refuse a variable or sheet for a file that has only one array."""
    if name := options.variable or options.sheet:
        raise InputError(f"it holds one array without a name, so there is no {name!r} in it")


def refuse_layout(options: ReadOptions) -> None:
    """Refuse to skip rows of a file that has no labels."""
    if options.header_rows:
        raise InputError("only text files and workbooks have header rows")


def _stored(arrays: dict[str, Array], options: ReadOptions) -> Content:
    refuse_layout(options)
    if options.quantity is WIRE and not (options.shape or options.is_list):
        for values in arrays.values():
            if values.ndim == 1 and values.size > 1:
                shapes = options.flag("shape", (values.size, 1), (1, values.size))
                raise InputError(
                    "it holds a vector, which is ambiguous for wires. Say whether it has a value "
                    f"for each row or for each column, with {shapes}"
                )
    return {name: Found(np.atleast_2d(values)) for name, values in arrays.items()}


def _open_archive(content: bytes, options: ReadOptions, pick: binary.Pick) -> Content:
    with reading_as("a .npz or .xlsx file"):
        archive = zipfile.ZipFile(io.BytesIO(content))
    names = archive.namelist()
    if any(name.endswith(".npy") for name in names):
        return _stored(binary.read_npz(archive, pick), options)
    if "[Content_Types].xml" in names and "xl/workbook.bin" not in names:
        return SheetTable(content, options)
    raise InputError(
        "it is a zip archive, but neither .npz nor .xlsx; unpack it, or save it as .xlsx or CSV"
    )


def _pick_one(shapes: dict[str, binary.Shape], options: ReadOptions) -> list[str]:
    """Choose a variable; single numbers stored beside one array are taken for its settings."""
    arrays = [name for name, shape in shapes.items() if math.prod(shape) > 1]
    return [options.pick("variable", list(shapes), arrays or list(shapes))]


def _pick_columns(shapes: dict[str, binary.Shape], options: ReadOptions) -> list[str]:
    """Choose the vectors, and the matrices with a side as long as one of them."""
    lengths = {max(s) for s in shapes.values() if math.prod(s) > 1 and math.prod(s) == max(s)}
    names = [name for name, shape in shapes.items() if len(shape) <= 2 and lengths & {*shape}]
    if options.variable or options.sheet or len(names) < 2:
        return _pick_one(shapes, options)
    limits.check_size(sum(math.prod(shapes[name]) for name in names), limits.VALUES, "values")
    return names
