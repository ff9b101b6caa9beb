"""Each speed's derivative by its own state: the diagonal of the Jacobian. All is collective."""

from __future__ import annotations

import math

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.dynamics.motion import Motion, Point

_NUDGE = 1e-7  # of the range, for a difference quotient
_WIDE_NUDGE = 1e-5  # for a new solve, which has an error of its own
_LEADING = 0.3  # of the highest speed
_MISLED = 0.2  # Newton's step is, if a cell's root is off by this share of it
_SHARPNESS = 1e-10  # to which a root is bracketed


class Nearby:
    """The speeds of states near those of `point`, without solving the circuit again.

    A state also changes the drop on its own lines. One solve finds that for the fastest cells,
    moved together; or for those that are fastest by the `trend`.
    """

    def __init__(self, motion: Motion, point: Point, trend: Array | None = None) -> None:
        self._motion, self._point = motion, point
        self.speeds = motion.speeds(point.instant.rates)
        self._volts: Array | None = None  # more on each cell, for a whole range of its state
        if motion.follower.has_drops and point.instant.power:
            leads = self._leading(self.speeds)
            if trend is not None:
                leads = np.where(leads, leads, self._leading(trend))
            if motion.slab.anywhere(leads.any()):
                self._volts = self._volts_by_state(leads)

    def change(self, shares: Array, move: Array) -> Array:
        """Return the speeds' change. `shares` are the point's own, but may be out of range."""
        across = self._point.instant.across
        if self._volts is not None:
            across = across + (self._volts * move).reshape(across.shape)
        bit_lines = self._point.instant.bit_lines
        return self._motion.speeds_with(shares + move, across, bit_lines) - self.speeds

    def slopes(self) -> Array:
        """Return the tangents, in 1/s."""
        shares = self._point.shares
        nudge = np.copysign(_NUDGE, 0.5 - shares)
        slopes = self.change(shares, nudge) / nudge
        slopes[np.isnan(slopes)] = 0.0
        return slopes

    def _leading(self, speeds: Array) -> Array:
        """Return the fastest cells' directions, and 0 for the others."""
        sizes = np.abs(speeds)
        highest = self._motion.slab.max(sizes.max(initial=0.0))[0]
        return np.sign(speeds) * (sizes >= _LEADING * highest)

    def _volts_by_state(self, leads: Array) -> Array:
        point, back = self._point, -_WIDE_NUDGE * leads
        back[np.abs(point.shares + back - 0.5) > 0.5] *= -1
        there = self._motion.solve(point.elapsed, point.shares + back).instant
        return (there.across - point.instant.across).ravel() * (back / _WIDE_NUDGE**2)


def newton_slopes(motion: Motion, point: Point, shares: Array, trend: Array, shift: float) -> Array:
    """Return slopes with which Newton's method lands on each cell's root of an implicit stage.

    That is the move `d` after which the speed is ``trend + shift d``. Where a rate has a kink or a
    jump, tangents would leap to and fro. So such a cell gets the secant to its root, or to the
    jump, along which it then slides.
    """
    nearby = Nearby(motion, point, trend)
    slopes, residual = nearby.slopes(), trend - nearby.speeds

    def left_after(move: Array) -> Array:
        """Return the share of the residual."""
        return 1 + (shift * move - nearby.change(shares, move)) / residual

    with np.errstate(all="ignore"):
        near, far = np.zeros_like(slopes), np.clip(-residual / shift, -1.0, 1.0)
        by_tangent = np.nan_to_num(residual / (slopes - shift))
        is_misled = left_after((1 - _MISLED) * by_tangent) < 0
        is_misled |= left_after((1 + _MISLED) * by_tangent) > 0
        is_misled &= np.abs(far) > _SHARPNESS
        if not (widest := motion.slab.max(np.abs(far[is_misled]).max(initial=0.0))[0]):
            return slopes
        is_misled &= left_after(far) < _MISLED  # a rising rate may have no root there
        for _ in range(math.ceil(math.log2(widest / _SHARPNESS))):
            middle = (near + far) / 2
            is_short = left_after(middle) > 0
            near, far = np.where(is_short, middle, near), np.where(is_short, far, middle)
        return np.where(is_misled, shift + residual / far, slopes)
