"""One run of SNES, from a given start to its verdict."""

from __future__ import annotations

import math
from typing import NamedTuple

from petsc_mca.equations.start import Start
from petsc_mca.equations.step import UNMEASURED, measure_correction
from petsc_mca.equations.stopping import StoppingRule
from petsc_mca.errors import InputError
from petsc_mca.pc.levels import has_weak_devices
from petsc_mca.pc.multilevel import LARGE
from petsc_mca.runtime.petsc import PETSc
from petsc_mca.snes.choices import NO_LIMIT
from petsc_mca.snes.failures import NOT_FINITE, describe_failure
from petsc_mca.snes.krylov import Krylov
from petsc_mca.snes.newton import Newton
from petsc_mca.snes.stall import ADVICE
from petsc_mca.snes.work import Work

_Reason = PETSc.SNES.ConvergedReason

_MOST_STEPS = 200  # several times what the hardest seeded random circuit takes


class Outcome(NamedTuple):
    failure: str | None
    """Why the run did not converge, in words."""
    may_retry: bool = False
    """It failed, and not for a limit or a preconditioner that the user chose."""
    could_be_stiff: bool = False
    """It failed without the methods for stiff circuits, and they are ours to choose."""
    has_stalled: bool = False
    """Our cycle was on trial, and failed a linear solve."""


def run(newton: Newton, first: Start, accuracy: float, work: Work, stiff: bool = False) -> Outcome:
    """Solve from `newton.x`, which is the `first` guess, and add to `work`. Collective."""
    with _Run(newton, first, accuracy, work, stiff) as current:
        return current.solve()


