"""Which reader a file needs. Its content decides, since names are often wrong."""

from __future__ import annotations

import io
import math
import zipfile
from typing import NamedTuple

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.errors import InputError
from petsc_mca.read import limits
from petsc_mca.read.formats import binary
from petsc_mca.read.formats.decoding import decode, read_bytes, reading_as
from petsc_mca.read.formats.hdf5 import read_hdf5
from petsc_mca.read.formats.matrix_market import BANNER, read_matrix_market
from petsc_mca.read.formats.npy import NPY_MAGIC
from petsc_mca.read.formats.table import Found, Table
from petsc_mca.read.formats.text import TextTable
from petsc_mca.read.formats.workbook import read_sheets
from petsc_mca.read.options import ReadOptions
from petsc_mca.read.quantities import WIRE

_HDF5 = b"\x89HDF\r\n\x1a\n"
_XLS = b"\xd0\xcf\x11\xe0"  # as any OLE compound file starts
_PICKLES = tuple(bytes([0x80, protocol]) for protocol in range(2, 6))


class Stored(NamedTuple):
    """Arrays by name, with no unit applied, and the names of the file's `others`."""

    arrays: dict[str, Found]
    others: tuple[str, ...] = ()


Content = Table | Stored


def open_file(
    path: str, options: ReadOptions, columns: bool = False, every: bool = False
) -> list[Content]:
    """Return what a file in any format holds: one array, or with `columns` all that form some.

    The list has one entry, unless `every` sheet of a workbook is asked for.
    """
    content = read_bytes(path)
    shapes: dict[str, binary.Shape] = {}

    def pick(found: dict[str, binary.Shape]) -> list[str]:
        shapes.update(found)
        return _pick_columns(found, options) if columns else _pick_one(found, options)

    if content.startswith(_PICKLES):
        raise InputError("it is a pickle, which is never loaded; save it with numpy.save")
    if content.startswith(_XLS):
        return [*read_sheets(content, False, options, every)]
    if content.startswith(NPY_MAGIC):
        refuse_names(options)
        arrays = {"": binary.read_npy(io.BytesIO(content), len(content))}
    elif content.startswith(b"PK\3\4"):
        with reading_as("a .npz file or a workbook"):
            parts = set((archive := zipfile.ZipFile(io.BytesIO(content))).namelist())
        if parts & {"[Content_Types].xml", "content.xml"}:
            is_xlsx = not parts & {"xl/workbook.bin", "content.xml"}
            return [*read_sheets(content, is_xlsx, options, every)]
        if not any(name.endswith(".npy") for name in parts):
            raise InputError("it is a zip archive, but no .npz file or workbook; unpack it")
        arrays = binary.read_npz(archive, pick)
    elif _HDF5 in (content[:8], content[512:520]):  # MATLAB's header comes first
        arrays = read_hdf5(content, pick)
    # Version 4 has no signature, and `save -ascii` writes text under the same extension.
    elif b"\0" in content[:128] and (content.startswith(b"MATLAB") or path.lower()[-4:] == ".mat"):
        arrays = binary.read_mat(content, pick)
    else:
        text = decode(content, options)
        del content
        refuse_names(options)
        if not (banner := BANNER.match(text)):
            return [TextTable(text, options)]
        refuse_layout(options)
        return [Stored({"": read_matrix_market(text, banner[1], options)})]
    others = [name for name in shapes if name not in arrays and math.prod(shapes[name]) > 1]
    return [Stored(_as_found(arrays, options), tuple(others))]


def refuse_names(options: ReadOptions) -> None:
    """Refuse a variable or sheet for a file that has only one array."""
    if name := options.variable or options.sheet:
        raise InputError(f"it holds one array without a name, so there is no {name!r} in it")


def refuse_layout(options: ReadOptions) -> None:
    """Refuse to skip rows of a file that has no labels."""
    if options.header_rows:
        raise InputError("only text files and workbooks have header rows")


def _as_found(arrays: dict[str, Array], options: ReadOptions) -> dict[str, Found]:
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
