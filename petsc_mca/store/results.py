"""What saved runs and pictures need of either kind of solution."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from petsc_mca.circuit.gated_columns import GateInputs
from petsc_mca.circuit.sources import Edges
from petsc_mca.devices.protocol import Shape
from petsc_mca.equations.fields import CELL_FIELDS, EDGE_FIELDS
from petsc_mca.solver.columns import ACCURACY, Fields
from petsc_mca.solver.gate_driven import GateSolution
from petsc_mca.solver.solution import Solution, check_solution
from petsc_mca.store.run_json import IDEAL_OUTPUTS, json_number

Result = Solution | GateSolution
Shapes = dict[str, tuple[int, ...]]


def check_result(solution: object) -> Result:
    return solution if isinstance(solution, GateSolution) else check_solution(solution)


def circuit_of(solution: Result) -> tuple[Any, Any]:
    """Return the array and its sources."""
    if isinstance(solution, GateSolution):
        return solution.array, solution._inputs
    return solution.crossbar, solution.sources


def field_shapes(shape: Shape, sources: Edges | GateInputs) -> tuple[Shapes, Shapes]:
    """Return those of the cells' fields and of the edges' currents, by name."""
    cells = (*sources[0].shape[:-1], *shape)
    if isinstance(sources, GateInputs):
        outputs, *fields = Fields._fields
        edges = dict.fromkeys((outputs, IDEAL_OUTPUTS), sources.output_shape)
        return dict.fromkeys(fields, cells), edges
    pairs = zip((*EDGE_FIELDS, IDEAL_OUTPUTS), (*sources, sources.bottom), strict=True)
    return dict.fromkeys(CELL_FIELDS, cells), {name: edge.shape for name, edge in pairs}


def convergence_of(solution: Result) -> dict[str, Any]:
    """Return that entry of run.json. Gate-driven columns take no linear steps."""
    is_gated = isinstance(solution, GateSolution)
    history = getattr(solution, "residual_history", np.empty(0))
    return {
        "newton_iterations": int(solution.newton_iterations),
        "linear_iterations": int(getattr(solution, "linear_iterations", 0)),
        "accuracy": ACCURACY if is_gated else getattr(solution, "accuracy", None),
        "residual_norm": json_number(getattr(solution, "residual_norm", math.nan)),
        "residual_history": list(map(json_number, history)),
    }
