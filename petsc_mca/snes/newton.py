"""SNES with a crossbar's equations: all that lasts from one run to the next."""

from __future__ import annotations

import sys
from typing import Protocol

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.equations.kirchhoff import Equations
from petsc_mca.equations.tolerance import Tolerance, reads_word_lines
from petsc_mca.runtime.calls import end_broken_solve, set_initial_function, solve_snes
from petsc_mca.runtime.interrupts import spoil_if_interrupted
from petsc_mca.runtime.options import ScopedOptions
from petsc_mca.runtime.petsc import PETSc
from petsc_mca.snes import krylov
from petsc_mca.snes.choices import Choices
from petsc_mca.snes.direct_call import DirectCall
from petsc_mca.snes.fallback import Fallback
from petsc_mca.snes.fields import offer_layers
from petsc_mca.snes.jacobian import Jacobian
from petsc_mca.snes.settings import Settings
from petsc_mca.snes.stall import Stall

_OWN_REFERENCES = 3  # to a SNES: of `Newton`, of its `DirectCall`, and of the call that counts


class Steering(Protocol):
    """What SNES asks during one run."""

    def limit_step(self, x: PETSc.Vec, step: PETSc.Vec) -> bool: ...
    def test(self, iteration: int, deviation_norm: float, step_norm: float, norm: float) -> int: ...


