"""Ends a linear solve with one of the paper's methods once it has stalled."""

from __future__ import annotations

from petsc_mca.runtime.petsc import PETSc

# To halve the residual. Any slower, and six digits would take about all of PETSc's 10,000.
_PATIENCE = 400

ADVICE = (
    "this -pc_mca_type stands for an array of equal wires and devices, and stalls on others; "
    "multilevel, the default, and direct take the array as it is"
)


class Stall:
    """A KSP monitor. It acts only while it `is_on`, by lowering the limit of iterations."""

    def __init__(self) -> None:
        self.is_on = self.has_happened = False
        self._record, self._record_iteration = 0.0, 0

    def __call__(self, ksp: PETSc.KSP, iteration: int, norm: float) -> None:
        if iteration == 0 or norm <= self._record / 2:
            self._record, self._record_iteration = norm, iteration
        elif self.is_on and iteration - self._record_iteration >= _PATIENCE:
            self.has_happened = True
            ksp.setTolerances(max_it=iteration)
