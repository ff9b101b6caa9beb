"""HDF5 files: plain ones, MATLAB's of version 7.3 and Octave's. The last two store by columns."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.extras import require
from petsc_mca.read import limits
from petsc_mca.read.formats import binary
from petsc_mca.read.formats.binary import Pick, Shape
from petsc_mca.read.formats.decoding import reading_as
from petsc_mca.read.formats.npy import check_real

_OCTAVE_NUMBERS = re.compile(r"(?:(?:float|bool|u?int\d+|complex) )*(?:matrix|scalar)|bool")


class _Variable(NamedTuple):
    shape: Shape
    read: Callable[[], Array]


def read_hdf5(content: bytes, pick: Pick) -> dict[str, Array]:
    """Return variables or data sets of an HDF5 file."""
    h5py = require("h5py", "hdf5")
    variables: dict[str, _Variable] = {}
    octave: list[str] = []  # groups, whose parts are no variables themselves

    def note(name: str, item: Any) -> None:
        found = None
        if kind := _octave_type(item):
            octave.append(f"{name}/")
            name, found = name.replace("/value/", "/"), _of_octave(item["value"], kind)
        elif not name.startswith(("#", *octave)):
            found = _of_others(item, content.startswith(b"MATLAB"))
        if found:
            variables[name] = found

    with reading_as("an HDF5 file"), h5py.File(io.BytesIO(content), "r") as file:
        file.visititems(note)
        names = pick({name: variable.shape for name, variable in variables.items()})
        for name in names:
            binary.check_shape(variables[name].shape)
        return {name: variables[name].read() for name in names}


def _is_data(item: Any, kinds: str = "biufcV") -> bool:
    """Tell whether `item` is a data set of such a type, with its values in this very file."""
    if not hasattr(item, "is_virtual") or item.dtype.kind not in kinds:
        return False
    return item.shape is not None and not item.external and not item.is_virtual


def _dense(item: Any, by_columns: bool) -> _Variable:
    def read() -> Array:
        check_real(item.dtype)
        return binary.as_matrix(item[()].T if by_columns else item[()])

    return _Variable(item.shape[::-1] if by_columns else item.shape, read)


def _sparse(group: Any, shape: Shape, *names: str) -> _Variable:
    def read() -> Array:
        from scipy.sparse import csc_matrix

        if "data" not in group:
            return np.zeros(shape)
        parts = [group[part] for part in ("data", *names)]
        limits.check_size(max(part.size for part in parts), limits.VALUES, "values")
        check_real(parts[0].dtype)
        return binary.from_sparse(csc_matrix(tuple(p[()].ravel() for p in parts), shape=shape))

    return _Variable(shape, read)


def _of_others(item: Any, is_matlab: bool) -> _Variable | None:
    # MATLAB also stores text, objects and the shapes of empty arrays as integers.
    kind = _text(item.attrs.get("MATLAB_class", "double"))
    if kind not in binary.MATLAB_NUMBERS or "MATLAB_empty" in item.attrs:
        return None
    if "MATLAB_sparse" in item.attrs:
        return _sparse(item, (int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1), "ir", "jc")
    if _is_data(item) and "MATLAB_sparse" not in item.parent.attrs:
        return _dense(item, is_matlab or "MATLAB_class" in item.attrs)
    return None


def _octave_type(item: Any) -> str | None:
    """Return the type of an Octave variable, which is a group of a `type` and a `value`."""
    if not hasattr(item, "keys") or "value" not in item:
        return None
    named = _is_data(item.get("type"), "SO") and item["type"].shape == ()
    kind = _text(item["type"][()]) if named else "matrix"
    marked = "OCTAVE_NEW_FORMAT" in item.attrs or (named and _OCTAVE_NUMBERS.fullmatch(kind))
    return kind if marked else None


def _of_octave(value: Any, kind: str) -> _Variable | None:
    if kind.startswith("sparse"):
        return _sparse(value, (int(value["nr"][()]), int(value["nc"][()])), "ridx", "cidx")
    if not _is_data(value) or "OCTAVE_EMPTY_MATRIX" in value.attrs:
        return None
    if kind.endswith("range") and value.shape == ():
        base, limit, step = (float(value[()][part]) for part in ("base", "limit", "increment"))
        count = math.floor((limit - base) / step + 1e-9) + 1 if step else 0
        count = int(value.attrs.get("OCTAVE_RANGE_NELEM", count))
        return _Variable((1, count), lambda: base + step * np.arange(count)[None])
    return _dense(value, by_columns=True) if _OCTAVE_NUMBERS.fullmatch(kind) else None


def _text(stored: Any) -> str:
    return stored.decode() if isinstance(stored, bytes) else str(stored)
