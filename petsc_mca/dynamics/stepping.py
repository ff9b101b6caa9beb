"""From one corner of a waveform to the next, in steps that TS takes and the referee checks."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from petsc_mca.dynamics.integrator import MOST_REJECTIONS, Integrator
from petsc_mca.dynamics.methods import Method, Tolerances
from petsc_mca.dynamics.motion import Motion
from petsc_mca.dynamics.referee import Referee, Verdict
from petsc_mca.errors import ConvergenceError
from petsc_mca.grid.collective import raise_on_all
from petsc_mca.runtime.interrupts import take_interrupt
from petsc_mca.runtime.petsc import PETSc

_Reason = PETSc.TS.ConvergedReason
_FOR_STIFF = "bdf"
# The others take their estimate from earlier steps, and so leave a corner's first unchecked.
_SELF_STARTING, _UNCHECKED_SHARE = ("rk", "rosw", "arkimex"), 1e-3
# An interval below this share of its start is timed from 0, or the clock would round its steps.
_BRIEF = 1e-6
# The default method changes after so many more steps that call for it than do not. An explicit
# step does if it is stiff, or a quarter as much if no state moves many times its allowed error.
_PATIENCE, _CREEPING, _CREEPING_WEIGHT = 5.0, 30.0, 0.25
_WORTH_CHANGING = 30  # steps that are left
_STALL_STEPS, _STALL_SHARE = 5000, 1e-2  # of the time that is left


class Stepper:
    """Advances `motion.y` in place. Methods are collective, and need the options in place.

    `report` gets the share of the interval that is done, after each step.
    """

    def __init__(
        self,
        motion: Motion,
        referee: Referee,
        method: Method,
        tolerances: Tolerances,
        report: Callable[[float], None],
    ) -> None:
        self._motion, self._referee, self._method = motion, referee, method
        self._tolerances, self._report = tolerances, report
        comm: Any = motion.slab.comm
        self._y = PETSc.Vec().createWithArray(motion.y, (motion.y.size, None), comm=comm)
        self._integrators: dict[str, Integrator] = {}
        self._name, self._given_step = method.name, 0.0
        self._time = self._energy = self._next_step = self._unease = 0.0  # after the last good step
        self._rejections = self.steps = 0
        self._creeping_since = 0, 0.0

    def prepare(self) -> None:
        """Have TS read its options, even if nothing is going to move."""
        ts = self._integrator().ts
        self._given_step = ts.getTimeStep() if self._method.has_step else 0.0

    def advance(self, start: float, stop: float, first_step: float) -> None:
        origin = start if stop - start < _BRIEF * abs(start) else 0.0
        self._name, self._time = self._method.name, start - origin
        self._energy = self._unease = 0.0
        first_step *= 1.0 if self._name in _SELF_STARTING else _UNCHECKED_SHARE
        self._next_step = self._given_step or first_step
        self._referee.begin()
        for known in self._integrators.values():
            known.damping = None
        while self._time < stop - origin:  # again after each rejection, and each change of method
            integrator = self._integrator()
            integrator.start = start - origin
            self._run(integrator.ts, stop - origin)
            if (failure := integrator.failure) is not None:
                is_ours = isinstance(failure, ConvergenceError)
                raise at_time(origin + integrator.time, failure) if is_ours else failure
            reason = integrator.ts.getConvergedReason()
            if reason == _Reason.CONVERGED_TIME:
                break
            if reason != _Reason.CONVERGED_USER:
                raise at_time(origin + self._time, _in_words(reason))

    def destroy(self) -> None:
        for integrator in self._integrators.values():
            integrator.destroy()
        self._y.destroy()

    def _integrator(self) -> Integrator:
        if (name := self._name) not in self._integrators:
            self._integrators[name] = Integrator(
                name, self._motion, self._y, self._tolerances, self._after_step
            )
        return self._integrators[name]

    def _run(self, ts: PETSc.TS, stop: float) -> None:
        ts.setTime(self._time)
        ts.setMaxTime(stop)
        ts.setTimeStep(min(self._next_step, stop - self._time))
        ts.setStepNumber(self.steps)
        self._y.stateIncrease()
        ts.restartStep()  # the last derivative may be that before a corner
        ts.solve(self._y)

    def _after_step(self) -> None:
        motion, integrator = self._motion, self._integrator()
        ts, time = integrator.ts, integrator.time
        raise_on_all(motion.slab.comm, take_interrupt())
        if not math.isfinite(self._y.norm(PETSc.NormType.NORM_1)):
            raise ConvergenceError("the time stepper met a value that is not finite")
        step = time - self._time
        if step < _BRIEF * abs(time):
            step = integrator.tried_step
        end, verdict = motion.at(time - integrator.start, motion.shares), Verdict(True, math.inf)
        if not self._method.is_fixed:
            verdict = self._referee.judge(end, step, self._energy, integrator.damping)
        integrator.fade_damping()
        if not verdict.is_accepted:
            self._go_back(ts, step * verdict.factor)
            return
        self._time, self._energy, self._rejections = time, float(motion.y[-1]), 0
        self._next_step = min(ts.getTimeStep(), step * verdict.factor)
        self.steps += 1
        self._referee.rest(step)
        if motion.arrive(end):
            self._y.stateIncrease()
            ts.restartStep()
        if time < ts.getMaxTime():
            ts.setTimeStep(self._next_step)
            if self._name == "eimex":  # which would pass the corner
                ts.setTimeStep(min(self._next_step, ts.getMaxTime() - time))
            if self._method.may_switch and ts.getConvergedReason() == 0:
                self._consider_change(ts, verdict, step)
        self._report(end.elapsed / motion.length)

    def _go_back(self, ts: PETSc.TS, shorter: float) -> None:
        self._rejections += 1
        if self._rejections > MOST_REJECTIONS:
            raise ConvergenceError("the time stepper found no step that is accurate")
        self._motion.shares[:], self._motion.y[-1] = self._motion.here.shares, self._energy
        self._next_step = shorter
        ts.setConvergedReason(_Reason.CONVERGED_USER)

    def _consider_change(self, ts: PETSc.TS, verdict: Verdict, step: float) -> None:
        creeps = verdict.progress < _CREEPING
        if self._name == _FOR_STIFF:
            calls_for_it = -1.0 if verdict.is_stiff or creeps else 1.0
        elif verdict.is_stiff:
            calls_for_it = 1.0
        else:
            calls_for_it = _CREEPING_WEIGHT if creeps else -_CREEPING_WEIGHT
        self._watch_for_stall(creeps and self._name == _FOR_STIFF, ts.getMaxTime())
        self._unease = max(self._unease + calls_for_it, 0.0)
        if self._unease >= _PATIENCE and ts.getMaxTime() - self._time > _WORTH_CHANGING * step:
            self._name = self._method.name if self._name == _FOR_STIFF else _FOR_STIFF
            self._unease = 0.0
            ts.setConvergedReason(_Reason.CONVERGED_USER)

    def _watch_for_stall(self, creeps: bool, stop: float) -> None:
        steps, time = self._creeping_since
        if creeps and self.steps - steps < _STALL_STEPS:
            return
        if creeps and self._time - time < _STALL_SHARE * (stop - self._time):
            raise ConvergenceError(
                f"the time stepper has stalled: {_STALL_STEPS:,} steps have hardly moved a state "
                "or the time. A rate may jump to and fro; smooth its threshold"
            )
        self._creeping_since = self.steps, self._time


def _in_words(reason: int) -> str:
    names = {value: name for name, value in vars(_Reason).items() if name.isupper()}
    why = "reached its limit of steps" if reason > 0 else "found no step that is accurate"
    return f"the time stepper {why} (TS {names.get(reason, reason)})"


def at_time(time: float, cause: object) -> ConvergenceError:
    return ConvergenceError(f"at {time:.9g} s, {cause}")
