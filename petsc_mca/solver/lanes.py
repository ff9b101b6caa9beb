"""Circuits that fit in cache, solved several at a time in the lanes of vector instructions."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.circuit.sources import Edges
from petsc_mca.devices._kernels import Compiled
from petsc_mca.devices.law import Law, side_by_side
from petsc_mca.equations.pieces import Mask
from petsc_mca.equations.tolerance import promised_edges
from petsc_mca.equations.wiring import Lines, Wiring
from petsc_mca.grid.network import Layer, Network
from petsc_mca.grid.relaxation._kernels import LANES, Relaxation

T = TypeVar("T")

_MOST_SWEEPS = 100  # about what one member costs SNES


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
        self._shape, self._bounds = (m, n), (m, 2 * m, 2 * m + n)
        self._loaded: tuple[Sequence[Law], Compiled] | None = None

    def solve(
        self, laws: Sequence[Law], drive: Drive, members: Sequence[int]
    ) -> tuple[Array, Array]:
        """Solve up to `LANES` members of `drive`, with one of `laws` for all or for each.

        Return a row for each: its terminals' currents, and the 1-norm of its residual, which is
        NaN if the member is not solved.
        """
        count, lanes = len(members), _padded(members)
        base, inflow, counts = (np.ascontiguousarray(array[lanes].T) for array in drive[:3])
        currents, (leftover, widest) = np.empty_like(inflow), np.empty((2, LANES))
        is_plain = all(law.monotone_reach(0.0) == math.inf for law in laws)
        if not (is_plain or _are_monotone(laws, drive.span[lanes]).any()):
            return currents.T[:count], np.full(count, np.nan)
        self._kernel.run(self._devices(laws), base, inflow, counts, currents, leftover, widest)
        if not is_plain:
            # The bound compares the voltages found with the true ones, which lie within the span.
            met = np.where(np.isnan(leftover), 0.0, np.maximum(drive.span[lanes], widest))
            leftover[~_are_monotone(laws, met)] = np.nan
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

    def _devices(self, laws: Sequence[Law]) -> Compiled:
        if self._loaded is None or self._loaded[0] is not laws:
            kernel = side_by_side(laws if len(laws) == 1 else _padded(laws), self._shape)
            self._loaded = laws, kernel
        return self._loaded[1]

    def _resistance(self) -> float:
        def of(lines: Lines) -> float:
            layer = lines.layer
            return 1 / layer.terminals.min() + layer.segment.size / layer.least

        return max(of(self._wiring.word), of(self._wiring.bit))


def _padded(items: Sequence[T]) -> list[T]:
    return [*items, *[items[-1]] * (LANES - len(items))]


def _are_monotone(laws: Sequence[Law], volts: Array) -> Mask:
    """Tell for each lane whether its devices' currents do not fall up to its `volts`."""
    wanted = float(volts.max())
    return volts <= _padded([law.monotone_reach(wanted) for law in laws])


def _wires(lines: Lines, layer: Layer) -> tuple[float, Array | None, Array, Array, Array]:
    """An ideal line that no source pins has one voltage, and only its net current counts."""
    lumped = (layer.ideal & ~lines.pinned).astype(np.float64)
    return float(layer.segment.max()) or 1.0, layer.each, layer.start, layer.end, lumped
