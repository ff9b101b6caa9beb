"""From a cold start to a solution: Newton's method, and what to try when it fails."""

from __future__ import annotations

import numpy as np

from petsc_mca.circuit.sources import Edges
from petsc_mca.equations.kirchhoff import Equations
from petsc_mca.equations.start import Start, level_voltages, resume, start
from petsc_mca.errors import ConvergenceError
from petsc_mca.grid.collective import raise_on_all
from petsc_mca.runtime.interrupts import take_interrupt
from petsc_mca.snes.newton import Newton
from petsc_mca.snes.run import Outcome, run
from petsc_mca.snes.work import Work

# Shares of the way to the full sources. A stage doubles after a success, and a failure cuts it.
_FIRST_STAGE, _SMALLEST_STAGE, _STAGE_CUT = 1 / 8, 1 / 4096, 8


def converge(
    newton: Newton,
    equations: Equations,
    sources: Edges,
    warm: bool = False,
    accuracy: float | None = None,
) -> Work:
    """Leave the solution in `newton`, or raise on all ranks. Collective.

    If `warm`, the solution that `newton` holds now is one of the guesses.
    """
    newton.use(equations)
    equations.wiring.check_sources(sources)
    search = _Search(newton, sources, accuracy or newton.settings.accuracy)
    if newton.settings.source_stepping and search.can_step():
        outcome = search.by_stepping_sources()
    else:
        outcome = search.from_best_guess(warm=warm)
        if outcome.could_be_stiff:
            outcome = search.from_best_guess(stiff=True)
        if outcome.may_retry and search.can_step():
            outcome = search.by_stepping_sources()
    if outcome.failure:
        residuals = search.work.residuals
        clues = filter(None, (_suspect_cell(newton), equations.devices.hint))
        raise ConvergenceError(
            f"the solve did not converge: {outcome.failure}; the Kirchhoff residual went from "
            f"{residuals[0]:.3g} A to {residuals[-1]:.3g} A"
            + "".join(f"; {clue}" for clue in clues)
        )
    equations.check_range(newton.x)
    return search.work


class _Search:
    """The ways to one steady state, and the `work` that they have taken together."""

    def __init__(self, newton: Newton, sources: Edges, accuracy: float) -> None:
        self._newton, self._equations = newton, newton.equations
        self._sources, self._accuracy, self.work = sources, accuracy, Work()

    def from_best_guess(self, warm: bool = False, stiff: bool = False) -> Outcome:
        newton = self._newton
        # A tolerance of the user's is relative to the first norm, and other methods follow it.
        is_free = newton.snes.getType() == "newtonls" and not newton.choices().snes_rtol
        first = start(
            self._equations, self._sources, newton.x, newton.residual, warm, is_free and not stiff
        )
        return self._from_here(first, stiff)

    def can_step(self) -> bool:
        low, high = self._equations.wiring.source_range(self._sources)
        return low < high and not self._equations.linear

    def by_stepping_sources(self) -> Outcome:
        """Spread the sources from one common voltage, in stages that adapt."""
        newton, equations, sources = self._newton, self._equations, self._sources
        solved = level_voltages(equations, sources)
        level, reached, stage = solved.word_base[0], 0.0, _FIRST_STAGE
        while True:
            share = min(reached + stage, 1.0)
            part = sources if share == 1 else Edges(*(level + share * (v - level) for v in sources))
            outcome = self._from_here(
                Start(resume(equations, part, solved, newton.x, newton.residual))
            )
            if outcome.failure:
                stage /= _STAGE_CUT
                if stage < _SMALLEST_STAGE or not outcome.may_retry:
                    return outcome
            elif share == 1:
                return outcome
            else:
                solved, reached, stage = equations.voltages(newton.x.copy()), share, 2 * stage

    def _from_here(self, first: Start, stiff: bool = False) -> Outcome:
        outcome = self._run(first, stiff)
        if outcome.has_stalled:
            self._newton.fallback.decide()
            self._newton.refresh_residual()
            outcome = self._run(Start(self._newton.norms()[1]), stiff)
        return outcome

    def _run(self, first: Start, stiff: bool) -> Outcome:
        """What a device model or Ctrl-C raises meanwhile, on any rank, is raised on all."""
        try:
            outcome = run(self._newton, first, self._accuracy, self.work, stiff)
        finally:
            failure = self._equations.take_failure()
        raise_on_all(self._equations.slab.comm, take_interrupt() or failure)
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
