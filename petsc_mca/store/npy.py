"""The .npy files of a saved run: little-endian doubles in C order, written and read by rows."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy_format

from petsc_mca.checks import Array
from petsc_mca.errors import InputError
from petsc_mca.read.formats.npy import NpyFile, NpyHeader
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
        start = NpyHeader.read(file).offset
        for index, values in pieces:
            offset = file.seek(start + _DOUBLE.itemsize * index)
            rest = np.ascontiguousarray(values, dtype=_DOUBLE).reshape(-1).view(np.uint8).data
            with locked_pages(file.fileno(), offset, len(rest)):
                while rest:
                    rest = rest[file.write(rest) :]
        os.fsync(file.fileno())


class RunArray:
    """One of a run that is loaded."""

    def __init__(self, path: Path) -> None:
        self._name = path.name
        try:
            self._file = NpyFile(path, held=_SMALL)
        except InputError as error:
            raise ValueError(f"{path.name} is no .npy file of a run: {error}") from None
        if (header := self._file.header).order != "C" or header.dtype != _DOUBLE:
            raise ValueError(f"{path.name} is no .npy file of doubles in C order")
        self.shape = header.shape

    def whole(self) -> Array:
        return self._read(...)

    def rows(self, rows: slice, member: int = 0) -> Array:
        """Return `rows` of an (m, n) array, or of one member of a (p, m, n) array."""
        return self._read((member, rows) if len(self.shape) == 3 else rows)

    def _read(self, index: Any) -> Array:
        try:
            return self._file[index]
        except InputError:
            raise InputError(f"{self._name} has been cut short since its run was loaded") from None
