"""Circuits that fit in cache, solved several at a time in the lanes of vector instructions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.circuit.sources import Edges
from petsc_mca.devices._kernels import Compiled
from petsc_mca.devices.law import Law
from petsc_mca.devices.protocol import Device
from petsc_mca.equations.pieces import Mask
from petsc_mca.equations.tolerance import promised_edges
from petsc_mca.equations.wiring import Lines, Wiring
from petsc_mca.grid.network import Layer, Network
from petsc_mca.grid.relaxation._kernels import LANES, Relaxation

# A group takes 260 bytes per cell or more. Larger arrays outgrow the cache, and rarely converge.
_MOST_CELLS = 2**17
_MOST_SWEEPS = 100  # about what one member costs SNES


def fits_lanes(m: int, n: int) -> bool:
    return m * n <= _MOST_CELLS


def compiled_law(device: Device, rows: int) -> Law | None:
    """Return the curve of all the cells, if it is compiled and its errors can be bounded."""
    law = device.curve(slice(0, rows))
    return law if isinstance(law, Law) and law.is_monotone else None


class Drive(NamedTuple):
    """The sources of some members as the kernel takes them, each array with a row a member."""

    base: Array  # (m + n)
    inflow: Array  # (2 m + 2 n)
    counts: Array  # (4)
    span: Array

    @classmethod
    def of(cls, wiring: Wiring, batch: Edges) -> Drive:
        low, high = wiring.source_range(batch)
        middle = (low + high)[:, None] / 2
        bases = wiring.ends.ideal_voltages(batch, middle, middle)
        inflow, counts = wiring.inflow(batch, *bases), promised_edges(wiring, batch)
        return cls(np.hstack(bases), np.hstack(inflow), counts.astype(np.float64), high - low)


class Lanes:
    """One set of wires, on one rank. If the ranks have a part each, `whole` is their network."""

    def __init__(self, wiring: Wiring, accuracy: float, whole: Network | None = None) -> None:
        self._wiring, self._accuracy = wiring, accuracy
        word = _wires(wiring.word, whole.word if whole else wiring.word.layer)
        bit = _wires(wiring.bit, whole.bit if whole else wiring.bit.layer)
        self._kernel = Relaxation(word, bit, accuracy, _MOST_SWEEPS, LANES)
        m, n = self._kernel.x.shape[1:3]
        self._bounds = m, 2 * m, 2 * m + n

    def solve(self, devices: Compiled, drive: Drive, members: Sequence[int]) -> tuple[Array, Array]:
        """Solve up to `LANES` members of `drive`.

        Return a row for each: its terminals' currents, and the 1-norm of its residual, which is
        NaN if the member is not solved.
        """
        count = len(members)
        lanes = [*members, *[members[-1]] * (LANES - count)]
        base, inflow, counts = (np.ascontiguousarray(array[lanes].T) for array in drive[:3])
        currents, leftover = np.empty_like(inflow), np.empty(LANES)
        self._kernel.run(devices, base, inflow, counts, currents, leftover)
        return currents.T[:count], leftover[:count]

    def edges(self, currents: Array) -> Edges:
        """Cut rows of terminal currents into the four edges."""
        return Edges(*np.split(currents, self._bounds, axis=-1))

    def deviation(self, lane: int) -> Array:
        """Return a view of a member's (2, m, n) from the last `solve`."""
        return self._kernel.x[..., lane]

    def has_voltages(self, leftover: Array, span: Array) -> Mask:
        """No node is further off than the leftover current times its resistance to a source."""
        return leftover * self._resistance() <= self._accuracy * span

    def _resistance(self) -> float:
        def of(lines: Lines) -> float:
            layer = lines.layer
            return 1 / layer.terminals.min() + layer.segment.size / layer.least

        return max(of(self._wiring.word), of(self._wiring.bit))


def _wires(lines: Lines, layer: Layer) -> tuple[float, Array | None, Array, Array, Array]:
    """An ideal line that no source pins has one voltage, and only its net current counts."""
    lumped = (layer.ideal & ~lines.pinned).astype(np.float64)
    return float(layer.segment.max()) or 1.0, layer.each, layer.start, layer.end, lumped
