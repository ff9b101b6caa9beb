"""The voltage sources on a crossbar's four edges."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from petsc_mca.checks import FINITE, Array, real_array
from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.devices.protocol import Shape
from petsc_mca.errors import InputError


class Edges(NamedTuple):
    """One value for each end of each line: (m,) left and right, (n,) top and bottom.

    In a batch each has a leading axis of length p.
    """

    left: Array
    right: Array
    top: Array
    bottom: Array

    def member(self, k: int) -> Edges:
        """Return member `k` of a batch."""
        return Edges(*(edge[k] for edge in self))


class MainEnds(NamedTuple):
    """Which source gives each line its ideal voltage, the one it would have with ideal wires.

    Of two, it is the one behind the smaller resistance, or else the left or the bottom one.
    """

    word_at_left: NDArray[np.bool_]
    bit_at_top: NDArray[np.bool_]
    word_floats: NDArray[np.bool_]
    bit_floats: NDArray[np.bool_]

    @classmethod
    def of(cls, crossbar: Crossbar) -> MainEnds:
        return cls.between(crossbar.r_left, crossbar.r_right, crossbar.r_top, crossbar.r_bottom)

    @classmethod
    def between(cls, left: Array, right: Array, top: Array, bottom: Array) -> MainEnds:
        """Choose by the terminals' resistances."""
        floating = np.minimum(left, right) == math.inf, np.minimum(top, bottom) == math.inf
        return cls(left <= right, top < bottom, *floating)

    def ideal_voltages(
        self, sources: Edges, word: Array | float = math.nan, bit: Array | float = math.nan
    ) -> tuple[Array, Array]:
        """Return the word lines' and the bit lines' voltages; `word` or `bit` where one floats."""
        left, right, top, bottom = sources
        return (
            np.where(self.word_floats, word, np.where(self.word_at_left, left, right)),
            np.where(self.bit_floats, bit, np.where(self.bit_at_top, top, bottom)),
        )


def source_voltages(
    shape: Shape, left: ArrayLike, right: ArrayLike, top: ArrayLike, bottom: ArrayLike
) -> Edges:
    """Check the sources: each a scalar, one voltage per line, or a batch of shape (p, lines)."""
    m, n = shape
    edges = (
        _edge("left", left, m, "word line"),
        _edge("right", right, m, "word line"),
        _edge("top", top, n, "bit line"),
        _edge("bottom", bottom, n, "bit line"),
    )
    sizes = {name: len(v) for name, v in zip(Edges._fields, edges, strict=True) if v.ndim == 2}
    if len(set(sizes.values())) > 1:
        found = ", ".join(f"{name} has {size}" for name, size in sizes.items())
        raise InputError(f"the batches differ in their number of vectors: {found}")
    batch = tuple(sizes.values())[:1]
    return Edges(*(np.broadcast_to(v, (*batch, v.shape[-1])) if batch else v for v in edges))


def _edge(name: str, values: ArrayLike, count: int, line: str) -> Array:
    if FINITE.holds_float(values):
        return np.full(count, values)
    array = real_array(name, values)
    if array.ndim > 2 or array.size == 0 or (array.ndim and array.shape[-1] != count):
        transposed = array.ndim == 2 and array.shape[0] == count
        raise InputError(
            f"{name} has shape {array.shape}; it must be one voltage, or have shape ({count},) "
            f"or (p, {count}), one for each {line}"
            + ("; it looks transposed" if transposed else "")
        )
    FINITE.check(name, array)
    return array if array.ndim else np.full(count, array)
