"""Our defaults on SNES's linear solver, which give way to whatever the user sets."""

from __future__ import annotations

import math

from petsc_mca.errors import InputError
from petsc_mca.pc.plugin import CrossbarPC, cycle_twice, register
from petsc_mca.runtime.options import ScopedOptions
from petsc_mca.runtime.petsc import PETSc
from petsc_mca.snes.choices import NO_LIMIT, Choices
from petsc_mca.snes.settings import FOR_SYMMETRY, NORM_OPTIONS, Settings

# The methods that can watch the true residual. A preconditioned one is in other units.
_TRUE_RESIDUAL = {"gmres", "fgmres", "lgmres", "dgmres", "pgmres", "gcr", "bcgs", "fbcgs"}
_TRUE_RESIDUAL |= {"cg", "fcg", "pipecg", "groppcg", "richardson"}

MOST_STEPS = 10_000  # PETSc's own default
_MOST_STEPS_BEFORE_CG = 300  # restarted GMRES can stall where CG cannot
_BEST_REDUCTION = 1.1e-14  # about 50 roundings; a solve that aims lower never ends
_BEST_BY_DIFFERENCES = 1e-4  # -snes_mf's products have 8 digits, and restarts lose some
_LEAST_REDUCTION = 0.11  # a solve that aims higher is not worth a Newton step
_NEVER_DIVERGED = 1e100  # CG's residual may rise by many decades on its way down


def preconditioner_name(ksp: PETSc.KSP) -> str:
    """Return the PC's type; ours is "mca" even when it was loaded as a Python one."""
    pc = ksp.getPC()
    name = pc.getType()
    return "mca" if name == "python" and isinstance(pc.getPythonContext(), CrossbarPC) else name


def set_defaults(ksp: PETSc.KSP, settings: Settings) -> None:
    """Call this before the options are read."""
    register()
    ksp.setType(settings.default_method)
    ksp.getPC().setType("mca")
    ksp.setTolerances(divtol=_NEVER_DIVERGED)
    ksp.setConvergenceHistory(MOST_STEPS + 1, reset=True)


def watch_true_residual(ksp: PETSc.KSP, options: ScopedOptions) -> None:
    """Call this after the options are read; they may say otherwise."""
    if ksp.getType() in _TRUE_RESIDUAL and not options.starting_with(NORM_OPTIONS):
        ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)


def _refuse_symmetric_methods(*names: str | None) -> None:
    if name := next((name for name in names if name in FOR_SYMMETRY), None):
        raise InputError(
            f"{name} needs a symmetric matrix, and that of an array with a Transistor is not. Use "
            "GMRES, which is the default, and mca, lu or ilu as the preconditioner"
        )


class Krylov:
    """The linear solves of one run. `Choices.put_on` and `restore` undo what it changes."""

    def __init__(
        self, ksp: PETSc.KSP, choices: Choices, settings: Settings, is_symmetric: bool
    ) -> None:
        self._ksp, self._choices = ksp, choices
        self.preconditioner = preconditioner_name(ksp)
        if not is_symmetric:
            _refuse_symmetric_methods(settings.for_symmetry, ksp.getType(), self.preconditioner)
        is_ours = (ksp.getType(), self.preconditioner) == (settings.default_method, "mca")
        self._best = _BEST_BY_DIFFERENCES if settings.by_differences else _BEST_REDUCTION
        self.can_switch = settings.method_is_free and is_ours
        self._is_symmetric = is_symmetric
        self._default_method, self._switched, self.is_doubled = (
            settings.default_method,
            False,
            False,
        )

    def aim(self, reduction: float, most_steps: int | None) -> None:
        """Ask the next solve to reduce the residual by this factor, unless the user has asked."""
        choices = self._choices
        if not choices.set_ksp_tolerance:
            self._ksp.setTolerances(rtol=min(max(reduction, self._best), _LEAST_REDUCTION))
        if choices.ksp_max_it == NO_LIMIT:
            usual = _MOST_STEPS_BEFORE_CG if self.can_switch else MOST_STEPS
            self._ksp.setTolerances(max_it=most_steps or usual)

    def switch_for_stiff(self) -> None:
        """CG minimises energy, which rounding in a stiff wire hardly touches; GMRES a norm.

        Transistors have no energy. Their GMRES takes the norm in volts instead.
        """
        if self.can_switch:
            self.can_switch, self._switched = False, True
            self._become("cg" if self._is_symmetric else "gmres", PETSc.PC.Side.LEFT)
            if not self._is_symmetric:
                self._ksp.setNormType(PETSc.KSP.NormType.PRECONDITIONED)

    def double_cycles(self) -> None:
        """Halve the steps, each of which costs a large array more than a cycle does."""
        self.is_doubled = True
        cycle_twice(self._ksp.getPC(), True)

    def restore(self) -> None:
        if self._switched:
            self._become(self._default_method, PETSc.PC.Side.RIGHT)
        if self.is_doubled:
            cycle_twice(self._ksp.getPC(), False)

    def reduction(self) -> float:
        """Return the factor by which the last solve surely reduced its residual."""
        ksp = self._ksp
        reason, history = ksp.getConvergedReason(), ksp.getConvergenceHistory()
        if reason <= 0 or reason == PETSc.KSP.ConvergedReason.CONVERGED_ITS or not history.size:
            return math.inf
        return history[-1] / history[0] if history[0] else 0.0

    def inner_residuals(self) -> list[float]:
        """Return the last solve's true residual norms, but for its first and its last."""
        if self._ksp.getNormType() != PETSc.KSP.NormType.UNPRECONDITIONED:
            return []
        return self._ksp.getConvergenceHistory()[1:-1].tolist()

    def _become(self, method: str, side: int) -> None:
        self._ksp.setType(method)
        self._ksp.setPCSide(side)
        self._ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
