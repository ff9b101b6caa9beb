"""A second opinion on each step, and an estimate of the error that all steps leave together.

TS's own estimate assumes a smooth rate, and can be a hundred times too small where a voltage
crosses a threshold. So the circuit is also solved in the middle of the step, on the cubic through
its ends. The step's difference from Simpson's rule is then the `defect`. At a kink or a jump, the
true error is below three times the larger of the defect and 15 of TS's estimates.
"""

from __future__ import annotations

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.dynamics.methods import Tolerances
from petsc_mca.dynamics.motion import Motion, Point
from petsc_mca.dynamics.slopes import Nearby
from petsc_mca.equations.pieces import Mask
from petsc_mca.errors import ConvergenceError

# A state is stiff if its slope times the step is below this. The cubic then says nothing of it, and
# its error dies out by itself.
STIFF = -2.0
_NEARLY_STIFF = 0.75 * STIFF  # from here on, a step calls for the implicit method
_NEAR_STICKY = 1e-3  # so near a sticky end the distance counts, and even a stiff state is checked
# Within so many doubts of an end, a current in proportion to the distance may be off by a third of
# the energy's accuracy, or more.
_FEW_DOUBTS = 3e3
_LARGEST_EXPONENT, _LARGEST_DOUBT = 50.0, 1e100  # keep the doubts of a runaway finite
# A step's energy may be off relative to its own, and to these shares of the energy of an average
# interval and of this interval's rough one.
_OF_AVERAGE, _OF_ROUGH = 0.05, 1e-3
# The next try is this share of the step that would just pass, within these factors of the last.
_SAFETY, _LEAST_CUT, _MOST_GROWTH = 0.9, 0.1, 10.0
_EARLIEST_TURN, _LATEST_TURN = 1e-2, 1 - 1e-3  # so that the next try is shorter, but not empty


class Verdict(NamedTuple):
    is_accepted: bool
    factor: float  # of the step, for the next one or for another try
    is_stiff: bool = False  # some state has a slope that an explicit method barely stands
    progress: float = 0.0  # the furthest move of a state, in its allowed errors


