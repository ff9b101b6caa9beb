"""Random numbers for cells that do not depend on how the rows are split over ranks."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from petsc_mca.checks import Array


def uniform_rows(key: Sequence[int], rows: slice, columns: int) -> Array:
    """Return `rows` of the endless matrix of numbers in [0, 1) that `key` stands for."""
    bits = np.random.PCG64(list(key))
    bits.advance(rows.start * columns)  # one step of the generator makes one double
    return np.random.Generator(bits).random((rows.stop - rows.start, columns))
