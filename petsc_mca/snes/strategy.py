"""From a cold start to a solution: Newton's method, and what to try when it fails."""

from __future__ import annotations

import numpy as np

from petsc_mca.circuit.sources import Edges
from petsc_mca.equations.kirchhoff import Equations
from petsc_mca.equations.start import level_voltages, resume, start
from petsc_mca.errors import ConvergenceError
from petsc_mca.grid.collective import raise_on_all
from petsc_mca.runtime.petsc import PETSc
from petsc_mca.snes.failures import describe_failure
from petsc_mca.snes.krylov import preconditioner_name
from petsc_mca.snes.newton import Newton
from petsc_mca.snes.work import Work

_FIRST_STAGE, _SMALLEST_STAGE = 1 / 8, 1 / 4096


def converge(newton: Newton, equations: Equations, sources: Edges, warm: bool = False) -> Work:
    """Leave the solution in `newton`, or raise on all ranks. Collective."""
    newton.use(equations)
    equations.wiring.word.check_sources(sources.left, sources.right)
    equations.wiring.bit.check_sources(sources.top, sources.bottom)
    newton.record, equations.failure = Work(), None
    low, high = equations.wiring.source_range(sources)

    if newton.settings.source_stepping and low < high and not equations.linear:
        converged = _raise_sources(newton, sources)
    else:
        converged = newton.run(start(equations, sources, newton.x, newton.residual, warm))
        if not converged and _may_retry(newton) and not newton.stiff and newton.krylov.can_switch():
            norm = start(equations, sources, newton.x, newton.residual, warm=False)
            converged = newton.run(norm, careful=True)
        if not converged and _may_retry(newton) and not equations.linear:
            converged = _raise_sources(newton, sources)

    raise_on_all(equations.slab.comm, equations.failure)
    if not converged:
        residuals = newton.record.residuals
        raise ConvergenceError(
            f"the solve did not converge: {describe_failure(newton.snes)}; the Kirchhoff residual "
            f"went from {residuals[0]:.3g} A to {residuals[-1]:.3g} A"
            + "".join(
                f"; {clue}" for clue in (_suspect_cell(newton), equations.devices.hint) if clue
            )
        )
    return newton.record


def _may_retry(newton: Newton) -> bool:
    raise_on_all(newton.equations.slab.comm, newton.equations.failure)
    linear_failure = newton.snes.reason == PETSc.SNES.ConvergedReason.DIVERGED_LINEAR_SOLVE
    ours = preconditioner_name(newton.krylov.ksp) == "mca"
    return not newton.is_limited() and (ours or not linear_failure)


def _raise_sources(newton: Newton, sources: Edges) -> bool:
    """Source stepping: spread the sources from one common voltage, in stages that adapt."""
    equations = newton.equations
    solved = level_voltages(equations, sources)
    level, reached, stage = solved.word_base[0], 0.0, _FIRST_STAGE
    while reached < 1:
        share = min(reached + stage, 1.0)
        partial = Edges(*(level + share * (edge - level) for edge in sources))
        norm = resume(
            equations, sources if share == 1 else partial, solved, newton.x, newton.residual
        )
        if newton.run(norm):
            solved, reached, stage = equations.voltages(newton.x.copy()), share, 2 * stage
        else:
            stage /= 8
            if stage < _SMALLEST_STAGE or not _may_retry(newton):
                return False
    return True


def _suspect_cell(newton: Newton) -> str:
    """Name a cell whose device is not finite, or falls, where the solve ended. Collective."""
    equations, clue = newton.equations, ""
    if equations.linear:
        return clue
    voltages = equations.voltages(newton.x)
    voltage = voltages.across_devices()
    current, slope = equations.devices.evaluate(voltages)
    for wrong, words in (
        (np.isfinite(voltage) & ~(np.isfinite(current) & np.isfinite(slope)), "is not finite"),
        (slope < 0, "is on a falling branch (negative differential conductance)"),
    ):
        if wrong.any() and not clue:
            i, j = np.argwhere(wrong)[0]
            row = equations.slab.rows[i]
            clue = f"the device of cell ({row}, {j}) {words} at {voltage[i, j]:.4g} V"
    return next(filter(None, equations.slab.comm.allgather(clue)), "")
