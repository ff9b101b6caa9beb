"""Circuits of one shape, solved several at a time in the lanes of vector instructions."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.circuit.sources import Edges
from petsc_mca.devices.law import Law, side_by_side
from petsc_mca.equations.layers import Conductances
from petsc_mca.equations.pieces import Mask
from petsc_mca.equations.tolerance import promised_edges
from petsc_mca.equations.wiring import Lines, Wiring
from petsc_mca.grid.network import Layer, Network
from petsc_mca.grid.relaxation._kernels import LANES, MOST_LANES, Relaxation, room

T = TypeVar("T")

_LEAST_SPACING = 8  # of the coarse grid; a finer one saves no sweep


class Drive(NamedTuple):
    """The sources of some members, as `Member` in the kernel's relax.h has them. Each has a row."""

    base: Array
    offset: Array
    counts: Array
    range: Array

    @classmethod
    def of(cls, wiring: Wiring, batch: Edges) -> Drive:
        low, high = wiring.source_range(batch)
        middle = (low + high)[:, None] / 2
        word, bit = wiring.ends.ideal_voltages(batch, middle, middle)
        offset = (np.hstack(batch) - np.hstack([word, word, bit, bit])) * (wiring.terminals > 0)
        counts = promised_edges(wiring, batch)
        parts = np.hstack([word, bit]), offset, counts, np.column_stack([low, high])
        return cls(*(np.ascontiguousarray(part, np.float64) for part in parts))

    def rows(self, members: Sequence[int]) -> Drive:
        return Drive(*(part[members] for part in self))


class Found(NamedTuple):
    """Each has a row for each member. One that is not solved has a `leftover` of NaN."""

    currents: Array  # of all terminals
    leftover: Array  # the residual's 1-norm
    sweeps: Array
    deviations: Array  # (2, m, n) if they were asked for

    @property
    def solved(self) -> Mask:
        return ~np.isnan(self.leftover)


def needed_bytes(m: int, n: int) -> int:
    """Return about the most that a rank's lanes take: with a series cell, and unequal wires."""
    return 8 * MOST_LANES * (room(m, n, 1, coarse_spacing(m, n)) + 2 * m * n)


class Lanes:
    """On one rank. If the ranks have a part of the wires each, `whole` is their network."""

    def __init__(self, wiring: Wiring, accuracy: float, whole: Network | None = None) -> None:
        self._wiring = wiring
        word, bit = (whole.word, whole.bit) if whole else (wiring.word.layer, wiring.bit.layer)
        self._wires = _in_lanes(wiring.word, [word]), _in_lanes(wiring.bit, [bit])
        self.shape = m, n = word.start.size, bit.start.size
        # A line that is pinned to its source takes no correction from its neighbours.
        has_grid = min(m, n) > 1 and not (wiring.word.any_pinned or wiring.bit.any_pinned)
        spacing = coarse_spacing(m, n) if has_grid else 0
        self._kernel = Relaxation(m, n, LANES, accuracy, spacing, wiring.has_floating_lines)

    def solve(
        self,
        laws: Sequence[Law],
        drive: Drive,
        keep: bool = False,
        wires: Sequence[tuple[Conductances, Conductances]] = (),
    ) -> Found:
        """Solve the members of `drive`, with one of `laws` for all. If `keep`, bound voltages too.

        Up to `LANES` members may each have one of `laws`, and word and bit `wires`, of their own.
        """
        (m, n), count = self.shape, len(drive.base)
        currents, report = np.zeros((count, 2 * (m + n))), np.full((count, 3), np.nan)
        deviations = np.empty((count, 2, m, n) if keep else (count, 0))
        leftover, widest, sweeps = report.T
        span = drive.range[:, 1] - drive.range[:, 0]
        if _are_monotone(laws, span).any():
            word, bit = self._wires
            if wires:
                word = _in_lanes(self._wiring.word, [own[0] for own in wires])
                bit = _in_lanes(self._wiring.bit, [own[1] for own in wires])
            devices = (
                laws[0].compiled((m, n)) if len(laws) == 1 else side_by_side(_padded(laws), (m, n))
            )
            self._kernel.run(
                devices, word, bit, drive, currents, report, deviations if keep else None
            )
            # The bound compares the voltages found with the true ones, which lie within the span.
            leftover[~_are_monotone(laws, np.maximum(span, widest))] = np.nan
            currents[:, self._wiring.terminals == 0] = 0.0  # what holds an island is no source
        return Found(currents, leftover, sweeps, deviations)

    def edges(self, currents: Array) -> Edges:
        """Cut rows of terminal currents into the four edges."""
        m, n = self.shape
        return Edges(*np.split(currents, (m, 2 * m, 2 * m + n), axis=-1))


def coarse_spacing(m: int, n: int) -> int:
    """The coarse factors of a larger array would cost more than a quarter of a sweep."""
    return max(_LEAST_SPACING, round(math.sqrt(min(m, n) / 2)))


def _padded(items: Sequence[T]) -> list[T]:
    return [*items, *[items[-1]] * (LANES - len(items))]


def _are_monotone(laws: Sequence[Law], volts: Array) -> Mask:
    """Tell for each member whether its devices' currents do not fall up to its `volts`."""
    wanted = float(volts.max(initial=0.0))
    return volts <= np.array([law.monotone_reach(wanted) for law in laws])


def _in_lanes(
    lines: Lines, layers: Sequence[Layer | Conductances]
) -> tuple[float, Array | None, Array, Array, Array]:
    """An ideal line that no source pins has one voltage, and only its net current counts."""

    def stacked(name: str) -> Array:
        return np.stack(_padded([getattr(layer, name) for layer in layers]), axis=-1)

    each = None if layers[0].each is None else stacked("each")
    lumped = (lines.layer.ideal & ~lines.pinned).astype(np.float64)
    segment = float(lines.layer.segment.max()) or 1.0  # the kernel divides by it, even if unused
    return segment, each, stacked("start"), stacked("end"), lumped
