"""A batch of solves on one set-up."""

from __future__ import annotations

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.circuit.sources import Edges
from petsc_mca.equations.fields import EDGE_FIELDS, State, edge_currents
from petsc_mca.equations.kirchhoff import Equations
from petsc_mca.snes.newton import Newton
from petsc_mca.snes.strategy import converge
from petsc_mca.snes.work import Work


def solve_each(
    newton: Newton, equations: Equations, batch: Edges, keep: bool
) -> tuple[Work, dict[str, Array], list[State]]:
    """Return the work, the edges' currents by name and, if `keep`, each state. Collective."""
    total, states = Work(), []
    currents = {name: np.empty(v.shape) for name, v in zip(EDGE_FIELDS, batch, strict=True)}
    for k in range(len(batch.left)):
        total.add(converge(newton, equations, batch.member(k), warm=k > 0 and not equations.linear))
        edges = edge_currents(equations, newton.x)
        for name, edge in zip(EDGE_FIELDS, edges, strict=True):
            currents[name][k] = edge
        if keep:
            states.append(State(equations, newton.x, edges))
    return total, currents, states
