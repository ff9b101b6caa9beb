"""The .npy files of a saved run: little-endian doubles in C order, written and read by rows."""

from __future__ import annotations

import io
import math
import os
import weakref
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy_format

from petsc_mca.checks import Array
from petsc_mca.errors import InputError
from petsc_mca.store.network_files import locked_pages

_DOUBLE = np.dtype("<f8")
# Up to this many bytes a file is held in memory, so that many small runs need no open files.
_SMALL = 2**20


def create(path: Path, shape: tuple[int, ...]) -> None:
    """Start the file of an array that `fill` completes."""
    with path.open("xb") as file:
        header = {"descr": _DOUBLE.str, "fortran_order": False, "shape": shape}
        npy_format.write_array_header_1_0(file, header)
        file.truncate(file.tell() + _DOUBLE.itemsize * math.prod(shape))


def fill(path: Path, pieces: Iterable[tuple[int, Array]]) -> None:
    """Write each piece at its index in the flattened array, through to the disk."""
    # A buffer would also write back what it had read between our pieces: other ranks' rows.
    with path.open("r+b", buffering=0) as file:
        _read_header(file)
        start = file.tell()
        for index, values in pieces:
            offset = file.seek(start + _DOUBLE.itemsize * index)
            rest = np.ascontiguousarray(values, dtype=_DOUBLE).reshape(-1).view(np.uint8).data
            with locked_pages(file.fileno(), offset, len(rest)):
                while rest:
                    rest = rest[file.write(rest) :]
        os.fsync(file.fileno())


class NpyFile:
    """An array that stays readable as it was, even if its file is replaced."""

    def __init__(self, path: Path) -> None:
        size = path.stat().st_size
        self._file: Any = io.BytesIO(path.read_bytes()) if size <= _SMALL else path.open("rb")
        weakref.finalize(self, self._file.close)
        try:
            self.shape = _read_header(self._file)
        except Exception as error:  # NumPy's parser raises many kinds
            raise ValueError(f"{path.name} is no .npy file of doubles: {error}") from None
        self._name, self._start = path.name, self._file.tell()
        expected = self._start + _DOUBLE.itemsize * math.prod(self.shape)
        if size != expected:
            raise ValueError(f"{path.name} has {size:,} bytes, and should have {expected:,}")

    def whole(self) -> Array:
        return self._read(0, np.empty(self.shape, _DOUBLE))

    def rows(self, rows: slice, member: int = 0) -> Array:
        """Return `rows` of an (m, n) array, or of one member of a (p, m, n) array."""
        m, n = self.shape[-2:]
        out = np.empty((rows.stop - rows.start, n), _DOUBLE)
        return self._read((member * m + rows.start) * n, out)

    def _read(self, index: int, out: Array) -> Array:
        self._file.seek(self._start + _DOUBLE.itemsize * index)
        if self._file.readinto(out.reshape(-1).data) != out.nbytes:
            raise InputError(f"{self._name} has been cut short since its run was loaded")
        return out


def _read_header(file: Any) -> tuple[int, ...]:
    npy_format.read_magic(file)
    shape, fortran_order, dtype = npy_format.read_array_header_1_0(file)
    if fortran_order or dtype != _DOUBLE:
        raise ValueError(f"it holds {dtype} in {'Fortran' if fortran_order else 'C'} order")
    return shape
