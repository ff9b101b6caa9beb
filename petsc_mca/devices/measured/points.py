"""The points of one branch, and their noise.

Voltages and currents here have the branch's polarity taken out, so both should be positive.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from petsc_mca.checks import Array

DENSE = 20
"""A branch of more points is so fine that a lone reading off its course is a spike."""

TINY = 1e-300
"""Keeps a divisor, or a logarithm's argument, above 0."""

_FEWEST = 7  # points that tell anything of their noise
_MOST = 200  # of their residuals that are looked at
# The two parts of the noise are fitted by trying each pair of these.
_SHARES = np.append(0.0, np.geomspace(1e-4, 0.4, 16))
_FLOORS = np.geomspace(1e-3, 2.2, 24)  # of the largest residual near 0 V, where a floor shows
_NORMAL = 1.15  # a normal deviation, in scales of the Student's t that fits it best


class Noise(NamedTuple):
    """A reading's standard deviation has a part in amperes, and one in shares of the current.

    Most decisions in this folder take what is within three deviations for noise.
    """

    floor: float
    share: float

    def at(self, currents: Array | float) -> Array:
        return np.hypot(self.floor, self.share * currents)

    @classmethod
    def of(cls, voltages: Array, currents: Array) -> Noise:
        """Fit both by the likelihood of Student's t, which a switch or a spike does not move."""
        if len(currents) < _FEWEST:
            return cls(0.0, 0.0)
        sizes, own = np.abs(currents) + TINY, currents - np.median(currents[:3])  # less an offset
        # Each residual has four points, whose noise it takes in the proportions 1 : 9 : 9 : 1.
        level = np.sqrt(np.convolve(own**2, [0.05, 0.45, 0.45, 0.05], "valid"))
        residuals = _roughness(voltages, currents)
        # A steep curve is smooth in its logarithm.
        is_positive = np.convolve(currents > 0, np.ones(4), "valid") == 4
        of_logarithm = np.sqrt(sizes[1:-2] * sizes[2:-1]) * _roughness(voltages, np.log(sizes))
        residuals = np.where(is_positive, np.minimum(residuals, of_logarithm), residuals)
        floors = _FLOORS * max(residuals[: np.clip(len(residuals) // 8, 3, 8)].max(), 1e-100)
        step = 1 + len(level) // _MOST
        scales = np.hypot(floors[:, None, None], _SHARES[:, None] * level[::step])
        # Minus the logarithm of the likelihood, with three degrees of freedom.
        costs = np.log(scales) + 2 * np.log1p((residuals[::step] / scales) ** 2 / 3)
        floor, share = np.unravel_index(np.argmin(costs.sum(axis=-1)), costs.shape[:2])
        return cls(_NORMAL * floors[floor], _NORMAL * _SHARES[share])


def _roughness(voltages: Array, values: Array) -> Array:
    """Return third differences, which have the deviation of the noise on the values."""
    steps = np.abs(np.diff(voltages)) + TINY
    before = steps[1:] / (steps[1:] + steps[:-1])
    off_chord = values[1:-1] - before * values[:-2] - (1 - before) * values[2:]
    return np.abs(np.diff(off_chord)) / np.sqrt(5)  # the norm of (1, 3, 3, 1) / 2


@dataclass(frozen=True)
class Points:
    """In the order of rising voltage. `changes` say in words what was done to them."""

    voltages: Array
    currents: Array
    polarity: int
    noise: Noise
    changes: tuple[str, ...] = ()
    has_reset: bool = False  # beyond the last

    def __len__(self) -> int:
        return len(self.voltages)

    def only(self, kept: NDArray[np.bool_] | slice, why: str | None = None) -> Points:
        """Return these points, and note `why` if that leaves any out."""
        fewer = replace(self, voltages=self.voltages[kept], currents=self.currents[kept])
        return fewer.noting(why) if why and len(fewer) < len(self) else fewer

    def noting(self, change: str) -> Points:
        return replace(self, changes=(*self.changes, change))

    def at(self, point: int) -> str:
        """Spell a point's voltage."""
        return f"{self.polarity * self.voltages[point]:.3g} V"

    @property
    def has_signal(self) -> bool:
        """Whether the current rises throughout, or its mean stands clear of the noise."""
        if self.currents[-1] > 0 and np.all(np.diff(self.currents) > 0):
            return True
        return bool(self.currents.sum() > 4 * self.noise.floor * np.sqrt(len(self)))


def running_median(values: Array) -> Array:
    """Return them without their spikes. Those that only rise come back unchanged."""
    from scipy.ndimage import median_filter

    return median_filter(values, 5 if len(values) > DENSE else 3, mode="nearest")
