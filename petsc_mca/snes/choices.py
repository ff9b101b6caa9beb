"""The tolerances and limits that the user has set, by option or on the live objects.

Between runs, SNES and KSP hold the user's values and nothing of ours. What the user has not set
is neutral: a tolerance of 0, and no limit.
"""

from __future__ import annotations

from typing import NamedTuple

from petsc_mca.runtime.petsc import PETSc

NO_LIMIT = 2**31 - 1


class Choices(NamedTuple):
    snes_rtol: float = 0.0
    snes_atol: float = 0.0
    snes_stol: float = 0.0
    snes_max_it: int = NO_LIMIT
    snes_max_funcs: int = NO_LIMIT
    ksp_rtol: float = 0.0
    ksp_atol: float = 0.0
    ksp_max_it: int = NO_LIMIT
    eisenstat_walker: bool = False

    @classmethod
    def of(cls, snes: PETSc.SNES, ksp: PETSc.KSP) -> Choices:
        rtol, atol, _, max_it = ksp.getTolerances()
        funcs = snes.getMaxFunctionEvaluations()
        funcs = funcs if funcs >= 0 else NO_LIMIT
        return cls._make((*snes.getTolerances(), funcs, rtol, atol, max_it, snes.getUseEW()))

    def put_on(self, snes: PETSc.SNES, ksp: PETSc.KSP) -> None:
        snes.setTolerances(self.snes_rtol, self.snes_atol, self.snes_stol, self.snes_max_it)
        snes.setMaxFunctionEvaluations(self.snes_max_funcs)
        snes.setUseEW(self.eisenstat_walker)
        ksp.setTolerances(rtol=self.ksp_rtol, atol=self.ksp_atol, max_it=self.ksp_max_it)

    @property
    def cap_the_work(self) -> bool:
        """If so, a failure is final."""
        return min(self.snes_max_it, self.snes_max_funcs, self.ksp_max_it) < NO_LIMIT

    @property
    def set_ksp_tolerance(self) -> bool:
        return self.ksp_rtol > 0 or self.ksp_atol > 0

    def residual_limit(self, first_norm: float, linear: bool) -> float | None:
        """Return the residual's norm at which the user wants to stop, in place of our rule."""
        if self.snes_rtol > 0 or self.snes_atol > 0:
            return max(self.snes_rtol * first_norm, self.snes_atol)
        if linear and self.set_ksp_tolerance:
            return _ESTIMATE_LAG * max(self.ksp_rtol * first_norm, self.ksp_atol)
        return None


_ESTIMATE_LAG = 2  # the true residual may be this far above a Krylov method's own figure
