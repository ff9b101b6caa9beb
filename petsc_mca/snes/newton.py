"""One run of SNES on a crossbar's equations."""

from __future__ import annotations

import math

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.equations.kirchhoff import Equations
from petsc_mca.equations.step import step_length
from petsc_mca.equations.stopping import Judge
from petsc_mca.equations.tolerance import Tolerance, reads_word_lines
from petsc_mca.runtime.options import ScopedOptions
from petsc_mca.runtime.petsc import PETSc
from petsc_mca.snes.jacobian import Jacobian
from petsc_mca.snes.krylov import Krylov
from petsc_mca.snes.settings import Settings
from petsc_mca.snes.work import Work

_Reason = PETSc.SNES.ConvergedReason
_MOST_STEPS, _MOST_EVALUATIONS = 201, 100_001  # not round, so that a user's choice differs


class Newton:
    """SNES with our callbacks. `x` and `residual` are its vectors, as (2, rows, n) arrays.

    All methods are collective.
    """

    def __init__(
        self, snes: PETSc.SNES, equations: Equations, options: ScopedOptions, settings: Settings
    ) -> None:
        slab, comm = equations.slab, snes.getComm()
        self.snes, self.settings = snes, settings
        self.x, self.residual = np.zeros((2, *slab.shape)), np.zeros((2, *slab.shape))
        sizes = (self.x.size, 2 * slab.m * slab.n)
        self._x, self._residual = (
            PETSc.Vec().createWithArray(array.reshape(-1), sizes, comm=comm)
            for array in (self.x, self.residual)
        )
        self.record = Work()
        self._plain = not options.starting_with(
            ("snes_", "ksp_", "pc_", "mat_", "mca_operator", "mca_source")
        )
        self.stiff = self._fresh = False
        self._judge: Judge | None = None
        self._jacobian = Jacobian(slab, comm, options.prefix, settings.assembled)
        self._adopt(equations)

        snes.setOptionsPrefix(options.prefix or None)
        snes.setType("newtonls")
        snes.setFunction(self._function, self._residual)
        self._offer_jacobian()
        snes.setTolerances(rtol=0.0, atol=0.0, stol=0.0, max_it=_MOST_STEPS)
        snes.setMaxFunctionEvaluations(_MOST_EVALUATIONS)
        snes.setConvergenceTest(self._test)
        self.krylov = Krylov(snes.getKSP(), options)

    def set_from_options(self) -> None:
        self.snes.setFromOptions()
        self.krylov.after_options()
        if self.snes.getType() == "newtonls":
            self.snes.setLineSearchPreCheck(self._limit_step)

    def use(self, equations: Equations) -> None:
        """Work on `equations` from now on."""
        if equations is not self.equations:
            self._adopt(equations)

    def _adopt(self, equations: Equations) -> None:
        self.equations = equations
        self._tolerances: dict[bool, Tolerance] = {}
        if equations.linear or self._jacobian.network is None:
            self._jacobian.load(equations.jacobian(), equations.merge_ideal_lines)

    def is_default(self) -> bool:
        """Tell whether the user has left SNES, KSP and PC alone, so that a faster way may run."""
        return self._plain and not self.is_limited() and self.krylov.users_tolerances() is None

    def is_limited(self) -> bool:
        """Tell whether the user has capped the work, in which case a failure is final."""
        limits = self.snes.getTolerances()[3], self.snes.getMaxFunctionEvaluations()
        return limits != (_MOST_STEPS, _MOST_EVALUATIONS) or self.krylov.is_limited()

    def run(self, norm: float, careful: bool = False) -> bool:
        """Solve from `x`, whose `residual` has this norm, and tell whether that converged."""
        equations = self.equations
        self.record.residuals.append(norm)
        if not math.isfinite(norm):
            self.snes.setConvergedReason(_NOT_FINITE)
            return False
        self._judge = judge = self._new_judge(norm)
        self._set_stiff(careful or (norm > 0 and judge.tolerance.is_stiff()))
        self._accepted, self._length, self._fresh = norm == 0, 1.0, True
        if norm > 0:
            self.krylov.aim(judge.next_reduction())
        self._x.stateIncrease()
        self._residual.stateIncrease()
        try:
            self.snes.solve(None, self._x)
            self.record.newton_iterations += self.snes.getIterationNumber()
            self.record.linear_iterations += self.snes.getLinearSolveIterations()
            if self.snes.getConvergedReason() > 0 and not self._accepted:
                # Some SNES types, such as ksponly, declare success without asking.
                equations.residual(self.x, self.residual)
                self._residual.stateIncrease()
                self._judge_iterate(self._residual.norm(), self._x.norm())
        finally:
            self._judge, self._fresh = None, False
        return self._accepted

    def destroy(self) -> None:
        for part in (self.krylov.ksp, self._jacobian, self._x, self._residual):
            part.destroy()

    def _new_judge(self, norm: float) -> Judge:
        equations = self.equations
        word_lines = reads_word_lines(equations, equations.sources)
        if word_lines not in self._tolerances:
            self._tolerances[word_lines] = Tolerance(equations, word_lines)
        rtol, atol, _, _ = self.snes.getTolerances()
        limit = max(rtol * norm, atol) or None
        if limit is None and equations.linear and (krylov := self.krylov.users_tolerances()):
            limit = 2 * max(krylov[0] * norm, krylov[1])  # the true residual lags the estimate
        low, high = equations.wiring.source_range(equations.sources)
        accuracy = self.settings.accuracy
        if not equations.linear and equations.slab.m * equations.slab.n <= 1024:
            accuracy = min(accuracy, 1e-9)  # one more step costs nothing, and gets weak cells right
        tolerance = self._tolerances[word_lines]
        return Judge(tolerance, equations.linear, accuracy, high - low, norm, limit)

    def _set_stiff(self, stiff: bool) -> None:
        """A stiff circuit needs the stencil's exact differences, CG, and polishing."""
        if stiff != self.stiff:
            self.stiff = stiff
            self._jacobian.use_stencil(stiff)
            self._offer_jacobian()
            self.krylov.use_cg(stiff)
        if stiff and self._judge and self._judge.users_limit is None:
            self._judge.polishing = True

    def _offer_jacobian(self) -> None:
        self.snes.setJacobian(self._linearise, self._jacobian.operator, self._jacobian.entries)

    def _field(self, entries: Array) -> Array:
        return entries.reshape(self.x.shape)

    def _function(self, snes: PETSc.SNES, x: PETSc.Vec, residual: PETSc.Vec) -> None:
        fresh, self._fresh = self._fresh, False
        if not (fresh and x == self._x and residual == self._residual):
            self.equations.residual(self._field(x.array_r), self._field(residual.array_w))

    def _linearise(
        self, snes: PETSc.SNES, x: PETSc.Vec, operator: PETSc.Mat, entries: PETSc.Mat
    ) -> None:
        network = self.equations.jacobian(self._field(x.array_r))
        self._jacobian.load(network, self.equations.merge_ideal_lines)
        if operator.getType() == "mffd":  # -snes_mf_operator learns its base point this way
            operator.assemble()

    def _limit_step(self, x: PETSc.Vec, step: PETSc.Vec) -> bool:
        """Scale the step, which SNES subtracts. No node moves by more than the sources' span."""
        equations, self._length = self.equations, 1.0
        ideal = equations.wiring.word.layer.ideal or equations.wiring.bit.layer.ideal
        if ideal:  # the residual cannot see a step that bends an ideal line
            equations.merge_ideal_lines(self._field(step.array))
            step.stateIncrease()
        if equations.linear or self._judge is None:
            return ideal
        largest, span = step.norm(PETSc.NormType.INFINITY), self._judge.span
        if not largest > 1e-6 * span:
            return ideal
        here, direction = self._field(x.array_r), self._field(step.array_r)

        def slope_at(length: float) -> float:
            along = np.vdot(direction, equations.residual_along(here, direction, length))
            return -float(equations.slab.sum(np.array([along]))[0])

        self._length = step_length(slope_at, -step.dot(self._residual), 1.1 * span / largest)
        if self._length != 1.0:
            step.scale(self._length)
        return ideal or self._length != 1.0

    def _test(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        deviation_norm, step_norm, norm = norms
        if not math.isfinite(norm):
            return _NOT_FINITE
        if self._judge is None:  # the user has called snes.solve() directly
            if iteration == 0:
                self._own_start = norm
            done = norm <= max(snes.rtol or 1e-8, 0.0) * self._own_start or norm <= snes.atol
            return _Reason.CONVERGED_FNORM_RELATIVE if done else _Reason.ITERATING
        if iteration > 0:
            self.record.residuals += self.krylov.inner_residuals()
            self._judge_iterate(norm, deviation_norm)
            self._accepted |= step_norm < snes.stol * deviation_norm
        if self._accepted:
            by_step = self._judge.polishing
            return _Reason.CONVERGED_SNORM_RELATIVE if by_step else _Reason.CONVERGED_FNORM_ABS
        if self._length == 0:
            return _Reason.DIVERGED_LINE_SEARCH
        if 0 <= snes.getMaxFunctionEvaluations() <= snes.getFunctionEvaluations():
            return _Reason.DIVERGED_FUNCTION_COUNT
        return _Reason.ITERATING

    def _judge_iterate(self, norm: float, deviation_norm: float) -> None:
        judge, step = self._judge, math.inf
        assert judge is not None
        self.record.residuals.append(norm)
        if judge.polishing and self._length > 0:
            at_rounding = norm <= 4 * judge.tolerance.rounding(deviation_norm, judge.span)
            if at_rounding or self.krylov.met_tolerance():
                step = self.snes.getSolutionUpdate().norm(PETSc.NormType.INFINITY) / self._length
        self._accepted = judge.accepts(self.x, norm, deviation_norm, step)
        if not (self.stiff or self.equations.linear) and judge.tolerance.is_stiff():
            self._set_stiff(True)
            self._accepted &= not judge.polishing
        if self._accepted:
            return
        if judge.polishing:
            self.equations.rebase(self._field(self._x.array))
            self.equations.residual(self.x, self._field(self._residual.array))
            self._x.stateIncrease()
            self._residual.stateIncrease()
        self.krylov.aim(judge.next_reduction())


_NOT_FINITE = getattr(_Reason, "DIVERGED_FUNCTION_NANORINF", None) or _Reason.DIVERGED_FNORM_NAN
