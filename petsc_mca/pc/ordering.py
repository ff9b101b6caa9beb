"""Vectors in the paper's ordering, split over the ranks in any way, to slabs and back."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from petsc_mca.checks import Array
from petsc_mca.grid.slab import Exchange, Slab


class PaperOrdering:
    """All word-line nodes and then all bit-line nodes, each row by row.

    Rank `r` holds entries ``ownership[r]:ownership[r + 1]``. The methods are collective.
    """

    def __init__(self, slab: Slab, ownership: ArrayLike) -> None:
        bounds, cells = np.asarray(ownership, dtype=np.int64), slab.bounds * slab.n
        self._shape = (2, *slab.shape)
        self._layers = [
            Exchange(slab.comm, bounds, first + cells[:-1], first + cells[1:])
            for first in (0, cells[-1])
        ]

    def to_slab(self, entries: Array, field: Array | None = None) -> Array:
        """Return this rank's (2, rows, n) of the vector of which it holds `entries`."""
        field = np.empty(self._shape) if field is None else field
        for exchange, layer in zip(self._layers, field, strict=True):
            exchange.fetch(entries, layer.reshape(-1))
        return field

    def from_slab(self, field: Array, entries: Array) -> None:
        """The reverse of `to_slab`."""
        for exchange, layer in zip(self._layers, field, strict=True):
            exchange.deliver(layer.reshape(-1), entries)
