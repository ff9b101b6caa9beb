"""Our defaults on SNES's linear solver, which give way to whatever the user sets."""

from __future__ import annotations

from petsc_mca.pc.plugin import CrossbarPC, register
from petsc_mca.runtime.options import ScopedOptions
from petsc_mca.runtime.petsc import PETSc

# The methods that can watch the true residual. A preconditioned one is in other units.
_TRUE_RESIDUAL = {"gmres", "fgmres", "lgmres", "dgmres", "pgmres", "gcr", "bcgs", "fbcgs"}
_TRUE_RESIDUAL |= {"cg", "fcg", "pipecg", "groppcg", "richardson"}

_MOST_STEPS = 10_000
_MOST_STEPS_BEFORE_CG = 300  # restarted GMRES can stall where CG cannot


def preconditioner_name(ksp: PETSc.KSP) -> str:
    """Return the PC's type; ours is "mca" even when it was loaded as a Python one."""
    pc = ksp.getPC()
    ours = pc.getType() == "python" and isinstance(pc.getPythonContext(), CrossbarPC)
    return "mca" if ours else pc.getType()


class Krylov:
    """A tolerance counts as the user's once it differs from the one that we last set.

    That covers options and calls on the live object alike.
    """

    def __init__(self, ksp: PETSc.KSP, options: ScopedOptions) -> None:
        self.ksp, self._options = ksp, options
        register()
        ksp.setType("gmres")
        ksp.getPC().setType("mca")
        self._rtol, self._max_it = 1.1e-9, _MOST_STEPS + 1  # values that nobody would choose
        ksp.setTolerances(rtol=self._rtol, atol=0.0, divtol=1e100, max_it=self._max_it)
        ksp.setConvergenceHistory(_MOST_STEPS + 1, reset=True)
        self._switched = False

    def after_options(self) -> None:
        """Watch the true residual, unless the options say otherwise."""
        options, ksp = self._options, self.ksp
        chose_norm = options.has("ksp_pc_side") or options.has("ksp_norm_type")
        if ksp.getType() in _TRUE_RESIDUAL and not chose_norm:
            ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        self._free = not options.has("ksp_type") and not options.starting_with("ksp_gmres_")
        self._free &= options.get("pc_mca_type", "multilevel") == "multilevel"
        self._free &= not chose_norm

    def users_tolerances(self) -> tuple[float, float] | None:
        """Return the relative and absolute tolerance, if the user has set either."""
        rtol, atol, _, _ = self.ksp.getTolerances()
        if rtol != self._rtol:
            return rtol, atol
        return (0.0, atol) if atol > 0 else None

    def is_limited(self) -> bool:
        """Tell whether the user has capped the number of steps."""
        return self.ksp.getTolerances()[3] != self._max_it

    def aim(self, reduction: float) -> None:
        """Ask the next solve to reduce the residual by this factor."""
        rtol, atol, _, max_it = self.ksp.getTolerances()
        if rtol == self._rtol:
            rtol = self._rtol = 1e-300 if atol > 0 else min(max(reduction, 1.1e-14), 0.11)
        if max_it == self._max_it:
            max_it = self._max_it = 1 + (
                _MOST_STEPS_BEFORE_CG if self.can_switch() else _MOST_STEPS
            )
        self.ksp.setTolerances(rtol=rtol, max_it=max_it)

    def can_switch(self) -> bool:
        """Tell whether the method is still our default, and so ours to change."""
        return (
            self._free and self.ksp.getType() == "gmres" and preconditioner_name(self.ksp) == "mca"
        )

    def use_cg(self, wanted: bool) -> None:
        """CG minimises energy, which rounding in a stiff wire hardly touches; GMRES a norm."""
        if wanted and self.can_switch():
            self._become("cg", PETSc.PC.Side.LEFT)
            self._switched = True
        elif not wanted and self._switched:
            self._become("gmres", PETSc.PC.Side.RIGHT)
            self._switched = False

    def met_tolerance(self) -> bool:
        reasons = PETSc.KSP.ConvergedReason
        return self.ksp.getConvergedReason() > 0 and self.ksp.reason != reasons.CONVERGED_ITS

    def inner_residuals(self) -> list[float]:
        """Return the last solve's true residual norms, but for its first and its last."""
        if self.ksp.getNormType() != PETSc.KSP.NormType.UNPRECONDITIONED:
            return []
        return self.ksp.getConvergenceHistory()[1:-1].tolist()

    def _become(self, method: str, side: int) -> None:
        self.ksp.setType(method)
        self.ksp.setPCSide(side)
        self.ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
