"""The differential equations: each state as a share of its range, and after them the energy."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.circuit.waveform import Waveform
from petsc_mca.devices.states import States
from petsc_mca.dynamics import _kernels
from petsc_mca.dynamics.ends import Ends
from petsc_mca.dynamics.follower import Follower, Instant
from petsc_mca.errors import ConvergenceError

_FASTEST = 1e12  # ranges in one interval's time: anything faster is instantaneous
_FIRST_MOVE = 0.05  # of its range, by the fastest state in an interval's first step
_SAME = 1e-15  # two times that differ by this share differ by rounding alone
_NO_VOLTAGE = 1e-7  # of the sources' reach: a few times the error of a solve
_LEAST_POWER = 1e-30  # watts; any less is no scale for the energy


class Point(NamedTuple):
    """The circuit, solved so many seconds into an interval."""

    elapsed: float
    shares: Array  # this rank's states, within their range
    instant: Instant


class Motion:
    """`y` holds this rank's states, and then its copy of the interval's energy in `energy_unit`.

    That unit is the interval's `rough_energy` times `energy_slack`, which so is the energy's
    tolerance over a state's. Methods that solve the circuit are collective.
    """

    def __init__(
        self,
        follower: Follower,
        states: States,
        initial: Array,
        waveform: Waveform,
        ends: Ends,
        energy_slack: float,
    ) -> None:
        self.follower, self.slab, self.ends = follower, follower.slab, ends
        self._states, self._initial, self._waveform = states, initial.ravel(), waveform
        self._span = states.high - states.low
        self._start = ((initial - states.low) / self._span).ravel()
        self.y = np.append(self._start, 0.0)
        self.shares = self.y[:-1]
        self.energy = self.rough_energy = self.length = 0.0
        self.energy_unit, self._energy_slack = 1.0, energy_slack
        self.loudest = 0.0
        """The end of the interval at which the sources give more power, in elapsed seconds."""
        self._is_steady = False
        self._fastest = math.inf
        self.here: Point
        """Where the last step has ended."""
        self._last: Point
        ends.settle(self.shares)

    def state(self, cells: Array | slice = slice(None)) -> Array:
        """Return this rank's states in a row. One that has not moved keeps its every bit."""
        shares, states = self.shares[cells], self._states
        moved = np.minimum(states.low + self._span * shares, states.high)
        return np.where(shares == self._start[cells], self._initial[cells], moved)

    def turn_to(self, corner: int) -> Instant:
        """Solve the circuit at the next corner of the waveform, unless that has just been done."""
        follows_interval, times = self.length > 0, self._waveform.times
        self.length = float(times[min(corner + 1, len(times) - 1)] - times[corner])
        self._is_steady = self.follower.turn_to(corner)
        here = self.here if follows_interval else self.solve(0.0, self.shares)
        self.here = self._last = here._replace(elapsed=0.0)
        return here.instant

    def begin(self, may_skip: bool) -> float | None:
        """Return the length of the interval's first step, or None to skip one with no change."""
        length, power = self.length, self.here.instant.power
        self._fastest = _FASTEST / max(length, 1e-100)
        speeds = self.speeds(self.here.instant.rates)
        speed = self.slab.max(np.abs(speeds).max(initial=0.0))[0]
        self.loudest = 0.0
        if may_skip and self._is_steady and speed == 0:
            self.energy += length * power
            return None
        ends = [self.here.instant]
        if not self._is_steady:
            with suppress(ConvergenceError):  # the steps will meet it at its own time
                ends.append(self.solve(length, self.shares).instant)
                if ends[-1].power <= _LEAST_POWER:  # a state that leaves its end may let it flow
                    moves = (length * self.speeds(ends[-1].rates)).clip(-_FIRST_MOVE, _FIRST_MOVE)
                    if self.slab.anywhere(moves.any()):
                        ends[-1] = self.solve(length, self.shares + moves).instant
        if ends[-1].power > power:
            power, self.loudest = ends[-1].power, length
        self.rough_energy = length * max(power, _LEAST_POWER)
        if not self.slab.anywhere(any(map(self._drives_a_cell, ends))):
            self.rough_energy = math.inf
        is_watched = power > _LEAST_POWER and self.rough_energy < math.inf
        self.energy_unit = self._energy_slack * self.rough_energy if is_watched else 1.0
        return length if speed * length <= _FIRST_MOVE else _FIRST_MOVE / speed

    def end(self) -> None:
        """Book the energy of the interval."""
        self.energy += self.energy_unit * float(self.y[-1])
        self.y[-1] = 0.0

    def arrive(self, point: Point) -> bool:
        """Take `point` for the end of a step, and tell whether the equations have changed."""
        self.here = point
        return self.slab.anywhere(self.ends.settle(self.shares))

    def derivative(self, elapsed: float, y: Array, out: Array) -> None:
        """Set `out` to the rate of `y`, so many seconds into the interval."""
        instant = self.at(elapsed, y[:-1]).instant
        self.speeds(instant.rates, out[:-1])
        out[-1] = instant.power / self.energy_unit

    def at(self, elapsed: float, shares: Array) -> Point:
        """As `solve`, but TS asks again for the ends of its steps."""
        for known in self._last, self.here:
            is_then = abs(known.elapsed - elapsed) <= _SAME * elapsed
            if is_then and not self.slab.anywhere(_kernels.differ(shares, known.shares)):
                return known
        self._last = self.solve(elapsed, shares)
        return self._last

    def solve(self, elapsed: float, shares: Array) -> Point:
        within = self._place(shares)
        share = min(max(elapsed / self.length, 0.0), 1.0) if elapsed else 0.0
        return Point(elapsed, within, self.follower.solve(share))

    def speeds(self, rates: Array, out: Array | None = None) -> Array:
        """Return these rates in ranges a second, and 0 where an end holds the state."""
        return _kernels.speeds(rates, self._span, self._fastest, self.ends.held, out)

    def pushes(self, point: Point) -> Array:
        """Return the speed that each state loses to an end."""
        return np.maximum(self.ends.held * point.instant.rates.ravel() / self._span, 0.0)

    def speeds_with(self, shares: Array, across: Array, bit_lines: Array | None) -> Array:
        """Return the speeds of these states under these voltages."""
        self._place(shares)
        return self.speeds(self.follower.rates(across, bit_lines))

    def _drives_a_cell(self, instant: Instant) -> bool:
        """If not, the power is that of the wires alone, or mere rounding; neither needs care."""
        may_conduct = self.follower.conducting | (self.shares != self._start)
        is_driven = np.abs(instant.across.ravel()) > _NO_VOLTAGE * self._waveform.reach
        return bool((is_driven & (may_conduct | (instant.rates.ravel() != 0))).any())

    def _place(self, shares: Array) -> Array:
        return _kernels.place(shares, self._states.low, self._states.high, self.follower.state)
