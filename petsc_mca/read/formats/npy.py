"""NumPy's .npy files: whole, or by rows as they are asked for."""

from __future__ import annotations

import math
import os
import weakref
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.errors import InputError
from petsc_mca.read.formats.decoding import reading_as

NPY_MAGIC = b"\x93NUMPY"


def check_real(dtype: np.dtype[Any]) -> None:
    """Refuse anything but real numbers."""
    if dtype.kind == "O":
        raise InputError("it holds Python objects, which are never unpickled; save plain numbers")
    if dtype.kind not in "biuf":
        raise InputError(f"it holds values of type {dtype}, not real numbers")


@dataclass(frozen=True)
class NpyHeader:
    """How a .npy file stores its array, from byte `offset` on."""

    shape: tuple[int, ...]
    order: Any
    dtype: np.dtype[Any]
    offset: int

    @classmethod
    def read(cls, file: IO[bytes]) -> NpyHeader:
        """Read the start of a .npy file."""
        npy = np.lib.format
        with reading_as("a .npy file"):
            major, _ = npy.read_magic(file)
            read = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
            shape, fortran, dtype = read(file)
        return cls(shape, "F" if fortran else "C", dtype, file.tell())

    def check_size(self, size: int) -> None:
        """Refuse a file of `size` bytes that is not this one array."""
        needed = self.offset + math.prod(self.shape) * self.dtype.itemsize
        if size != needed:
            fault = "is cut short" if size < needed else "holds more than one array"
            raise InputError(f"it {fault}: it has {size:,} bytes, and should have {needed:,}")


class NpyFile:
    """An array that stays readable as it was if its file is replaced, but not if it is rewritten.

    Up to `held` bytes are read at once, so that many small arrays need no open files.
    """

    def __init__(self, path: str | os.PathLike[str], held: int = 0) -> None:
        self._file = open(path, "rb")  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self.header, self._opened = NpyHeader.read(self._file), os.fstat(self._file.fileno())
        self.shape, self._held = self.header.shape, None
        if self.header.dtype.kind != "O":  # which is a pickle, of any size, and is never read
            self.header.check_size(self._opened.st_size)
        if self._opened.st_size <= held:
            self._held = self[...]
            self._file.close()

    def has_changed(self) -> bool:
        return os.fstat(self._file.fileno()).st_mtime_ns != self._opened.st_mtime_ns

    def __getitem__(self, index: Any) -> Array:
        """Return a copy, in doubles."""
        stored, shape, dtype = self._held, self.shape, self.header.dtype
        check_real(dtype)
        if stored is None and os.fstat(self._file.fileno()).st_size != self._opened.st_size:
            raise InputError("it has changed since it was opened")
        if stored is None and not math.prod(shape):
            stored = np.empty(shape)
        elif stored is None:  # a map for each read, so that no page stays resident afterwards
            offset, order = self.header.offset, self.header.order
            stored = np.memmap(self._file, dtype, "r", offset, shape or (1,), order).reshape(shape)
        with np.errstate(over="ignore", invalid="ignore"):  # that is refused by its value
            return np.array(stored[index], dtype=np.float64, order="C")
