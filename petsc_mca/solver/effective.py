"""The effective conductance of a linear array, and the batches that are one matrix product."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.circuit.sources import Edges
from petsc_mca.equations.fields import EDGE_FIELDS
from petsc_mca.equations.kirchhoff import Equations
from petsc_mca.equations.tolerance import promised_edges
from petsc_mca.grid.merging.plan import Block
from petsc_mca.grid.merging.tree import inputs_to_outputs
from petsc_mca.progress import progress_bar
from petsc_mca.snes.newton import Newton
from petsc_mca.snes.settings import BEST_ACCURACY
from petsc_mca.snes.strategy import converge
from petsc_mca.snes.work import Work
from petsc_mca.solver.members import Members
from petsc_mca.solver.transfer import (
    Transfer,
    between_all_sources,
    can_merge,
    solves_worth,
    source_matrix,
)

_BOTTOM = 3
_DIRECTIONS = (1, -1, 1, -1)  # an edge's currents count rightwards and downwards

_MERGING_ERROR = 2e-13  # of an entry, relative to itself, with the product's; 4e-15 at 1024²
# Unit inputs are solved this much better than asked, since a member's errors add up while its
# outputs may be weak or cancel.
_UNIT_MARGIN = 1e-3


class _Response(NamedTuple):
    """How one edge's currents follow from the sources."""

    matrix: Array  # (sources, lines)
    error: Array  # (sources,): the most by which a volt there can put one of the currents off


class Effective:
    """One linear circuit's matrices, each made when it is first needed. Methods are collective.

    With `all_edges`, a batch's outputs alone are never enough.
    """

    def __init__(self, equations: Equations, all_edges: bool = False) -> None:
        self._equations, self._slab, self._all_edges = equations, equations.slab, all_edges
        self._from_left: _Response | None = None
        self._from_all: dict[int, _Response] | None = None
        self._keeps_promise = True

    def matrix(self, newton: Newton) -> Array:
        """Return the (m, n) matrix from the left's voltages to the bottom's currents."""
        return self._left_response(newton, Work()).matrix

    def serves(self, newton: Newton, batch: Edges) -> bool:
        """Tell whether a product is the cheaper way through `batch`."""
        if not self._equations.linear or self._equations.wiring.joins_sources:
            return False
        if self._needs_outputs_only(batch) or self._from_all is not None:
            return True
        return self._merging_pays(newton, between_all_sources(self._equations), len(batch.left))

    def solve(self, newton: Newton, batch: Edges) -> Members:
        """Return the members that a product gets right. One whose inputs cancel may be left."""
        work = Work()
        if self._needs_outputs_only(batch):
            volts, responses = batch.left, {_BOTTOM: self._left_response(newton, work)}
            work.keeps_promise = self._keeps_promise
        else:
            sides = between_all_sources(self._equations).sides[1:]
            volts = np.hstack([batch.left[:, :0], *(getattr(batch, side) for side in sides)])
            responses = self._all_responses()
        promised = promised_edges(self._equations.wiring, batch)
        currents, solved, magnitudes = {}, np.ones(len(volts), bool), np.abs(volts)
        for edge, response in responses.items():
            currents[EDGE_FIELDS[edge]] = product = volts @ response.matrix
            allowed = newton.settings.accuracy * np.abs(product).max(axis=1)
            solved &= (magnitudes @ response.error <= allowed) | ~promised[:, edge]
        return Members(work, currents, self._slab.everywhere(solved | (not work.keeps_promise)))

    def _needs_outputs_only(self, batch: Edges) -> bool:
        """The effective conductance serves, but leaves the other edges to be solved when read."""
        is_long = self._from_left is not None or len(batch.left) > min(self._slab.m, self._slab.n)
        return is_long and not self._all_edges and not any(edge.any() for edge in batch[1:])

    def _merging_pays(self, newton: Newton, whole: Block, solves: int) -> bool:
        is_cheaper = solves_worth(self._slab, whole) < solves
        return is_cheaper and newton.is_default() and can_merge(self._equations, whole)

    def _left_response(self, newton: Newton, work: Work) -> _Response:
        slab = self._slab
        if self._from_left is None:
            # Unit inputs take half as long again as a plain solve, for their margin.
            if self._merging_pays(newton, inputs_to_outputs(slab), 2 * min(slab.m, slab.n)):
                self._from_left = _exact(Transfer(self._equations).matrix())
            else:
                self._from_left = self._by_unit_inputs(newton, work)
                self._keeps_promise = work.keeps_promise
        return self._from_left

    def _all_responses(self) -> dict[int, _Response]:
        if self._from_all is None:
            whole, nodal = between_all_sources(self._equations), source_matrix(self._equations)[1:]
            self._from_all = {}
            for edge, (side, direction) in enumerate(zip(Edges._fields, _DIRECTIONS, strict=True)):
                is_open, shape = side not in whole.sides, (len(nodal), whole.length(side))
                part = np.zeros(shape) if is_open else direction * nodal[:, whole.ports(side)]
                self._from_all[edge] = _exact(part)
        return self._from_all

    def _by_unit_inputs(self, newton: Newton, work: Work) -> _Response:
        """By reciprocity, the current at output `j` for 1 V on input `i` equals the current out of
        input `i` for 1 V on output `j`, so the shorter side is the one to drive.
        """
        equations, m, n = self._equations, self._slab.m, self._slab.n
        accuracy = max(_UNIT_MARGIN * newton.settings.accuracy, BEST_ACCURACY)
        from_left = m <= n or equations.wiring.bit.joins_sources.any()  # which forbids 1 V there
        count = m if from_left else n
        matrix, word, bit = np.empty((m, n)), np.zeros(m), np.zeros(n)
        with progress_bar(count, "solves", shown=self._slab.comm.rank == 0) as bar:
            for k in range(count):
                unit = np.eye(1, count, k)[0]
                sources = Edges(unit, word, bit, bit) if from_left else Edges(word, word, bit, unit)
                work.add(converge(newton, equations, sources, accuracy=accuracy))
                if from_left:
                    matrix[k] = equations.bit_terminal_currents(newton.x)[1]
                else:
                    matrix[:, k] = -equations.word_terminal_currents(newton.x)[0]
                bar.update()
        largest = np.abs(matrix).max(axis=1)  # each solve is accurate relative to its own
        return _Response(matrix, accuracy * (largest if from_left else np.full(m, largest.max())))


def _exact(matrix: Array) -> _Response:
    return _Response(matrix, _MERGING_ERROR * np.abs(matrix).max(axis=1, initial=0.0))
