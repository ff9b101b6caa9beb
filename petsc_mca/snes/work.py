"""What solving has cost, and what it promises."""

from __future__ import annotations

from dataclasses import dataclass, field


@dataclass
class Work:
    """The steps taken, and the residual's norm (A) at the start and after each linear step."""

    newton_iterations: int = 0
    linear_iterations: int = 0
    residuals: list[float] = field(default_factory=list)
    worst_residual: float = 0.0
    keeps_promise: bool = True
    """False once a tolerance of the user's has replaced our stopping rule."""

    def add(self, solve: Work) -> None:
        """Count more finished solves, and keep their residuals in place of the last ones'."""
        self.newton_iterations += solve.newton_iterations
        self.linear_iterations += solve.linear_iterations
        self.residuals = solve.residuals or self.residuals
        self.worst_residual = max(self.worst_residual, solve.worst_residual, *solve.residuals[-1:])
        self.keeps_promise &= solve.keeps_promise
