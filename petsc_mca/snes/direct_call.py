"""A user's own call of ``solver.snes.solve``, which stops as a plain PETSc program would."""

from __future__ import annotations

import math

from petsc_mca.runtime.petsc import PETSc
from petsc_mca.snes.choices import NO_LIMIT, Choices
from petsc_mca.snes.failures import NOT_FINITE
from petsc_mca.snes.krylov import MOST_STEPS

_Reason = PETSc.SNES.ConvergedReason
_SNES_RTOL, _SNES_MAX_IT, _KSP_RTOL = 1e-8, 200, 1e-5


class DirectCall:
    """Lends KSP a tolerance and a limit, since the neutral ones would never end a solve."""

    def __init__(self, snes: PETSc.SNES, ksp: PETSc.KSP) -> None:
        self._snes, self._ksp = snes, ksp
        self._choices, self._first_norm = Choices(), math.nan
        self._lent: dict[str, tuple[float, float]] = {}  # by name: ours, and the user's

    def test(self, iteration: int, deviation_norm: float, step_norm: float, norm: float) -> int:
        if iteration == 0:
            self._begin(norm)
        choices, reason = self._choices, _Reason.ITERATING
        if not math.isfinite(norm):
            reason = NOT_FINITE
        elif norm <= max((choices.snes_rtol or _SNES_RTOL) * self._first_norm, choices.snes_atol):
            reason = _Reason.CONVERGED_FNORM_RELATIVE
        elif iteration >= _SNES_MAX_IT and choices.snes_max_it == NO_LIMIT:
            reason = _Reason.DIVERGED_MAX_IT
        if reason != _Reason.ITERATING:
            self.end()
        return reason

    def end(self) -> None:
        """Take back what was lent, unless the user has set it since. SNES may end unannounced."""
        while self._lent:
            name, (ours, users) = self._lent.popitem()
            if getattr(self._ksp, name) == ours or self._choices.eisenstat_walker:
                setattr(self._ksp, name, users)

    def _begin(self, norm: float) -> None:
        self.end()
        self._choices, self._first_norm = Choices.of(self._snes, self._ksp), norm
        rtol = self._choices.ksp_rtol
        self._lent["rtol"] = rtol if self._choices.set_ksp_tolerance else _KSP_RTOL, rtol
        if self._choices.ksp_max_it == NO_LIMIT:
            self._lent["max_it"] = MOST_STEPS, NO_LIMIT
        for name, (ours, _) in self._lent.items():
            setattr(self._ksp, name, ours)
