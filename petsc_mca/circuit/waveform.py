"""Source voltages that change with time, in straight lines from corner to corner."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from petsc_mca.checks import (
    FINITE,
    NON_NEGATIVE,
    POSITIVE,
    Array,
    first_true,
    in_full,
    number,
    real_array,
    whole_number,
)
from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.circuit.gated_columns import (
    USUAL_SUPPLY,
    GatedColumns,
    gate_inputs,
    in_place_of_sources,
    refuse_gate_inputs,
)
from petsc_mca.circuit.sources import Edges
from petsc_mca.devices.protocol import Shape
from petsc_mca.errors import CrossbarWarning, InputError
from petsc_mca.room import check_room

_WIDTH_ERROR = 1e-4  # as for the states
_AT_CORNER = 1e-12  # of an interval: an instant this near to a corner takes its very sources
_BYTES_A_PULSE = 250  # its corners, and one cell's results at each


@dataclass(frozen=True, eq=False)
class Waveform:
    """(k,) seconds, and the sources with a row for each. A time that is repeated is a step.

    With (k,) `heights`, each row is to be multiplied by its own. So a train needs one row's memory.
    A gate-driven array has (k, m) `gates`, and its supply at the top.
    """

    times: Array
    sources: Edges
    heights: Array | None = None
    gates: Array | None = None

    @cached_property
    def intervals(self) -> int:
        """How many take some time."""
        return int(np.count_nonzero(np.diff(self.times)))

    def corner(self, k: int) -> Edges:
        """Return the sources at time `k`, or at the last."""
        k = min(k, len(self.times) - 1)
        row = self.sources.member(k)
        return row if self.heights is None else Edges(*(self.heights[k] * edge for edge in row))

    def between(self, k: int, share: float) -> Edges:
        """Return the sources at this share of the way from corner `k` to the next."""
        if not _AT_CORNER < share < 1 - _AT_CORNER:
            return self.corner(k + int(share > 0.5))
        pairs = zip(self.corner(k), self.corner(k + 1), strict=True)
        return Edges(*(before + share * (after - before) for before, after in pairs))

    def rows(self) -> Edges:
        """Return the sources at all times."""
        if self.heights is None:
            return self.sources
        return Edges(*(self.heights[:, None] * edge for edge in self.sources))

    @cached_property
    def range(self) -> tuple[float, float]:
        """The lowest and the highest voltage of any source."""
        edges = self.sources if self.heights is None else self.sources.member(0)
        volts = [float(extreme(edge)) for edge in edges for extreme in (np.min, np.max)]
        heights = [1.0] if self.heights is None else [self.heights.min(), self.heights.max()]
        products = [float(height) * one for height in heights for one in volts]
        return min(products), max(products)

    @property
    def reach(self) -> float:
        """At least the most volts that lie between two sources."""
        return self.range[1] - self.range[0]

    def until(self, time: float) -> Waveform:
        """Return the part up to a time that lies within it."""
        k = int(np.searchsorted(self.times, time)) - 1
        share = (time - self.times[k]) / (self.times[k + 1] - self.times[k])

        def cut(values: Array) -> Array:
            last = values[k] + share * (values[k + 1] - values[k])
            return np.concatenate([values[: k + 1], [last]])

        times = np.append(self.times[: k + 1], time)
        gates = None if self.gates is None else self.gates[: k + 2]
        if self.heights is None:
            return Waveform(times, Edges(*map(cut, self.sources)), gates=gates)
        sources = Edges(*(edge[: k + 2] for edge in self.sources))
        return Waveform(times, sources, cut(self.heights), gates)


def waveform_of(
    array: Crossbar | GatedColumns,
    times: ArrayLike,
    sources: tuple[ArrayLike, ...],
    gates: ArrayLike | None,
    voltage: ArrayLike | None,
) -> Waveform:
    """Check the arguments of `transient`."""
    if isinstance(array, GatedColumns):
        return _gate_waveform(array.shape, times, *in_place_of_sources(sources, gates, voltage))
    refuse_gate_inputs(gates, voltage)
    return checked_waveform(array.shape, times, *sources)


def checked_waveform(
    shape: Shape, times: ArrayLike, *sources: ArrayLike, names: Sequence[str] = Edges._fields
) -> Waveform:
    """Check the times and the four edges' sources, each constant or with a row for each time."""
    corners = real_array("times", times)
    if corners.ndim != 1 or len(corners) < 2:
        raise InputError(
            f"times has shape {corners.shape}; it must list a start, an end and any corners"
        )
    FINITE.check("times", corners)
    if fall := first_true(np.diff(corners) < 0):
        k = fall[0] + 1
        raise InputError(f"times must not fall, but times[{k}] is {in_full(corners[k])} s")
    edges, count = [], len(corners)
    for name, given, lines in zip(names, sources, np.repeat(shape, 2).tolist(), strict=True):
        volts = real_array(name, given)
        if volts.shape not in ((), (lines,), (count, 1), (count, lines)):
            raise InputError(
                f"{name} has shape {volts.shape}. A constant source is one voltage or ({lines},). "
                f"One with a row for each time is ({count}, {lines}), or ({count}, 1) for all "
                "lines alike"
            )
        FINITE.check(name, volts)
        edges.append(np.broadcast_to(volts, (count, lines)))
    return Waveform(corners, Edges(*edges))


