"""A solved circuit as ``J v = b`` for the node voltages `v`, in the paper's ordering.

The solver's own matrix is ordered by rank, and its unknowns are deviations, so it is no use to
another program.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.circuit.sources import Edges
from petsc_mca.devices.access.cells import cells_of
from petsc_mca.devices.parameters import row_blocks
from petsc_mca.equations.transistors import load_devices
from petsc_mca.equations.wiring import Wiring
from petsc_mca.grid.collective import together
from petsc_mca.grid.network import Network
from petsc_mca.grid.slab import Indices, Slab
from petsc_mca.solver.solution import Solution

LAYERS = WORD, BIT = 0, 1


class MatrixRows(NamedTuple):
    """The rows of some nodes in compressed form, each with its columns in rising order."""

    nodes: Indices
    lengths: Indices
    columns: Indices
    values: Array


class NodalSystem:
    """Construction is collective. The methods yield this rank's rows a block at a time.

    A line that reaches no source is tied to 0 V, and a piece of one to its neighbour, so that
    the matrix is regular.
    """

    def __init__(self, solution: Solution) -> None:
        crossbar, sources = solution.crossbar, solution.sources
        slab = self.slab = Slab.even(solution._comm, *crossbar.shape)
        self.size = 2 * slab.m * slab.n
        self.entries = 4 * self.size - 2 * (slab.m + slab.n)
        is_batch = sources.left.ndim == 2
        self.members = (
            [sources.member(k) for k in range(len(sources.left))] if is_batch else [sources]
        )

        devices = load_devices(crossbar.device, slab)
        wiring = self._wiring = Wiring.of(crossbar, devices)
        # A cell is its tangent: I = by_word * Vw - by_bit * Vb + offset.
        self._offset, (by_word, by_bit, _) = np.zeros(slab.shape), devices.first_slopes()
        self._slopes = by_word, by_word if by_bit is None else by_bit
        with together(slab.comm):
            for rows in row_blocks(slab.rows, slab.n) if devices.conductance is None else ():
                own = slab.local(rows)
                voltage = np.nan_to_num(solution.device_voltages[own])
                bit = 0.0 if by_bit is None else np.nan_to_num(solution.bit_line_voltages[own])
                point = cells_of(crossbar.device, rows)(voltage, bit)
                self._slopes[WORD][own], self._slopes[BIT][own] = point.by_word, point.by_bit
                common = (point.by_word - point.by_bit) * bit
                self._offset[own] = point.current - point.by_word * voltage - common
        self._network = Network(slab, by_word, wiring.word.layer, wiring.bit.layer, by_bit)
        self._diagonal = self._network.diagonal()

    def matrix_rows(self, layer: int) -> Iterator[MatrixRows]:
        slab, n, cells = self.slab, self.slab.n, self.size // 2
        wires = self._network.word_segments() if layer == WORD else self._network.bit_segments()
        before, after = (wires[:, :-1], wires[:, 1:]) if layer == WORD else (wires[:-1], wires[1:])
        for rows in row_blocks(slab.rows, n):
            own, cell = slab.local(rows), np.arange(rows.start * n, rows.stop * n, dtype=np.int64)
            step, place, last = (
                (1, cell % n, n - 1) if layer == WORD else (n, cell // n, slab.m - 1)
            )
            nodes, always = cell + layer * cells, np.ones(cell.size, dtype=bool)
            stencil = [
                (place > 0, nodes - step, 0.0 - before[own].ravel()),
                (always, nodes, self._diagonal[layer, own].ravel()),
                (place < last, nodes + step, 0.0 - after[own].ravel()),
            ]
            device = (always, cell + (1 - layer) * cells, -self._slopes[1 - layer][own].ravel())
            stencil.insert(3 if layer == WORD else 0, device)
            present, columns, values = map(np.column_stack, zip(*stencil, strict=True))
            yield MatrixRows(nodes, present.sum(axis=1), columns[present], values[present])

    def rhs_rows(self, layer: int, sources: Edges) -> Iterator[Array]:
        slab, lines = self.slab, (self._wiring.word, self._wiring.bit)[layer]
        start = lines.start * (sources.left, sources.top)[layer]
        end = lines.layer.end * (sources.right, sources.bottom)[layer]
        for rows in row_blocks(slab.rows, slab.n):
            block = 0.0 + self._offset[slab.local(rows)] * (-1 if layer == WORD else 1)
            if layer == WORD:
                block[:, 0] += start[rows]
                block[:, -1] += end[rows]
            else:
                block[0] += start * (rows.start == 0)
                block[-1] += end * (rows.stop == slab.m)
            yield block
