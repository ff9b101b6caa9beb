"""Which reader a file needs. Its content decides, since names are often wrong."""

from __future__ import annotations

import io
import zipfile

from petsc_mca.checks import Array
from petsc_mca.errors import InputError
from petsc_mca.read import binary
from petsc_mca.read.decoding import decode, read_bytes, reading_as
from petsc_mca.read.matrix_market import BANNER, read_matrix_market
from petsc_mca.read.options import ReadOptions
from petsc_mca.read.spreadsheet import SheetTable
from petsc_mca.read.table import Found
from petsc_mca.read.tabular import read_table
from petsc_mca.read.text import TextTable

_HDF5 = b"\x89HDF\r\n\x1a\n"
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "it is an old .xls or an encrypted workbook; save it as .xlsx or CSV",
    **{
        bytes([0x80, protocol]): "it is a pickle, which is never loaded; save it with numpy.save"
        for protocol in range(2, 6)
    },
}


def read_file(path: str, options: ReadOptions) -> Found:
    """Return the values of a file in any format, in SI units but not yet checked."""
    content = read_bytes(path)
    for magic, why in _REFUSED.items():
        if content.startswith(magic):
            raise InputError(why)
    if content.startswith(binary.NPY_MAGIC):
        refuse_names(options)
        return _stored(binary.read_npy(io.BytesIO(content), len(content)), options)
    if content.startswith(b"PK\3\4"):
        return _read_archive(content, options, path)
    if _HDF5 in (content[:8], content[512:520]):
        return _stored(binary.read_hdf5(content, options), options)
    # Version 4 has no signature, and `save -ascii` writes text under the same extension.
    if b"\0" in content[:128] and (content.startswith(b"MATLAB") or path.lower().endswith(".mat")):
        return _stored(binary.read_mat(content, options), options)
    text = decode(content, options)
    del content
    refuse_names(options)
    if banner := BANNER.match(text):
        refuse_layout(options)
        return read_matrix_market(text, banner[1], options)
    return read_table(TextTable(text, options), options, path)


def refuse_names(options: ReadOptions) -> None:
    """Refuse a variable or sheet for a file that has only one array."""
    if name := options.variable or options.sheet:
        raise InputError(f"it holds one array without a name, so there is no {name!r} in it")


def refuse_layout(options: ReadOptions) -> None:
    """Refuse to skip rows or columns of a file that has no labels."""
    if options.header_rows or options.index_columns:
        raise InputError("only text files and workbooks have header rows and index columns")


def _stored(values: Array, options: ReadOptions) -> Found:
    refuse_layout(options)
    return Found(options.in_si(values))


def _read_archive(content: bytes, options: ReadOptions, path: str) -> Found:
    with reading_as("a .npz or .xlsx file"):
        archive = zipfile.ZipFile(io.BytesIO(content))
    names = archive.namelist()
    if any(name.endswith(".npy") for name in names):
        return _stored(binary.read_npz(archive, options), options)
    if "[Content_Types].xml" in names and "xl/workbook.bin" not in names:
        return read_table(SheetTable(content, options), options, path)
    raise InputError(
        "it is a zip archive, but neither .npz nor .xlsx; unpack it, or save it as .xlsx or CSV"
    )
