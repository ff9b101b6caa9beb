"""The effective conductance of a linear array, and the batches that it serves."""

from __future__ import annotations

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.circuit.sources import Edges
from petsc_mca.equations.kirchhoff import Equations
from petsc_mca.snes.newton import Newton
from petsc_mca.snes.strategy import converge
from petsc_mca.snes.work import Work


class Effective:
    """One linear circuit's matrix from inputs to outputs, made when first needed. Collective."""

    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        self._matrix: Array | None = None
        self._keeps_promise = True

    def matrix(self, newton: Newton) -> tuple[Work, Array]:
        """Return the work that it took now, and the (m, n) matrix."""
        work = Work(keeps_promise=self._keeps_promise)
        if self._matrix is None:
            work, self._matrix = _by_unit_inputs(newton, self._equations)
            self._keeps_promise = work.keeps_promise
        return work, self._matrix

    def serves(self, newton: Newton, batch: Edges) -> bool:
        """Tell whether the matrix is the cheaper way through `batch`."""
        slab = self._equations.slab
        pays = self._matrix is not None or len(batch.left) > min(slab.m, slab.n)
        return pays and self._equations.linear and not any(edge.any() for edge in batch[1:])

    def solve(self, newton: Newton, batch: Edges) -> tuple[Work, dict[str, Array]]:
        """Return the work, and the edges' currents that the matrix gives, by name."""
        work, matrix = self.matrix(newton)
        return work, {"output_currents": batch.left @ matrix}


def _by_unit_inputs(newton: Newton, equations: Equations) -> tuple[Work, Array]:
    """Return the work, and the (m, n) matrix from inputs to outputs. Collective.

    By reciprocity, the current at output `j` for 1 V on input `i` equals the current out of input
    `i` for 1 V on output `j`, so the shorter side is the one to drive.
    """
    m, n = equations.slab.m, equations.slab.n
    total, matrix = Work(), np.empty((m, n))
    word, bit = np.zeros(m), np.zeros(n)
    for k in range(min(m, n)):
        if m <= n:
            total.add(converge(newton, equations, Edges(np.eye(1, m, k)[0], word, bit, bit)))
            matrix[k] = equations.bit_terminal_currents(newton.x)[1]
        else:
            total.add(converge(newton, equations, Edges(word, word, bit, np.eye(1, n, k)[0])))
            matrix[:, k] = -equations.word_terminal_currents(newton.x)[0]
    return total, matrix
