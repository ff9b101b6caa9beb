"""How far a crossbar's effective matrix is from a target, and how that changes with each cell."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from petsc_mca.checks import Array
from petsc_mca.circuit.crossbar import with_device
from petsc_mca.circuit.draws import uniform_rows
from petsc_mca.devices.linear import Linear
from petsc_mca.grid.collective import together
from petsc_mca.grid.slab import Indices, Slab
from petsc_mca.solver.solver import Solver
from petsc_mca.solver.transfer import transfer_of

_KEPT_CELLS = 2**21  # of the fields held at once: about 32 MB
_PROBES = 6  # vectors of random signs on each edge, for `leverage`


class Trial(NamedTuple):
    """One set of conductances. The arrays are (m, n)."""

    conductance: Array
    effective: Array
    distance: float  # the Frobenius norm of effective - target
    gradient: Array | None  # of distance**2 / 2


class Misfit:
    """Each rank holds the whole array in its own `solver`.

    If they `may_merge` blocks, each takes a slab of rows, and otherwise a share of the `m` inputs.
    Methods are collective, and give every rank the first one's numbers, so that all decide alike.
    """

    def __init__(self, solver: Solver, target: Array, comm: MPI.Comm, may_merge: bool) -> None:
        self._solver, self.target, self.comm = solver, target, comm
        self._slab, self._merges = Slab.even(comm, *target.shape), may_merge
        self.evaluations = 0

    def at(self, conductance: Array, with_gradient: bool) -> Trial:
        found = self._by_merging(conductance, with_gradient) if self._merges else None
        effective, gradient = found or self._by_solves(conductance, with_gradient)
        self.evaluations += 1
        distance = self.comm.bcast(float(np.linalg.norm(effective - self.target)))
        return Trial(conductance, effective, distance, gradient if with_gradient else None)

    def leverage(self, conductance: Array) -> Array:
        """Estimate the norm of the effective matrix's derivative by each cell's conductance.

        That derivative is ``u_i w_j``, the cell's voltages for 1 V on input `i` and on output `j`.
        Driving all inputs at once with random signs gives it a mean square voltage of ``|u|**2``,
        and likewise the outputs, so a few solves stand in for ``m + n``.
        """
        m, n = self.target.shape
        squares, step = np.zeros((2, m, n)), max(1, _KEPT_CELLS // (m * n))
        with together(self.comm):
            self._solver.update(Linear(conductance))
            for total, edge, lines in zip(squares, ("left", "bottom"), (m, n), strict=True):
                own = _probes(lines)[self.comm.rank :: self.comm.size]
                for start in range(0, len(own), step):
                    solution = self._solver.solve(**{edge: own[start : start + step]}, fields=True)
                    total += (np.nan_to_num(solution.device_voltages) ** 2).sum(axis=0)
        leverage = np.sqrt(self._summed(squares).prod(axis=0))
        return np.maximum(leverage, 1e-6 * leverage.max() or 1.0)  # a cell may be cut off

    def _by_merging(self, conductance: Array, with_gradient: bool) -> tuple[Array, Array] | None:
        crossbar = with_device(self._solver.crossbar, Linear(conductance))
        if (transfer := transfer_of(crossbar, self._slab, with_gradient)) is None:
            self._merges = False
            return None
        matrix = transfer.matrix()
        errors = matrix - self.target
        return matrix, transfer.gradient(errors) if with_gradient else errors

    def _by_solves(self, conductance: Array, with_gradient: bool) -> tuple[Array, Array]:
        """Take `m` solves, and as many adjoint solves for the gradient."""
        solver, sums = self._solver, np.zeros((2, *self.target.shape))
        effective, gradient = sums
        with together(self.comm):
            solver.update(Linear(conductance))
            for rows in self._own_inputs():
                unit_inputs = rows[:, None] == np.arange(len(effective))
                solution = solver.solve(left=unit_inputs, fields=with_gradient)
                effective[rows] = solution.output_currents
                if with_gradient:
                    errors = effective[rows] - self.target[rows]
                    gradient += solver.gradient(solution, errors).device
        effective, gradient = self._summed(sums)
        return effective, gradient

    def _own_inputs(self) -> Iterator[Indices]:
        rows = np.arange(self.comm.rank, len(self.target), self.comm.size)
        step = max(1, _KEPT_CELLS // self.target.size)
        return (rows[start : start + step] for start in range(0, len(rows), step))

    def _summed(self, part: Array) -> Array:
        total = np.empty_like(part)
        self.comm.Reduce(part, total)
        self.comm.Bcast(total)
        return total


def _probes(lines: int) -> Array:
    """Return voltage vectors whose outer products add up to about the identity."""
    if lines <= 2 * _PROBES:
        return np.eye(lines)
    return np.where(uniform_rows([lines], slice(0, _PROBES), lines) < 0.5, -1, 1) / _PROBES**0.5
