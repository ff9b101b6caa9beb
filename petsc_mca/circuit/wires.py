"""The segments of one layer: one resistance for all, or one for each line, position or segment."""

from __future__ import annotations

import math

import numpy as np

from petsc_mca.checks import NON_NEGATIVE, Array, Bounds, counted, number, real_array
from petsc_mca.devices.parameters import LazyArray, ParameterLike, parameter, row_blocks
from petsc_mca.devices.protocol import Shape
from petsc_mca.errors import InputError

Wires = float | Array | LazyArray

NEGLIGIBLE = 1e-30
"""Ohms: anything less is ideal."""

_SEGMENT = Bounds(
    NEGLIGIBLE, math.inf, "above 0, or inf for a break; only a whole layer can have 0 ohm"
)


def checked_wires(name: str, values: ParameterLike, shape: Shape) -> Wires:
    """Check `r_word_line` or `r_bit_line`. A mapped or lazy array is checked as it is read."""
    if NON_NEGATIVE.holds_float(values):
        return number(name, values, NON_NEGATIVE)
    lazy = isinstance(values, LazyArray | np.memmap) and np.shape(values) == shape
    found: tuple[int, ...] = shape
    if not lazy:
        values = real_array(name, values)
        if not (found := values.shape):
            return number(name, values, NON_NEGATIVE)
    (m, n), along_rows = shape, name == "r_word_line"
    rows, columns = (1, m, m + (not along_rows)), (1, n, n + along_rows)
    if len(found) != 2 or found[0] not in rows or found[1] not in columns:
        each_line, each_position = ((m, 1), (1, n)) if along_rows else ((1, n), (m, 1))
        remark = ", which is ambiguous" if len(found) == 1 else ""
        raise InputError(
            f"{name} has shape {found}{remark}; it must be one "
            f"number, or have shape {each_line} for each line, {each_position} for each position "
            f"along them, or {shape} or {rows[2], columns[2]} for each segment"
        )
    if not isinstance(values, np.ndarray) or lazy:
        return parameter(name, values, _SEGMENT)
    if values.flat[0] == 0 and not values.any():
        return 0.0
    _SEGMENT.check(name, values)
    return values


def is_ideal(wires: Wires) -> bool:
    return isinstance(wires, float) and wires < NEGLIGIBLE


def word_segments(wires: Wires, shape: Shape, rows: slice) -> Array:
    """Return the (rows, n + 1) resistances left of the nodes in `rows`, and right of the last."""
    given = np.atleast_2d(wires if isinstance(wires, float) or wires.shape[0] == 1 else wires[rows])
    segments = np.empty((rows.stop - rows.start, shape[1] + 1))
    segments[:, :-1], segments[:, -1] = given[:, : shape[1]], given[:, -1]
    return segments


def bit_segments(wires: Wires, shape: Shape, rows: slice) -> Array:
    """Return the (rows + 1, n) resistances above the nodes in `rows`, and below the last."""
    segments = np.empty((rows.stop - rows.start + 1, shape[1]))
    if isinstance(wires, float) or wires.shape[0] == 1:
        segments[:] = np.asarray(wires)
    elif wires.shape[0] > shape[0]:
        segments[:] = wires[rows.start : rows.stop + 1]
    else:
        segments[1:], segments[:1] = wires[rows], wires[max(rows.start - 1, 0) : max(rows.start, 1)]
    return segments


def describe_wires(wires: Wires, unit: str = "ohm") -> str:
    """Say in a few words what a layer's segments are."""
    if isinstance(wires, float):
        return f"{wires:g} {unit}"
    low, high, breaks = math.inf, 0.0, 0
    for rows in row_blocks(range(wires.shape[0]), wires.shape[1]):
        block = wires[rows]
        whole = block < math.inf
        low, high = min(low, block.min()), max(high, block.max(initial=0.0, where=whole))
        breaks += block.size - int(np.count_nonzero(whole))
    spread = f"{low:.3g} to {high:.3g} {unit}" if low < high else f"{low:g} {unit}"
    return f"{spread} with {counted(breaks, 'break')}" if breaks else spread
