"""Node voltages, held as a base for each line and each node's deviation from it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.grid import _kernels
from petsc_mca.grid.slab import Slab


class Voltages(NamedTuple):
    """The unknowns that PETSc sees are the deviations.

    A drop of 1e-15 V along a line at 0.3 V keeps all its digits this way, and so do the currents
    that follow from it.
    """

    slab: Slab
    word_base: Array  # (m,)
    bit_base: Array  # (n,)
    deviation: Array  # (2, rows, n)

    def across_devices(self, local: slice = slice(None)) -> Array:
        """Return the device voltages in some of this rank's rows."""
        word, bit = self.deviation[:, local]
        voltage = np.empty(word.shape)
        base = self.word_base[self.slab.own][local]
        _kernels.device_voltages(word, bit, base, self.bit_base, voltage)
        return voltage

    def on_bit_lines(self, local: slice = slice(None)) -> Array:
        return self.bit_base + self.deviation[1, local]

    def word_ends(self) -> tuple[Array, Array]:
        """Return the deviations at the left and right ends of all word lines. Collective."""
        ends = self.slab.whole(self.deviation[0][:, (0, -1)])
        return ends[:, 0], ends[:, 1]

    def bit_ends(self) -> tuple[Array, Array]:
        """Return the deviations at the top and bottom of all bit lines. Collective."""
        slab, bit = self.slab, self.deviation[1]
        return slab.row(bit, 0), slab.row(bit, slab.m - 1)