class Referee:
    """`doubts` are this rank's states' errors so far, and `energy_doubt` is in joules."""

    def __init__(self, motion: Motion, tolerances: Tolerances, intervals: int) -> None:
        self._motion, self._tolerances, self._intervals = motion, tolerances, intervals
        self.doubts, self.energy_doubt = np.zeros_like(motion.shares), 0.0
        self._slopes: Array | None = None

    def begin(self) -> None:
        """Turn to a new interval."""
        self._slopes = None

    def judge(
        self, end: Point, step: float, energy_before: float, damping: Array | None
    ) -> Verdict:
        """Check the step from `motion.here` to `motion.y`, and book it if it is good. Collective.

        `energy_before` is the last entry of `y` at its start. An implicit method gives the lowest
        slopes that it has met as the `damping`.
        """
        motion, start, ends = self._motion, self._motion.here, self._motion.ends
        before, after = start.shares, motion.shares
        first, last = motion.speeds(start.instant.rates), motion.speeds(end.instant.rates)
        moved, lean, allowed = after - before, step / 8 * (first - last), self._tolerances.defect
        is_stiff = None if damping is None else step * damping < STIFF
        allowances = self._tolerances.noise * np.abs(moved)
        if ends.any_sticky:  # near such an end, the error must be small beside the distance
            distance = ends.sticky_distance(before, after)
            allowances += allowed * np.minimum(4 * distance, 1.0) + 4 * self._rounding(before)
            is_stiff = None if is_stiff is None else is_stiff & (distance > _NEAR_STICKY)
        else:
            allowances += allowed
        if is_stiff is not None:
            lean[is_stiff] = 0.0
        middle = motion.solve(start.elapsed + step / 2, before + 0.5 * moved + lean)
        between = motion.speeds(middle.instant.rates)
        defects = np.abs(moved - step / 6 * (first + 4 * between + last))
        if is_stiff is not None:
            defects[is_stiff] = self._tolerances.step

        energy = motion.energy_unit * (motion.y[-1] - energy_before)
        powers = start.instant.power + 4 * middle.instant.power + end.instant.power
        energy_defect = abs(energy - step / 6 * powers)
        floor = _OF_ROUGH * motion.rough_energy + _OF_AVERAGE * motion.energy / self._intervals
        energy_allowance = self._tolerances.energy * (abs(energy) + floor) + 1e-300

        turn = self._first_turn(step, (first, between, last), allowances, is_stiff)
        misfit, negated_turn, progress = motion.slab.max(
            max((defects / allowances).max(initial=0.0), energy_defect / energy_allowance),
            -turn,
            (np.abs(moved) / allowances).max(initial=0.0),
        )
        if misfit > 1:
            # The error falls with the step's fifth power, but at a kink only with its square.
            return Verdict(False, max(_SAFETY * misfit ** (-1 / 3), _LEAST_CUT))
        if negated_turn > -1:
            return Verdict(False, -negated_turn)
        self.energy_doubt += energy_defect if floor < math.inf else 0.0
        lowest = self._book(end, step, defects, damping) if progress else 0.0
        factor = min(_SAFETY * max(misfit, 1e-10) ** (-1 / 5), _MOST_GROWTH)
        return Verdict(True, factor, lowest < _NEARLY_STIFF, progress)

    def _first_turn(
        self, step: float, speeds: tuple[Array, ...], allowances: Array, is_stiff: Mask | None
    ) -> float:
        """Return the share of the step at which a state may turn round beyond an end; or else 1.

        It should have waited at that end. A step that stops at the turn puts it back there.
        """
        turns = speeds[0] * speeds[2] < 0
        if not turns.any():
            return 1.0
        cells = np.flatnonzero(turns if is_stiff is None else turns & ~is_stiff)
        first, between, last = (speed[cells] * np.sign(speeds[0][cells]) for speed in speeds)
        shares = self._motion.here.shares[cells]
        room = np.where(speeds[0][cells] > 0, 1 - shares, shares)
        advance, retreat = step * np.maximum(first, between), step * np.maximum(-last, -between)
        may_pass = np.minimum(advance - room, retreat) > allowances[cells]
        is_late = between > 0
        before, after = np.where(is_late, between, first), np.where(is_late, last, between)
        places = 0.5 * (is_late + before / (before - after))
        return float(places[may_pass].clip(_EARLIEST_TURN, _LATEST_TURN).min(initial=1.0))

    def _book(self, end: Point, step: float, defects: Array, damping: Array | None) -> float:
        """Let the doubts grow or fade as small errors do. Return the least slope times the step."""
        motion, ends = self._motion, self._motion.ends
        slopes = Nearby(motion, end).slopes()
        mean = slopes if self._slopes is None else 0.5 * (slopes + self._slopes)
        self._slopes, growth = slopes, step * mean
        if damping is not None:
            growth = np.where(step * damping < STIFF, step * damping, growth)
        self.doubts *= np.exp(np.minimum(growth, _LARGEST_EXPONENT))
        self.doubts += defects + self._rounding(end.shares) if ends.any_sticky else defects
        np.minimum(self.doubts, _LARGEST_DOUBT, out=self.doubts)
        return -motion.slab.max(-growth.min(initial=0.0))[0]

    def rest(self, seconds: float) -> None:
        """Book a time in which the ends have held some states. Such a state's error is then its
        distance from the end, once its push would have made up for any lag."""
        motion = self._motion
        if motion.ends.any_held:
            pushes, shares = motion.pushes(motion.here), motion.here.shares
            left = np.maximum(self.doubts - seconds * pushes, np.minimum(shares, 1 - shares))
            np.copyto(self.doubts, left, where=pushes > 0)

    def end(self) -> None:
        """Book what the states' errors may have done to the interval's energy. Collective.

        That counts where a current is in proportion to a state's distance from an end.
        """
        motion, shares = self._motion, self._motion.here.shares
        is_near = np.minimum(shares, 1 - shares) < _FEW_DOUBTS * self.doubts
        if not motion.slab.anywhere(is_near.any()):
            return
        nudged = shares + is_near * np.copysign(self.doubts, 0.5 - shares)
        with suppress(ConvergenceError):  # the steps have not met these states with those sources
            power, other = (motion.solve(motion.loudest, x).instant.power for x in (shares, nudged))
            self.energy_doubt += motion.length * abs(other - power)

    def _rounding(self, shares: Array) -> Array:
        low, high = self._motion.ends.rounding
        return low + high * shares + 1e-300
