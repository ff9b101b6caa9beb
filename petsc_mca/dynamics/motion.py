"""The differential equations: each state as a share of its range, and after them the energy."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.circuit.sources import Edges
from petsc_mca.circuit.waveform import Waveform
from petsc_mca.devices.protocol import Device
from petsc_mca.devices.states import States
from petsc_mca.dynamics.follower import Follower, Instant
from petsc_mca.errors import ConvergenceError
from petsc_mca.grid.collective import together

# A state this near an end of its range moves no nearer. Creeping on would take an explicit method
# thousands of steps, each as short as the switching itself.
_AT_END = 1e-6
_FASTEST = 1e12  # ranges in one interval's time: anything faster is instantaneous
_ENERGY_SLACK = 300  # the energy's tolerance over a state's
_FIRST_MOVE = 0.05  # of its range, by the fastest state in an interval's first step
_DIFFERENCE = 1e-7


class Motion:
    """`y` holds this rank's unknowns; the energy is on the first rank. Methods are collective."""

    def __init__(self, follower: Follower, states: States, waveform: Waveform) -> None:
        self._follower, self._states, self._waveform = follower, states, waveform
        slab = self._slab = follower.slab
        self._span, self._cells = states.high - states.low, len(slab.rows) * slab.n
        with together(slab.comm):
            self._initial = states.initial(slab.own)
        self._start = ((self._initial - states.low) / self._span).ravel()
        self.y = np.append(self._start, [0.0] if slab.comm.rank == 0 else [])
        self.energy, self._energy_unit, self._most_power = 0.0, 1.0, 0.0
        self._fastest = math.inf
        self._interval, self._last = 0, (self._start, waveform.sources.member(0))
        self._instant: Instant | None = None
        self._at_ends = np.zeros((2, self._cells), dtype=bool)
        self.settle()

    def state(self, y: Array) -> Array:
        """Return this rank's states. One that has not moved keeps its every bit."""
        moved = (y[: self._cells].clip(0.0, 1.0) - self._start).reshape(self._initial.shape)
        return (self._initial + self._span * moved).clip(self._states.low, self._states.high)

    def instant(self, y: Array, sources: Edges) -> Instant:
        """Solve the circuit, unless that has just been done."""
        shares, (last, before) = y[: self._cells].clip(0.0, 1.0), self._last
        is_new = not (np.array_equal(shares, last) and all(map(np.array_equal, sources, before)))
        if self._slab.max(is_new)[0] or self._instant is None:
            self._instant = self._follower.at(self._device(y), sources)
            self._last = shares, sources
        return self._instant

    def begin(self, k: int) -> float:
        """Turn to the interval after corner `k`, and return the length of a first step."""
        times, sources = self._waveform
        self._interval, length = k, float(times[k + 1] - times[k])
        self._fastest = _FASTEST / max(length, 1e-100)
        here = self.instant(self.y, sources.member(k))
        self._most_power = max(self._most_power, here.power)
        if self._most_power == 0:
            with suppress(ConvergenceError):  # the steps will meet it at its own time
                there = self._follower.at(self._device(self.y), sources.member(k + 1))
                self._most_power = there.power
        self._energy_unit = _ENERGY_SLACK * length * self._most_power or 1.0
        speed = self._slab.max(np.abs(self._held(here.rates)).max(initial=0.0))[0]
        return length if speed * length <= _FIRST_MOVE else _FIRST_MOVE / speed

    def end(self) -> None:
        """Book the energy of the interval."""
        self.energy += (
            self._energy_unit * self._slab.sum(np.array([self.y[self._cells :].sum()]))[0]
        )
        self.y[self._cells :] = 0.0

    def derivative(self, elapsed: float, y: Array, out: Array) -> None:
        """Set `out` to the rate of `y`, so many seconds into the interval."""
        instant = self.instant(y, self._waveform.between(self._interval, elapsed))
        out[: self._cells] = self._held(instant.rates)
        out[self._cells :] = instant.power / self._energy_unit

    def diagonal(self, elapsed: float, y: Array, out: Array) -> None:
        """Set `out` to each rate's derivative by its own state, at a fixed voltage on its cell."""
        instant = self.instant(y, self._waveform.between(self._interval, elapsed))
        step = np.where(y < 0.5, _DIFFERENCE, -_DIFFERENCE)
        moved = self._follower.rates(self._device(y.clip(0.0, 1.0) + step), instant.across)
        out[: self._cells] = (self._held(moved) - self._held(instant.rates)) / step[: self._cells]
        out[self._cells :] = 0.0

    def settle(self) -> bool:
        """After a step: put the states back in their range, and tell whether the equations changed.

        Within a step, a state may run past an end, so that its rate has no jump there.
        """
        shares = self.y[: self._cells]
        at_ends = np.array([shares <= _AT_END, shares >= 1 - _AT_END])
        changed = shares.min(initial=0.0) < 0 or shares.max(initial=1.0) > 1
        changed = changed or not np.array_equal(at_ends, self._at_ends)
        shares.clip(0.0, 1.0, out=shares)
        self._at_ends = at_ends
        return bool(self._slab.max(changed)[0])

    def _device(self, y: Array) -> Device:
        with together(self._slab.comm):
            return self._states.holding(self.state(y), self._slab.own)

    def _held(self, rates: Array) -> Array:
        speeds = (rates.ravel() / self._span).clip(-self._fastest, self._fastest)
        lowest, highest = self._at_ends
        speeds[(lowest & (speeds < 0)) | (highest & (speeds > 0))] = 0.0
        return speeds
