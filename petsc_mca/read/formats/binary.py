"""NumPy and MATLAB files. Shapes are checked before any data is read."""

from __future__ import annotations

import io
import math
import struct
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from itertools import islice
from typing import IO, Any

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.errors import InputError
from petsc_mca.read import limits
from petsc_mca.read.formats.decoding import reading_as
from petsc_mca.read.formats.npy import NpyHeader, check_real

_INTEGER_CLASSES = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
MATLAB_NUMBERS = {"double", "single", "logical", "sparse", *_INTEGER_CLASSES}

# Codes of version 5 of the MAT-file format.
_MAT_NUMBER_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
_MAT_COMPRESSED = 15
_MAT_SPARSE_CLASS = 5
_MAT_COMPLEX_FLAG = 0x800

Shape = tuple[int, ...]
Pick = Callable[[dict[str, Shape]], list[str]]
"""Chooses, from the shapes of a file's variables, those to read."""


def read_npy(file: IO[bytes], size: int) -> Array:
    """Return the array of a .npy file of `size` bytes."""
    header = NpyHeader.read(file)
    check_real(header.dtype)
    check_shape(header.shape)
    header.check_size(size)
    stored = np.frombuffer(file.read(), header.dtype)
    return as_matrix(stored.reshape(header.shape, order=header.order))


def read_npz(archive: zipfile.ZipFile, pick: Pick) -> dict[str, Array]:
    """Return arrays of a .npz file."""
    parts = {part.filename[:-4]: part for part in archive.filelist if part.filename[-4:] == ".npy"}
    if {"format", "shape", "data"} <= parts.keys():
        raise InputError("it is a SciPy sparse matrix; save it with scipy.io.mmwrite or as dense")
    with reading_as("a .npz file"):
        headers = {name: NpyHeader.read(archive.open(part)) for name, part in parts.items()}
        shapes = {
            name: found.shape for name, found in headers.items() if found.dtype.kind in "biufc"
        }
        names = pick(shapes or dict.fromkeys(parts, (1,)))
        return {name: read_npy(archive.open(parts[name]), parts[name].file_size) for name in names}


def read_mat(content: bytes, pick: Pick) -> dict[str, Array]:
    """Return variables of a MATLAB file older than version 7.3."""
    from scipy.io import loadmat, whosmat

    with reading_as("a MATLAB file"), warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)  # SciPy only warns of an unreadable variable
        warnings.filterwarnings("ignore", ".*spmatrix", DeprecationWarning)  # either class serves
        listed = whosmat(io.BytesIO(content))
        shapes = {name: shape for name, shape, kind in listed if kind in MATLAB_NUMBERS}
        shapes.pop("__function_workspace__", None)  # the bytes of tables and other objects
        if not shapes and any(kind in ("struct", "cell", "opaque") for *_, kind in listed):
            raise InputError(
                "it holds only structs, cells or tables; save the matrix as a variable of its own"
            )
        found = {}
        for name in pick(shapes):
            check_shape(shapes[name])
            if content[126:128] in (b"IM", b"MI"):
                _check_mat_elements(content, [entry[0] for entry in listed].index(name))
            stored = loadmat(io.BytesIO(content), variable_names=[name])[name]
            found[name] = from_sparse(stored) if hasattr(stored, "toarray") else as_matrix(stored)
        return found


def as_matrix(stored: Any) -> Array:
    """Return a copy of real values in double precision and C order, with one axis or two."""
    check_real(stored.dtype)
    with np.errstate(over="ignore", invalid="ignore"):  # what does not fit is refused by its value
        return np.array(stored, dtype=np.float64, order="C", ndmin=1)


def _check_mat_elements(content: bytes, index: int) -> None:
    """Check the type codes of a variable: SciPy looks them up unchecked, and so can crash."""
    order = "<" if content[126:128] == b"IM" else ">"
    code, body = next(islice(_mat_elements(memoryview(content)[128:], order), index, None))
    if code == _MAT_COMPRESSED:
        unpacker = zlib.decompressobj()
        unpacked = unpacker.decompress(body, limits.BYTES + 1)
        limits.check_size(len(unpacked), limits.BYTES, "bytes unpacked")
        body = memoryview(unpacked)[8:]
    (_, flags), _, _, *parts = islice(_mat_elements(body, order), 8)  # shape and name are between
    (word,) = struct.unpack_from(order + "I", flags)
    expected = (3 if word & 0xFF == _MAT_SPARSE_CLASS else 1) + bool(word & _MAT_COMPLEX_FLAG)
    if len(flags) != 8 or len(parts) != expected or {c for c, _ in parts} - _MAT_NUMBER_TYPES:
        raise ValueError("the variable's parts are not numbers")


def _mat_elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """Yield the type code and the content of each data element."""
    while len(data):
        code, size = struct.unpack_from(order + "II", data)
        if code >> 16:  # up to four bytes are packed into the tag
            yield code & 0xFFFF, data[4:8]
            size = 0
        else:
            yield code, data[8 : 8 + size]
        data = data[8 + size + (0 if code == _MAT_COMPRESSED else -size % 8) :]


def from_sparse(matrix: Any) -> Array:
    """Return a SciPy matrix, whose indices come from a file, as a dense one."""
    matrix = matrix.tocsc()
    matrix.check_format()  # toarray trusts the indices
    if np.any(np.diff(matrix.indptr) < 0):  # which that skips if there seem to be no entries
        raise ValueError("its columns are out of order")
    return as_matrix(matrix.toarray())


def check_matrix(shape: Shape) -> None:
    """Refuse anything but a matrix or vector."""
    if len(shape) > 2 or min(shape, default=1) < 1:
        raise InputError(f"it holds an array of shape {shape}, not a matrix or vector with values")


def check_shape(shape: Shape) -> None:
    """Likewise, and one that is too large to read."""
    check_matrix(shape)
    limits.check_size(math.prod(map(int, shape)), limits.VALUES, "values")
