"""PETSc's TS, from one corner of a waveform to the next."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from petsc_mca.checks import Array
from petsc_mca.dynamics.motion import Motion
from petsc_mca.errors import ConvergenceError, InputError
from petsc_mca.runtime.options import ScopedOptions
from petsc_mca.runtime.petsc import PETSc

# For each step, in shares of the range. Errors add up, and a filament's runaway multiplies them.
_TOLERANCE = "1e-7"
_EXPLICIT, _WITHOUT_ESTIMATE = ("rk", "euler", "ssp"), ("euler", "ssp")
# The others take their estimate from earlier steps, and so leave a corner's first unchecked.
_SELF_STARTING, _UNCHECKED_SHARE = ("rk", "rosw", "arkimex"), 1e-3
_MOST_REJECTIONS = 100
# An interval below this share of its start is timed from 0, or the clock would round its steps.
_BRIEF = 1e-6


def suggest_defaults(options: ScopedOptions) -> None:
    """Call this before the options are put in place."""
    method = options.get("ts_type", "rk")
    tolerance = options.get("ts_rtol", options.get("ts_atol", _TOLERANCE))
    is_fixed = method in _WITHOUT_ESTIMATE or options.get("ts_adapt_type", "") == "none"
    if is_fixed and not _has_step(options):
        raise InputError(
            f"these options leave -ts_type {method} no way to choose its steps; give -ts_dt"
        )
    defaults = {"ts_type": method, "ts_rtol": tolerance, "ts_atol": tolerance}
    if not is_fixed:  # one cell in a million must count in full
        defaults |= {"ts_adapt_type": "basic", "ts_adapt_wnormtype": "infinity"}
    for name, value in (defaults | ({"ts_rk_type": "5dp"} if method == "rk" else {})).items():
        options.suggest(name, value)
    if options.has("ts_time_step") and PETSc.Sys.getVersion() < (3, 25):
        options.suggest("ts_dt", options.get("ts_time_step", ""))


def _has_step(options: ScopedOptions) -> bool:
    return options.has("ts_dt") or options.has("ts_time_step")  # its name from PETSc 3.25 on


class Stepper:
    """Advances `motion.y` in place. Methods are collective, and need the options in place.

    `report` gets the share of the interval that is done, after each step. No exception passes
    through PETSc: the first one stops the run, and is raised after it.
    """

    def __init__(
        self, motion: Motion, comm: Any, options: ScopedOptions, report: Callable[[float], None]
    ) -> None:
        self._motion, self._report = motion, report
        self._failure: BaseException | None = None
        self._origin = self._start = 0.0  # of the TS's clock, and of the interval on that clock
        self._y = PETSc.Vec().createWithArray(motion.y, (motion.y.size, None), comm=comm)
        self._ts = ts = PETSc.TS().create(comm=comm)
        self._owned = [ts, self._y]
        try:
            self._set_up(options)
        except BaseException:
            self.destroy()
            raise

    @property
    def steps(self) -> int:
        return self._ts.getStepNumber()

    def advance(self, start: float, stop: float, first_step: float) -> None:
        ts = self._ts
        first_step *= 1.0 if ts.getType() in _SELF_STARTING else _UNCHECKED_SHARE
        self._origin = start if stop - start < _BRIEF * abs(start) else 0.0
        self._start = start - self._origin
        ts.setTime(self._start)
        ts.setMaxTime(stop - self._origin)
        ts.setTimeStep(min(self._fixed_step or first_step, stop - start))
        self._y.stateIncrease()
        ts.restartStep()  # the last derivative was that before the corner
        ts.solve(self._y)
        if self._failure is not None:
            raise self._failure
        if (reason := ts.getConvergedReason()) != PETSc.TS.ConvergedReason.CONVERGED_TIME:
            names = {
                value: name
                for name, value in vars(PETSc.TS.ConvergedReason).items()
                if name.isupper()
            }
            why = "reached its limit of steps" if reason > 0 else "found no step that is accurate"
            raise self._at(ts.getTime(), f"the time stepper {why} (TS {names.get(reason, reason)})")

    def destroy(self) -> None:
        for owned in self._owned:
            owned.destroy()

    def _set_up(self, options: ScopedOptions) -> None:
        ts = self._ts
        self._owned.append(derivative := self._y.duplicate())
        ts.setRHSFunction(self._derivative, derivative)
        ts.getSNES().setOptionsPrefix("ts_")  # the plain names belong to the circuit's solver
        if options.get("ts_type", "rk") not in _EXPLICIT:
            sizes = self._y.getSizes()
            matrix = PETSc.Mat().createAIJ((sizes, sizes), nnz=(1, 0), comm=ts.getComm())
            self._owned += [matrix, diagonal := self._y.duplicate()]
            matrix.setDiagonal(diagonal)
            ts.setRHSJacobian(self._jacobian, matrix, matrix, args=(diagonal,))
            ts.getSNES().getKSP().setType("preonly")
            ts.getSNES().getKSP().getPC().setType("jacobi")
            ts.setMaxSNESFailures(-1)
        ts.setSolution(self._y)
        ts.setMaxSteps(2**31 - 1)
        ts.setMaxStepRejections(_MOST_REJECTIONS)
        ts.setErrorIfStepFails(False)
        ts.setStepLimits(0.0, 1e300)
        ts.setPostStep(self._after_step)
        ts.setFromOptions()
        ts.setExactFinalTime(PETSc.TS.ExactFinalTime.MATCHSTEP)
        self._fixed_step = ts.getTimeStep() if _has_step(options) else None

    def _guarded(
        self, work: Callable[[float, Array, Array], None], time: float, y: PETSc.Vec, out: PETSc.Vec
    ) -> None:
        if self._failure is None:
            try:
                return work(time - self._start, y.array_r, out.array_w)
            except BaseException as error:  # which all ranks meet together
                self._failure = (
                    self._at(time, error) if isinstance(error, ConvergenceError) else error
                )
        out.array_w[:] = 0.0

    def _derivative(self, ts: PETSc.TS, time: float, y: PETSc.Vec, out: PETSc.Vec) -> None:
        self._guarded(self._motion.derivative, time, y, out)
        out.stateIncrease()

    def _jacobian(
        self,
        ts: PETSc.TS,
        time: float,
        y: PETSc.Vec,
        _: PETSc.Mat,
        matrix: PETSc.Mat,
        diagonal: PETSc.Vec,
    ) -> None:
        self._guarded(self._motion.diagonal, time, y, diagonal)
        matrix.setDiagonal(diagonal)

    def _after_step(self, ts: PETSc.TS) -> None:
        if self._failure is None and not math.isfinite(self._y.norm(PETSc.NormType.NORM_1)):
            self._failure = self._at(
                ts.getTime(), "the time stepper met a value that is not finite"
            )
        if self._failure is not None:
            ts.setConvergedReason(PETSc.TS.ConvergedReason.CONVERGED_USER)
        elif self._motion.settle():
            self._y.stateIncrease()
            ts.restartStep()
        self._report((ts.getTime() - self._start) / (ts.getMaxTime() - self._start))

    def _at(self, time: float, cause: object) -> ConvergenceError:
        return at_time(self._origin + time, cause)


def at_time(time: float, cause: object) -> ConvergenceError:
    return ConvergenceError(f"at {time:.9g} s, {cause}")