class Newton:
    """`x` and `residual` are SNES's vectors, as (2, rows, n) arrays. Methods are collective."""

    def __init__(
        self, snes: PETSc.SNES, equations: Equations, prefix: str, settings: Settings
    ) -> None:
        slab = equations.slab
        self.snes, self.ksp, self.settings = snes, snes.getKSP(), settings
        self.x, self.residual = np.zeros((2, *slab.shape)), np.zeros((2, *slab.shape))
        self.jacobian = Jacobian(slab, snes.getComm(), prefix, settings.assembled)
        self._steering: Steering | None = None
        self._direct_call = DirectCall(snes, self.ksp)
        self._is_broken, self.stall = False, Stall()
        self._adopt(equations)

        snes.setOptionsPrefix(prefix or None)
        snes.setType("newtonls")
        self._offer_vectors_and_matrices()
        snes.setConvergenceTest(self._test)
        krylov.set_defaults(self.ksp, settings)
        Choices().put_on(snes, self.ksp)

    def set_from_options(self, options: ScopedOptions) -> None:
        self.snes.setFromOptions()
        krylov.watch_true_residual(self.ksp, options)
        if self.settings.may_stall:
            self.ksp.setMonitor(self.stall)
        if self.snes.getType() == "newtonls":
            self.snes.setLineSearchPreCheck(self._limit_step)

    def use(self, equations: Equations) -> None:
        """Work on `equations` from now on."""
        if equations is not self.equations:
            self.fallback.undo()
            self._adopt(equations)

    def tolerance(self) -> Tolerance:
        """Return the circuit's scales, for the lines that its present sources make the outputs."""
        word_lines = bool(reads_word_lines(self.equations.wiring, self.equations.sources))
        if word_lines not in self._tolerances:
            self._tolerances[word_lines] = Tolerance(self.equations, word_lines)
        return self._tolerances[word_lines]

    def choices(self) -> Choices:
        """Return what the user has set by now."""
        self._direct_call.end()
        return Choices.of(self.snes, self.ksp)

    def is_default(self) -> bool:
        """Tell whether the user has left the solver alone, so that a faster way may run."""
        types = self.snes.getType(), self.ksp.getType(), krylov.preconditioner_name(self.ksp)
        ours = "newtonls", self.settings.default_method, "mca"
        untouched = types == ours and self.choices() == Choices()
        is_watched = self.snes.getMonitor() or self.ksp.getMonitor()
        return self.settings.is_default and untouched and not is_watched

    def make_ready(self) -> None:
        """Catch up with what has happened to the live objects since the last run."""
        if self._is_broken:
            self._mend()
        if self.ksp.getPC().getType() == "fieldsplit":
            offer_layers(self.ksp.getPC(), self._x)

    def solve(self, steering: Steering) -> None:
        """Run SNES from `x`, whose `residual` is known."""
        self._x.stateIncrease()
        self._residual.stateIncrease()
        set_initial_function(self.snes, self._residual)
        self._steering, self._is_broken = steering, True
        try:
            solve_snes(self.snes, self._x)
        finally:
            self._steering = None
        self._is_broken = False

    def swap_operator(self, operator: PETSc.Mat) -> PETSc.Mat:
        """Have the Krylov method multiply by `operator`, and return the one that it had."""
        self.snes.setUp()  # which is when -snes_mf_operator makes its own
        before, entries, _ = self.snes.getJacobian()
        self.snes.setJacobian(None, operator, entries)
        return before

    def linearise(self, x: Array) -> None:
        """Bring our matrices up to date."""
        self.jacobian.load(self.equations.jacobian(x), self.equations.merge_ideal_lines)

    def norms(self) -> tuple[float, float]:
        """Return the norms of `x` and of `residual`."""
        return self._x.norm(), self._residual.norm()

    def slope_along(self, step: PETSc.Vec) -> float:
        """Return the derivative of the circuit's energy along `step`, which SNES subtracts."""
        return -step.dot(self._residual)

    def refresh_residual(self) -> None:
        """Bring `residual` up to date with an `x` that was changed behind PETSc's back."""
        self.equations.residual(self.x, self.residual)
        self._x.stateIncrease()
        self._residual.stateIncrease()

    def field(self, entries: Array) -> Array:
        """Return a vector's entries as (2, rows, n)."""
        return entries.reshape(self.x.shape)

    def is_lent(self) -> bool:
        """Tell whether anyone but this object holds `snes`."""
        return sys.getrefcount(self.snes) > _OWN_REFERENCES

    def destroy(self) -> None:
        for owned in (self.snes, self.ksp, self.jacobian, self._x, self._residual):
            owned.destroy()

    def _adopt(self, equations: Equations) -> None:
        if equations.linear or self.jacobian.network is None:
            self.jacobian.load(equations.jacobian(), equations.merge_ideal_lines)
        self.equations = equations
        self.fallback = Fallback(self.ksp, equations.slab, self.settings.may_fall_back)
        self._tolerances: dict[bool, Tolerance] = {}

    def _offer_vectors_and_matrices(self) -> None:
        slab, entries = self.equations.slab, self.jacobian.entries
        sizes, comm = (self.x.size, 2 * slab.m * slab.n), self.snes.getComm()
        self._x = PETSc.Vec().createWithArray(self.x.reshape(-1), sizes, comm=comm)
        self._residual = PETSc.Vec().createWithArray(self.residual.reshape(-1), sizes, comm=comm)
        self.snes.setFunction(self._function, self._residual)
        self.snes.setJacobian(self._linearise, entries, entries)

    def _mend(self) -> None:
        """An exception that went through PETSc has left vectors locked and the PC half way."""
        end_broken_solve(self.ksp)
        self.snes.reset()
        self._x.destroy()
        self._residual.destroy()
        self._offer_vectors_and_matrices()

    def _function(self, snes: PETSc.SNES, x: PETSc.Vec, residual: PETSc.Vec) -> None:
        out = self.field(residual.array_w)
        self.equations.residual(self.field(x.array_r), out)
        spoil_if_interrupted(out)

    def _linearise(
        self, snes: PETSc.SNES, x: PETSc.Vec, operator: PETSc.Mat, entries: PETSc.Mat
    ) -> None:
        self.linearise(self.field(x.array_r))
        if operator.getType() == "mffd":  # -snes_mf_operator learns its base point this way
            operator.assemble()

    def _limit_step(self, x: PETSc.Vec, step: PETSc.Vec) -> bool:
        ideal = self.equations.wiring.has_ideal_layer
        if ideal:  # the residual cannot see a step that bends an ideal line
            self.equations.merge_ideal_lines(self.field(step.array))
            step.stateIncrease()
        return (self._steering is not None and self._steering.limit_step(x, step)) or ideal

    def _test(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        return (self._steering or self._direct_call).test(iteration, *norms)
