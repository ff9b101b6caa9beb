"""Arrays and input vectors from files."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from petsc_mca.checks import FINITE, NON_NEGATIVE, RESISTANCE, Array
from petsc_mca.devices.parameters import LazyArray
from petsc_mca.errors import InputError

_BOUNDS = {"resistance": RESISTANCE, "conductance": NON_NEGATIVE, "state": NON_NEGATIVE}


def read_array(path: str | os.PathLike[str], *, quantity: str | None = None) -> Array:
    """Return the (m, n) array in a file."""
    try:
        if os.fspath(path).endswith(".npy"):
            array = np.atleast_2d(np.load(path, allow_pickle=False)).astype(np.float64)
        else:
            array = np.loadtxt(path, delimiter=",", ndmin=2)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {error}") from None
    _BOUNDS.get(quantity or "", FINITE).check(str(path), array)
    return array


def open_array(path: str | os.PathLike[str], **options: Any) -> Array | LazyArray:
    """Return the (m, n) array in a file."""
    return read_array(path, **options)


def read_inputs(path: str | os.PathLike[str], lines: int, **options: Any) -> Array:
    """Return voltages of shape (lines,) or (p, lines)."""
    array = read_array(path, quantity="voltage", **options)
    if array.shape in ((1, lines), (lines, 1)):
        return array.reshape(lines)
    if array.shape[1] != lines:
        raise InputError(f"{path} has {array.shape[1]} values a row, for {lines} lines")
    return array
