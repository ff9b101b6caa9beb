"""Source voltages that change with time, in straight lines from corner to corner."""

from __future__ import annotations

import warnings
from typing import NamedTuple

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
from petsc_mca.circuit.sources import Edges
from petsc_mca.devices.protocol import Shape
from petsc_mca.errors import CrossbarWarning, InputError

_WIDTH_ERROR = 1e-4  # as for the states


class Waveform(NamedTuple):
    """(k,) seconds, and the sources with a row for each. A time that is repeated is a step."""

    times: Array
    sources: Edges

    def between(self, k: int, elapsed: float) -> Edges:
        """Return the sources so many seconds after corner `k`, on the way to the next."""
        share = elapsed / (self.times[k + 1] - self.times[k])
        if not 1e-12 < share < 1 - 1e-12:
            return self.sources.member(k + int(share > 0.5))
        return Edges(*(edge[k] + share * (edge[k + 1] - edge[k]) for edge in self.sources))


def checked_waveform(shape: Shape, times: ArrayLike, *sources: ArrayLike) -> Waveform:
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
    for name, given, lines in zip(
        Edges._fields, sources, np.repeat(shape, 2).tolist(), strict=True
    ):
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


def pulse_train(width: float, edge: float, pause: float, count: int) -> tuple[Array, Array]:
    """Return the corners of `count` trapezoids with tops of `width`, and heights of 0 or 1."""
    top, rest = number("width", width, POSITIVE), number("pause", pause, NON_NEGATIVE)
    slope = number("edge", edge, NON_NEGATIVE)
    lengths = np.tile([rest, slope, top, slope], whole_number("count", count, 1))
    lengths[0] = 0.0
    times = np.cumsum(lengths)
    if (error := np.abs(times[2::4] - times[1::4] - top).max() / top) > _WIDTH_ERROR:
        message = (
            f"the pauses are so long that rounding changes a pulse's width by {100 * error:.2g}%; "
            "shorten them, or run one pulse at a time"
        )
        warnings.warn(message, CrossbarWarning, stacklevel=2)
    return times, np.tile([0.0, 1.0, 1.0, 0.0], count)
