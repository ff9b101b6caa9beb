"""What solving has cost."""

from __future__ import annotations

from dataclasses import dataclass, field


@dataclass
class Work:
    """The work of a solve, and the residual's norm (A) at its start and after each linear step."""

    newton_iterations: int = 0
    linear_iterations: int = 0
    residuals: list[float] = field(default_factory=list)
    worst_residual: float = 0.0

    def add(self, solve: Work) -> None:
        """Count one more finished solve, and keep its residuals in place of the last one's."""
        self.newton_iterations += solve.newton_iterations
        self.linear_iterations += solve.linear_iterations
        self.residuals = solve.residuals
        self.worst_residual = max(self.worst_residual, solve.residuals[-1])
