"""From a cold start to a solution: Newton's method, and what to try when it fails."""

from __future__ import annotations

import numpy as np

from petsc_mca.circuit.sources import Edges
from petsc_mca.equations.kirchhoff import Equations
from petsc_mca.equations.start import level_voltages, resume, start
from petsc_mca.errors import ConvergenceError
from petsc_mca.grid.collective import raise_on_all
from petsc_mca.runtime.interrupts import take_interrupt
from petsc_mca.snes.newton import Newton
from petsc_mca.snes.run import Outcome, run
from petsc_mca.snes.work import Work

# Shares of the way to the full sources. A stage doubles after a success, and a failure cuts it.
_FIRST_STAGE, _SMALLEST_STAGE, _STAGE_CUT = 1 / 8, 1 / 4096, 8


def converge(newton: Newton, equations: Equations, sources: Edges, warm: bool = False) -> Work:
    """Leave the solution in `newton`, or raise on all ranks. Collective.

    If `warm`, the solution that `newton` holds now is one of the guesses.
    """
    newton.use(equations)
    equations.wiring.check_sources(sources)
    work = Work()
    if newton.settings.source_stepping and _can_step(equations, sources):
        outcome = _raise_sources(newton, sources, work)
    else:
        outcome = _from_best_guess(newton, sources, work, warm=warm)
        if outcome.could_be_stiff:
            outcome = _from_best_guess(newton, sources, work, stiff=True)
        if outcome.may_retry and _can_step(equations, sources):
            outcome = _raise_sources(newton, sources, work)
    if outcome.failure:
        clues = filter(None, (_suspect_cell(newton), equations.devices.hint))
        raise ConvergenceError(
            f"the solve did not converge: {outcome.failure}; the Kirchhoff residual went from "
            f"{work.residuals[0]:.3g} A to {work.residuals[-1]:.3g} A"
            + "".join(f"; {clue}" for clue in clues)
        )
    return work


def _from_best_guess(
    newton: Newton, sources: Edges, work: Work, warm: bool = False, stiff: bool = False
) -> Outcome:
    norm = start(newton.equations, sources, newton.x, newton.residual, warm)
    return _run_or_raise(newton, norm, work, stiff)


def _raise_sources(newton: Newton, sources: Edges, work: Work) -> Outcome:
    """Source stepping: spread the sources from one common voltage, in stages that adapt."""
    equations = newton.equations
    solved = level_voltages(equations, sources)
    level, reached, stage = solved.word_base[0], 0.0, _FIRST_STAGE
    while True:
        share = min(reached + stage, 1.0)
        partial = sources if share == 1 else Edges(*(level + share * (v - level) for v in sources))
        norm = resume(equations, partial, solved, newton.x, newton.residual)
        outcome = _run_or_raise(newton, norm, work)
        if outcome.failure:
            stage /= _STAGE_CUT
            if stage < _SMALLEST_STAGE or not outcome.may_retry:
                return outcome
        elif share == 1:
            return outcome
        else:
            solved, reached, stage = equations.voltages(newton.x.copy()), share, 2 * stage


def _can_step(equations: Equations, sources: Edges) -> bool:
    if equations.linear:
        return False
    low, high = equations.wiring.source_range(sources)
    return low < high


def _run_or_raise(newton: Newton, norm: float, work: Work, stiff: bool = False) -> Outcome:
    """Run SNES. What a device model or Ctrl-C raised meanwhile, on any rank, is raised on all."""
    try:
        outcome = run(newton, norm, work, stiff)
    finally:
        failure = newton.equations.take_failure()
    raise_on_all(newton.equations.slab.comm, take_interrupt() or failure)
    return outcome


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
