"""Bias schemes: the sources and terminals that select one cell."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

from petsc_mca.checks import FINITE, number, whole_number
from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.devices.protocol import Shape
from petsc_mca.errors import InputError

# The other word lines' and bit lines' parts of the applied voltage; None leaves them open.
SCHEMES: dict[str, tuple[float, float] | None] = {
    "v/2": (1 / 2, 1 / 2),
    "v/3": (1 / 3, 2 / 3),
    "grounded": (0.0, 0.0),
    "floating": None,
}


def bias_circuit(
    crossbar: Crossbar, cell: tuple[int, int], voltage: float, scheme: str = "v/2"
) -> tuple[Crossbar, dict[str, Any]]:
    """Return the crossbar and the sources, by name, that put `voltage` on `cell`.

    The cell's word line is driven at `voltage` and its bit line at 0 V. A line that `crossbar`
    connects at both ends is driven alike from both. The arguments are those of `bias`.

    Returns
    -------
    crossbar : Crossbar
        With the other lines' ends open, if the scheme is "floating".
    sources : dict
        `left` and `right` of shape (m,), and `top` and `bottom` of shape (n,), in volts.

    Examples
    --------
    >>> import petsc_mca as mca
    >>> crossbar = mca.gallery.make("typical", 3).crossbar
    >>> circuit, sources = mca.bias_circuit(crossbar, (0, 2), 3.0, "v/3")
    >>> sources["left"], sources["bottom"]
    (array([3., 1., 1.]), array([2., 2., 0.]))
    >>> solution = mca.solve(circuit, **sources)
    """
    m, n = crossbar.shape
    i, j = checked_cell(cell, (m, n))
    voltage = number("voltage", voltage, FINITE)
    if not isinstance(scheme, str) or scheme.lower() not in SCHEMES:
        raise InputError(f"there is no bias scheme {scheme!r}; choose from {', '.join(SCHEMES)}")
    if crossbar.r_left[i] == crossbar.r_right[i] == math.inf:
        raise InputError(f"the selected word line {i} is open at both ends; give it a terminal")
    if crossbar.r_top[j] == crossbar.r_bottom[j] == math.inf:
        raise InputError(f"the selected bit line {j} is open at both ends; give it a terminal")

    row, column = np.arange(m) == i, np.arange(n) == j
    parts = SCHEMES[scheme.lower()]
    if parts is None:
        crossbar = dataclasses.replace(
            crossbar,
            r_left=np.where(row, crossbar.r_left, math.inf),
            r_right=np.where(row, crossbar.r_right, math.inf),
            r_top=np.where(column, crossbar.r_top, math.inf),
            r_bottom=np.where(column, crossbar.r_bottom, math.inf),
        )
    word_part, bit_part = parts or (0.0, 0.0)
    word, bit = np.where(row, voltage, word_part * voltage), np.where(column, 0, bit_part * voltage)
    return crossbar, {"left": word, "right": word, "top": bit, "bottom": bit}


def checked_cell(cell: Any, shape: Shape) -> tuple[int, int]:
    """Return (row, column) from 0; negative numbers count from the end, as in NumPy."""
    try:
        i, j = cell
    except (TypeError, ValueError):
        raise InputError(f"cell must be (row, column), not {cell!r}") from None
    m, n = shape
    i, j = whole_number("the cell's row", i, -m), whole_number("the cell's column", j, -n)
    if i >= m or j >= n:
        raise InputError(f"cell ({i}, {j}) is outside the {m}x{n} array; lines count from 0")
    return i % m, j % n