def _gate_waveform(
    shape: Shape,
    times: ArrayLike,
    gates: ArrayLike | None,
    voltage: ArrayLike | None,
    bottom: ArrayLike,
) -> Waveform:
    """Likewise for a gate-driven array."""
    supply = USUAL_SUPPLY if voltage is None else voltage
    names = "left", "right", "voltage", "bottom"
    waveform = checked_waveform(shape, times, 0.0, 0.0, supply, bottom, names=names)
    patterns, whole = gate_inputs(shape, gates, 0.0).gates, (len(waveform.times), shape[0])
    if patterns.shape not in (whole, whole[1:]):
        raise InputError(
            f"gates has shape {patterns.shape}; it must be {whole[1:]}, or {whole} for each time"
        )
    patterns = np.broadcast_to(patterns, whole)
    is_live = (waveform.sources.top != waveform.sources.bottom).any(axis=1)
    switches = (patterns[1:] != patterns[:-1]).any(axis=1) & (np.diff(waveform.times) > 0)
    if found := first_true(switches & (is_live[1:] | is_live[:-1])):
        raise InputError(
            f"gates change between times[{found[0]}] and times[{found[0] + 1}], while the cells "
            "have a voltage. A gate is 0 or 1, so repeat the time at which it switches"
        )
    return replace(waveform, gates=patterns)


def scaled_waveform(times: Array, heights: Array, sources: Edges) -> Waveform:
    """Return the waveform whose sources are `heights` times the same voltages."""
    rows = (np.broadcast_to(edge, (len(times), edge.size)) for edge in sources)
    return Waveform(times, Edges(*rows), heights)


def pulse_train(width: float, edge: float, pause: float, count: int) -> tuple[Array, Array]:
    """Return the corners of `count` trapezoids with tops of `width`, and heights of 0 or 1."""
    top, rest = number("width", width, POSITIVE), number("pause", pause, NON_NEGATIVE)
    slope = number("edge", edge, NON_NEGATIVE)
    count = whole_number("count", count, 1)
    check_room(_BYTES_A_PULSE * count, f"a train of {count:,} pulses", "run it in parts")
    lengths = np.tile([rest, slope, top, slope], count)
    lengths[0] = 0.0
    times = np.cumsum(lengths)
    if (error := np.abs(times[2::4] - times[1::4] - top).max() / top) > _WIDTH_ERROR:
        message = (
            f"the pauses are so long that rounding changes a pulse's width by {100 * error:.2g}%; "
            "shorten them, or run one pulse at a time"
        )
        warnings.warn(message, CrossbarWarning, stacklevel=2)
    return times, np.tile([0.0, 1.0, 1.0, 0.0], count)
