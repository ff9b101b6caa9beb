"""When a Newton iteration is finished, and how exactly its next linear system must be solved."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.equations.tolerance import Tolerance

_MARGIN = 0.4  # a linear solve aims this far below what is allowed, since the scale is a guess


@dataclass
class Judge:
    """Follows one run of SNES. Its methods are collective.

    The residual's norm normally decides. Where rounding hides the answer from it, the run goes on
    `polishing`: it ends once a further correction changes neither voltages nor outputs.
    """

    tolerance: Tolerance
    linear: bool
    accuracy: float
    span: float  # between the lowest and highest source
    first_norm: float
    users_limit: float | None  # a residual norm that replaces our own
    polishing: bool = False

    def __post_init__(self) -> None:
        self._norms = [self.first_norm]
        self._outputs: Array | None = None
        self._settled = 0
        self._allowed = self.users_limit or 0.0
        if self.linear and self.users_limit is None and self.first_norm > 0:
            self._allow(self.tolerance.expected_output())

    def accepts(self, x: Array, norm: float, deviation_norm: float, step: float) -> bool:
        """Judge the iterate `x`. `step` is the last correction's largest entry, inf if unsure."""
        self._norms.append(norm)
        before, self._outputs = self._outputs, self.tolerance.outputs(x)
        largest = float(np.abs(self._outputs).max())
        if self.users_limit is None:
            self._allow(largest)
        if norm == 0 or (norm <= self._allowed and not self.polishing):
            return True
        if not self.polishing:
            self.polishing = norm <= 4 * self.tolerance.rounding(deviation_norm, self.span)
            return self.polishing and self.users_limit is not None
        self._settled = self._settled + 1 if step <= self.accuracy * self.span else 0
        change = math.inf if before is None else np.abs(self._outputs - before).max()
        # Outputs that cancel to nothing never settle relative to themselves.
        return self._settled >= (1 if change <= self.accuracy * largest else 4)

    def next_reduction(self) -> float:
        """Return the factor by which the next linear solve should reduce the residual."""
        norm = self._norms[-1]
        if self.polishing:
            return 1e-6 if self.linear else min(self._forcing(), 1e-4)
        deviation = self.tolerance.expected_deviation(norm, self.span)
        enough = max(_MARGIN * self._allowed, self.tolerance.rounding(deviation, self.span)) / norm
        return enough if self.linear else max(enough, self._forcing())

    def _forcing(self) -> float:
        """Inexact Newton: solve no better than the linearisation is (Eisenstat and Walker)."""
        if len(self._norms) < 2:
            return 1e-2
        return min(max(0.5 * (self._norms[-1] / self._norms[-2]) ** 2, 1e-8), 1e-2)

    def _allow(self, largest_output: float) -> None:
        self._allowed = self.tolerance.allowed_residual(largest_output, self.span, self.accuracy)
