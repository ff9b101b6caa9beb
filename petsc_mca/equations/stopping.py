"""When a Newton iteration is finished, and how exactly its next linear system must be solved."""

from __future__ import annotations

import math

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.equations.kirchhoff import Equations
from petsc_mca.equations.start import Start
from petsc_mca.equations.step import Correction
from petsc_mca.equations.tolerance import Tolerance

# On so few nonlinear cells one more step costs next to nothing, and gets the weak ones right.
_FEW_CELLS, _ACCURACY_OF_FEW = 1024, 1e-9

_MARGIN = 0.4  # a linear solve aims this far below what is allowed, since the scale is a guess
_LONG_STEP_MARGIN = 0.8  # a Krylov step that gains several digits seldom ends just short
_NEAR_ROUNDING = 4  # times the estimate of rounding: from there on the norm tells nothing

# Polishing reads the distance to the answer off a correction, so that must be accurate. A linear
# array's is solved further, since one step may then finish it.
_POLISHING_REDUCTION, _LINEAR_POLISHING_REDUCTION = 1e-4, 1e-6
_CALM_STEPS = 4  # in a row end a run whose outputs cancel to nothing, and so never settle

# Inexact Newton, after Eisenstat and Walker's second choice: a linear solve aims at this share of
# the square of the last step's reduction, within these bounds.
_FORCING, _LOOSEST_FORCING, _TIGHTEST_FORCING = 0.5, 1e-2, 1e-8


class StoppingRule:
    """Follows one run of SNES. Its construction and methods are collective.

    The residual's norm normally decides. Where rounding hides the answer from it, the run goes on
    polishing: it ends once a further correction changes neither voltages nor outputs.

    Attributes
    ----------
    is_met, is_stiff, is_polishing
        Each only ever turns true.
    span
        Volts between the lowest and the highest source.
    """

    def __init__(
        self,
        equations: Equations,
        tolerance: Tolerance,
        accuracy: float,
        first: Start,
        users_limit: float | None,
        stiff: bool,
    ) -> None:
        """`users_limit` is a residual norm that replaces the rule."""
        self._tolerance, self._linear, self._users_limit = tolerance, equations.linear, users_limit
        few = not equations.linear and equations.slab.m * equations.slab.n <= _FEW_CELLS
        self._accuracy = min(accuracy, _ACCURACY_OF_FEW) if few else accuracy
        low, high = equations.wiring.source_range(equations.sources)
        self.span = float(high - low)
        first_norm = first.norm
        self._norms = [first_norm]
        self._blind_steps = 2 if first.is_linear_guess else 1  # before progress can be judged
        self._outputs: Array | None = None
        self._calm_steps, self._has_polished = 0, False
        self._allowed = users_limit or 0.0
        self.is_met, self.is_stiff, self.is_polishing = first_norm == 0, False, False
        if 0 < first_norm < math.inf:
            if stiff or tolerance.is_stiff():
                self._turn_stiff()
            if self._linear:
                self._allow(tolerance.expected_output())

    @property
    def calm_step(self) -> float:
        """The volts by which a last correction may move a node; inf while the norm decides."""
        return self._accuracy * self.span if self.is_polishing else math.inf

    def observe(
        self,
        x: Array,
        norm: float,
        deviation_norm: float,
        correction: Correction,
        user_is_content: bool = False,
    ) -> None:
        """Take in the iterate `x`, its residual's norm and its own, and the step that led to it."""
        self._norms.append(norm)
        before, self._outputs = self._outputs, self._tolerance.outputs(x)
        largest = float(np.abs(self._outputs).max())
        self._allow(largest)
        was_polishing = self.is_polishing
        if not (self.is_stiff or self._linear) and self._tolerance.is_stiff():
            self._turn_stiff()

        if user_is_content or self._norm_proves_it(norm, deviation_norm):
            self.is_met = True
        elif was_polishing:
            change = math.inf if before is None else np.abs(self._outputs - before).max()
            is_calm = self._is_calm(correction, norm, deviation_norm)
            self._calm_steps = self._calm_steps + 1 if is_calm else 0
            needed = 1 if change <= self._accuracy * largest else _CALM_STEPS
            self.is_met = self._calm_steps >= needed
        elif self._is_rounding(norm, deviation_norm):
            self.is_met, self.is_polishing = self._users_limit is not None, True
        self._has_polished = self.is_polishing  # from now on, the bases are at the solution

    def next_reduction(self, long_steps: bool) -> float:
        """Return the factor by which the next linear solve should reduce the residual."""
        if self.is_polishing:
            if self._linear:
                return _LINEAR_POLISHING_REDUCTION
            return min(self._forcing(), _POLISHING_REDUCTION)
        norm, tolerance = self._norms[-1], self._tolerance
        rounding = tolerance.rounding(tolerance.expected_deviation(norm, self.span), self.span)
        enough = (
            max((_LONG_STEP_MARGIN if long_steps else _MARGIN) * self._allowed, rounding) / norm
        )
        return enough if self._linear else max(enough, self._forcing())

    def _norm_proves_it(self, norm: float, deviation_norm: float) -> bool:
        """Rounding may happen to leave no residual, and still hide an error."""
        if norm > (0.0 if self.is_polishing else self._allowed):
            return False
        if self._users_limit is not None or self._has_polished:
            return True
        return self._tolerance.rounding(deviation_norm, self.span) <= self._allowed

    def _turn_stiff(self) -> None:
        self.is_stiff = True
        self.is_polishing |= self._users_limit is None

    def _is_calm(self, correction: Correction, norm: float, deviation_norm: float) -> bool:
        """Tell whether `correction` shows that no voltage is far from the answer."""
        if math.isnan(correction.largest):  # the user's kind of SNES takes no Newton steps
            return not self.is_stiff and self._is_rounding(norm, deviation_norm)
        is_exact = correction.reduction <= _POLISHING_REDUCTION
        is_small = correction.largest <= self.calm_step or correction.is_noise
        return is_small and (is_exact or self._is_rounding(norm, deviation_norm))

    def _is_rounding(self, norm: float, deviation_norm: float) -> bool:
        return norm <= _NEAR_ROUNDING * self._tolerance.rounding(deviation_norm, self.span)

    def _forcing(self) -> float:
        if len(self._norms) <= self._blind_steps or self._norms[-2] == 0:
            return _LOOSEST_FORCING
        forcing = _FORCING * (self._norms[-1] / self._norms[-2]) ** 2
        return min(max(forcing, _TIGHTEST_FORCING), _LOOSEST_FORCING)

    def _allow(self, largest_output: float) -> None:
        if self._users_limit is None:
            accuracy = self._accuracy
            self._allowed = self._tolerance.allowed_residual(largest_output, self.span, accuracy)
