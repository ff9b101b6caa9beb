"""What happens to a state at the two ends of its range. States are shares of that range."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.devices.states import States
from petsc_mca.dynamics.follower import Follower

_ROUNDING = float(np.finfo(np.float64).eps)
# A distance from a sticky end is of use if it has this many roundings, and is above the second.
_ROUNDINGS, _NEAREST = 2e4, 1e-30
_INSIDE, _VANISHING = 1e-3, 1e-6  # a rate vanishes at an end if it is this share of that inside
_GONE = 5e-5  # a state that is so far from an end has left it


class Sticky(NamedTuple):
    """The ends where the rate vanishes whichever way it points, as with Joglekar's window.

    A state needs as long to come back from there as it took to go, so its distance counts.
    """

    low: bool = False
    high: bool = False

    @classmethod
    def of(cls, follower: Follower, states: States, volts: float) -> Sticky:
        """Try a user's rate at voltages up to `volts`, which it may not stand. Collective."""

        def inward_rates(state: float, sign: float) -> Array:
            follower.state.fill(state)
            tried = volts * np.array([-1.0, -0.3, 0.3, 1.0])
            return sign * np.array([follower.rates(np.full(follower.slab.shape, v)) for v in tried])

        def is_sticky(end: float, other: float) -> bool:
            sign = np.sign(other - end)
            at, inside = inward_rates(end, sign), inward_rates(end + _INSIDE * (other - end), sign)
            vanishes = (inside > 0) & (np.abs(at) <= _VANISHING * inside)
            return follower.slab.anywhere(vanishes.any())

        if states.is_own:
            with suppress(Exception):  # on all ranks together
                return cls(is_sticky(states.low, states.high), is_sticky(states.high, states.low))
        return cls()


class Ends:
    """Holds a state that is `near` an end from moving nearer, on this rank.

    Creeping on would take an explicit method thousands of steps, each as short as the switching
    itself. At a sticky end, a state is held only where its distance runs out of digits.
    """

    def __init__(self, states: States, sticky: Sticky, near: float, cells: int) -> None:
        span = states.high - states.low
        self.rounding = (
            _ROUNDING * abs(states.low) / span,
            _ROUNDING * max(abs(states.high) / span, 1),
        )
        self._low, self._high = (
            max(_ROUNDINGS * rounding, _NEAREST) if is_sticky else near
            for rounding, is_sticky in zip(self.rounding, sticky, strict=True)
        )
        self._sticky, self.any_sticky = sticky, any(sticky)
        self._lost_low, self._lost_high = np.zeros((2, cells), bool)
        self.held = np.zeros(cells)
        """-1 for each state that is held at its lower end, and 1 at its upper end."""
        self.any_held = False
        self.has_lost_state_left = False
        """A state has come back from nearer a sticky end than its distance can be kept."""

    def settle(self, shares: Array) -> bool:
        """After a step: put the states back in range, and tell whether the equations changed.

        Within a step, a state may run past an end, so that its rate has no jump there.
        """
        lowest, highest = shares.min(initial=0.5), shares.max(initial=0.5)
        was_held, self.any_held = self.any_held, lowest <= self._low or highest >= 1 - self._high
        if not (was_held or self.any_held or self.any_sticky):
            return False
        at_low, at_high = shares <= self._low, shares >= 1 - self._high
        before, self.held = self.held, np.subtract(at_high, at_low, dtype=np.float64)
        if is_outside := lowest < 0 or highest > 1:
            shares.clip(0.0, 1.0, out=shares)
        if self.any_sticky:
            self._lost_low |= at_low & self._sticky.low
            self._lost_high |= at_high & self._sticky.high
            gone = (self._lost_low & (shares > _GONE)) | (self._lost_high & (shares < 1 - _GONE))
            self.has_lost_state_left |= bool(gone.any())
        return bool(is_outside or (before != self.held).any())

    def sticky_distance(self, one: Array, other: Array) -> Array:
        """Return how far each state stays from a sticky end, from `one` value to the `other`."""
        low = np.minimum(one, other) if self._sticky.low else 1.0
        high = 1 - np.maximum(one, other) if self._sticky.high else 1.0
        return np.maximum(np.minimum(low, high), 0.0)
