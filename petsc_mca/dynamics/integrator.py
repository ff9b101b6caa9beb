"""One of PETSc's TS objects, explicit or implicit, with its callbacks."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.dynamics.methods import EXPLICIT, Tolerances
from petsc_mca.dynamics.motion import Motion
from petsc_mca.dynamics.slopes import Nearby, newton_slopes
from petsc_mca.runtime.petsc import PETSc

MOST_REJECTIONS = 100  # of one step
_LINEARLY_IMPLICIT = ("rosw", "eimex")
# Cells that slide along a jump together make Newton's method overshoot, so later steps are short.
_FULL_NEWTON_STEPS, _MOST_NEWTON_STEPS, _CAUTION = 4, 24, 2.0
_FADING = 0.1  # the share of the `damping` that outlasts a step
_LAST_NEWTON_STEP = 0.3  # of the tolerance


class Integrator:
    """`ts` advances the vector `y`. Methods are collective, and need the options in place.

    No exception passes through PETSc: the first one is kept as the `failure`, and from then on
    nothing moves.
    """

    def __init__(
        self,
        name: str,
        motion: Motion,
        y: PETSc.Vec,
        tolerances: Tolerances,
        after_step: Callable[[], None],
    ) -> None:
        self._name, self._motion, self._tolerance = name, motion, tolerances.step
        self._after_step, self._caution = after_step, 1.0
        self.failure: BaseException | None = None
        self.start = 0.0
        """Of the interval, on the clock of `ts`."""
        self.time = self.tried_step = 0.0
        """Of the last evaluation."""
        self.damping: Array | None = None
        """The lowest slopes that an implicit method has met of late."""
        self.ts = ts = PETSc.TS().create(comm=y.getComm())
        self._owned = [ts]
        try:
            self._set_up(y, tolerances)
        except BaseException:
            self.destroy()
            raise

    def fade_damping(self) -> None:
        """After a step. A sliding state shows its stiffness only on one side of its jump."""
        if self.damping is not None:
            self.damping = _FADING * self.damping

    def destroy(self) -> None:
        for owned in self._owned:
            owned.destroy()

    def _set_up(self, y: PETSc.Vec, tolerances: Tolerances) -> None:
        ts = self.ts
        self._owned.append(result := y.duplicate())
        ts.setType(self._name)
        if self._name in EXPLICIT:
            ts.setRHSFunction(self._derivative, result)
        else:
            self._make_implicit(y, result)
        ts.setSolution(y)
        ts.setMaxSteps(2**31 - 1)
        ts.setMaxStepRejections(MOST_REJECTIONS)
        ts.setErrorIfStepFails(False)
        ts.setStepLimits(0.0, 1e300)
        ts.setPostStep(self._post_step)
        ts.getSNES().setOptionsPrefix("ts_")  # the plain names belong to the circuit's solver
        ts.setFromOptions()
        ts.setTolerances(rtol=tolerances.rtol, atol=tolerances.atol)
        ts.setExactFinalTime(PETSc.TS.ExactFinalTime.MATCHSTEP)

    def _make_implicit(self, y: PETSc.Vec, result: PETSc.Vec) -> None:
        """`rosw` and `arkimex` would take a right-hand side for not stiff."""
        ts, sizes = self.ts, y.getSizes()
        matrix = PETSc.Mat().createAIJ((sizes, sizes), nnz=(1, 0), comm=ts.getComm())
        self._owned += [matrix, diagonal := y.duplicate()]
        matrix.setDiagonal(diagonal)
        ts.setIFunction(self._residual, result)
        ts.setIJacobian(self._jacobian, matrix, matrix, args=(diagonal,))
        ts.setMaxSNESFailures(-1)
        snes = ts.getSNES()
        snes.getKSP().setType("preonly")
        snes.getKSP().getPC().setType("jacobi")
        if self._name not in _LINEARLY_IMPLICIT:
            snes.setConvergenceTest(self._has_converged)

    def _guarded(self, work: Callable[..., None], time: float, *arguments: Any) -> bool:
        if self.failure is None:
            self.time, self.tried_step = time, self.ts.getTimeStep()
            try:
                work(time - self.start, *arguments)
            except BaseException as error:  # which all ranks meet together
                self.failure = error
        return self.failure is None

    def _derivative(self, ts: PETSc.TS, time: float, y: PETSc.Vec, out: PETSc.Vec) -> None:
        values = out.array_w
        if not self._guarded(self._motion.derivative, time, y.array_r, values):
            values[:] = 0.0

    def _residual(
        self, ts: PETSc.TS, time: float, y: PETSc.Vec, rate: PETSc.Vec, out: PETSc.Vec
    ) -> None:
        self._derivative(ts, time, y, out)
        out.aypx(-1.0, rate)

    def _jacobian(
        self,
        ts: PETSc.TS,
        time: float,
        y: PETSc.Vec,
        rate: PETSc.Vec,
        shift: float,
        _: PETSc.Mat,
        matrix: PETSc.Mat,
        diagonal: PETSc.Vec,
    ) -> None:
        diagonal.set(shift)
        arrays = y.array_r[:-1], rate.array_r[:-1], diagonal.array_w[:-1]
        self._guarded(self._subtract_slopes, time, shift, *arrays)
        matrix.setDiagonal(diagonal)

    def _subtract_slopes(
        self, elapsed: float, shift: float, shares: Array, rate: Array, diagonal: Array
    ) -> None:
        motion = self._motion
        point = motion.at(elapsed, shares)
        if self._name in _LINEARLY_IMPLICIT:
            slopes = Nearby(motion, point).slopes()
        else:
            slopes = newton_slopes(motion, point, shares, rate, shift)
        diagonal -= slopes
        diagonal *= self._caution
        self.damping = slopes if self.damping is None else np.minimum(self.damping, slopes)

    def _has_converged(self, snes: PETSc.SNES, steps: int, norms: tuple[float, ...]) -> int:
        """The residual is a speed, which says little of a stiff state's error."""
        reasons = PETSc.SNES.ConvergedReason
        if self.failure is not None or norms[2] == 0:
            return reasons.CONVERGED_FNORM_ABS
        if steps and self._last_newton_step(snes) <= _LAST_NEWTON_STEP * self._tolerance:
            return reasons.CONVERGED_SNORM_RELATIVE
        self._caution = 1.0 if steps < _FULL_NEWTON_STEPS else _CAUTION
        return reasons.DIVERGED_MAX_IT if steps >= _MOST_NEWTON_STEPS else 0

    def _last_newton_step(self, snes: PETSc.SNES) -> float:
        return self._caution * float(snes.getSolutionUpdate().norm(PETSc.NormType.NORM_INFINITY))

    def _post_step(self, ts: PETSc.TS) -> None:
        if self.failure is None:
            self.time = ts.getTime()
            try:
                self._after_step()
            except BaseException as error:
                self.failure = error
        if self.failure is not None:
            ts.setConvergedReason(PETSc.TS.ConvergedReason.CONVERGED_USER)
