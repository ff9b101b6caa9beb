"""Runs of solves on one set-up: a batch, and the unit inputs behind the effective conductance."""

from __future__ import annotations

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.circuit.sources import Edges
from petsc_mca.solver.equations import Equations
from petsc_mca.solver.fields import EDGE_FIELDS, State, edge_currents
from petsc_mca.solver.newton import Newton, Record
from petsc_mca.solver.strategy import converge


def solve_each(
    newton: Newton, equations: Equations, batch: Edges, keep: bool
) -> tuple[Record, dict[str, Array], list[State]]:
    """Return the work, the edges' currents by name and, if `keep`, each state. Collective."""
    total, states = Record(), []
    currents = {name: np.empty(v.shape) for name, v in zip(EDGE_FIELDS, batch, strict=True)}
    for k in range(len(batch.left)):
        total.add(converge(newton, equations, batch.member(k), warm=k > 0 and not equations.linear))
        edges = edge_currents(equations, newton.x)
        for name, edge in zip(EDGE_FIELDS, edges, strict=True):
            currents[name][k] = edge
        if keep:
            states.append(State(equations, newton.x, edges))
    return total, currents, states


def effective_matrix(newton: Newton, equations: Equations) -> tuple[Record, Array]:
    """Return the work, and the (m, n) matrix from inputs to outputs. Collective.

    By reciprocity, the current at output `j` for 1 V on input `i` equals the current out of input
    `i` for 1 V on output `j`, so the shorter side is the one to drive.
    """
    m, n = equations.slab.m, equations.slab.n
    total, matrix = Record(), np.empty((m, n))
    word, bit = np.zeros(m), np.zeros(n)
    for k in range(min(m, n)):
        if m <= n:
            total.add(converge(newton, equations, Edges(np.eye(1, m, k)[0], word, bit, bit)))
            matrix[k] = equations.bit_terminal_currents(newton.x)[1]
        else:
            total.add(converge(newton, equations, Edges(word, word, bit, np.eye(1, n, k)[0])))
            matrix[:, k] = -equations.word_terminal_currents(newton.x)[0]
    return total, matrix