class _Run:
    """Takes the user's choices as it starts, and puts them back however it ends."""

    def __init__(
        self, newton: Newton, first: Start, accuracy: float, work: Work, stiff: bool
    ) -> None:
        norm = first.norm
        self._newton, self._snes, self._norm, self._work = newton, newton.snes, norm, work
        self._choices = choices = newton.choices()
        is_symmetric = newton.equations.devices.is_symmetric
        self._krylov = Krylov(newton.ksp, choices, newton.settings, is_symmetric)
        limit = choices.residual_limit(norm, newton.equations.linear)
        if limit is not None or choices.snes_stol > 0:
            work.keeps_promise = False
        self._rule = StoppingRule(
            newton.equations, newton.tolerance(), accuracy, first, limit, stiff
        )
        may_fall_back = is_symmetric and not choices.cap_the_work
        self._patience = newton.fallback.patience() if may_fall_back else None
        self._correction = UNMEASURED
        self._usual_operator: PETSc.Mat | None = None

    def __enter__(self) -> _Run:
        stall = self._newton.stall
        stall.is_on, stall.has_happened = self._choices.ksp_max_it == NO_LIMIT, False
        return self

    def __exit__(self, *exception: object) -> None:
        self._choices.put_on(self._snes, self._newton.ksp)
        self._krylov.restore()
        self._newton.stall.is_on = False
        if self._usual_operator is not None:
            self._newton.swap_operator(self._usual_operator)

    def solve(self) -> Outcome:
        snes = self._snes
        self._work.residuals.append(self._norm)
        if not math.isfinite(self._norm):
            snes.setConvergedReason(NOT_FINITE)
            return self._failure()
        if self._choices.snes_max_it == NO_LIMIT:
            snes.setTolerances(max_it=_MOST_STEPS)
        self._newton.make_ready()
        if self._takes_many_costly_steps():
            self._krylov.double_cycles()
        if not self._rule.is_met:
            self._prepare_step(steps_taken=0)
        self._newton.solve(self)
        self._work.newton_iterations += snes.getIterationNumber()
        self._work.linear_iterations += snes.getLinearSolveIterations()
        if snes.getConvergedReason() > 0 and not self._rule.is_met:
            self._check_claim()
        return Outcome(None) if self._rule.is_met else self._failure()

    def limit_step(self, x: PETSc.Vec, step: PETSc.Vec) -> bool:
        """Scale the step, which SNES subtracts, and tell whether it changed."""
        newton = self._newton
        if newton.equations.linear and not self._rule.is_polishing:
            return False
        self._correction = measure_correction(
            newton.equations,
            newton.field(x.array_r),
            newton.field(step.array_r),
            largest=step.norm(PETSc.NormType.INFINITY),
            slope=newton.slope_along(step),
            span=self._rule.span,
            reduction=self._krylov.reduction(),
            calm=self._rule.calm_step,
        )
        if self._correction.length != 1.0:
            step.scale(self._correction.length)
        return self._correction.length != 1.0

    def test(self, iteration: int, deviation_norm: float, step_norm: float, norm: float) -> int:
        """Return SNES's reason to stop, if there is one; or else prepare the next step."""
        if not math.isfinite(norm):
            return NOT_FINITE
        if iteration == 0:
            return _Reason.CONVERGED_FNORM_ABS if self._rule.is_met else _Reason.ITERATING
        self._work.residuals += [*self._krylov.inner_residuals(), norm]
        is_short = step_norm < self._choices.snes_stol * deviation_norm
        self._rule.observe(self._newton.x, norm, deviation_norm, self._correction, is_short)
        if self._rule.is_met:
            by_step = self._rule.is_polishing
            return _Reason.CONVERGED_SNORM_RELATIVE if by_step else _Reason.CONVERGED_FNORM_ABS
        if self._correction.length == 0:
            return _Reason.DIVERGED_LINE_SEARCH
        if self._snes.getFunctionEvaluations() >= self._choices.snes_max_funcs:
            return _Reason.DIVERGED_FUNCTION_COUNT
        if self._rule.is_polishing:
            self._newton.equations.rebase(self._newton.x)
            self._newton.refresh_residual()
        self._prepare_step(self._snes.getLinearSolveIterations())
        return _Reason.ITERATING

    def _takes_many_costly_steps(self) -> bool:
        """Newton's inexact solves take a step or two. And a doubled cycle must be on trial."""
        equations = self._newton.equations
        if equations.slab.m * equations.slab.n < LARGE or not equations.linear:
            return False
        is_plain = has_weak_devices(equations.jacobian()) and not self._rule.is_stiff
        return is_plain and self._patience is not None

    def _prepare_step(self, steps_taken: int) -> None:
        newton = self._newton
        if self._rule.is_stiff and self._usual_operator is None:
            if self._krylov.preconditioner == "redistribute":  # PETSc 3.18 would crash
                raise InputError("-pc_type redistribute cannot serve a stiff circuit's stencil")
            self._usual_operator = newton.swap_operator(newton.jacobian.stencil_matrix())
            self._krylov.switch_for_stiff()
        if self._rule.is_polishing:  # only an exact correction tells how far the answer is
            self._snes.setUseEW(False)
            newton.linearise(newton.x)  # even if the user lags the Jacobian
        patience = self._patience
        if patience and newton.equations.linear:  # all its steps go to one matrix
            patience = max(patience - steps_taken, 1)
        self._krylov.aim(self._rule.next_reduction(self._krylov.is_doubled), patience)

    def _check_claim(self) -> None:
        """Some SNES types, such as ksponly, declare success without asking."""
        self._newton.refresh_residual()
        deviation_norm, norm = self._newton.norms()
        self._work.residuals.append(norm)
        self._rule.observe(self._newton.x, norm, deviation_norm, UNMEASURED)

    def _failure(self) -> Outcome:
        in_ksp = self._snes.getConvergedReason() == _Reason.DIVERGED_LINEAR_SOLVE
        if in_ksp and self._newton.settings.may_stall and not self._choices.cap_the_work:
            may_retry = not self._newton.stall.has_happened
            return Outcome(f"{describe_failure(self._snes)}; {ADVICE}", may_retry)
        by_choice = self._choices.cap_the_work or (in_ksp and self._krylov.preconditioner != "mca")
        could_be_stiff = not (by_choice or self._rule.is_stiff) and self._krylov.can_switch
        has_stalled = in_ksp and self._patience is not None
        return Outcome(describe_failure(self._snes), not by_choice, could_be_stiff, has_stalled)
