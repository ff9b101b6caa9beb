"""Recovers a crossbar from a matrix that someone else assembled, with three products.

Unequal wires take four more. A sequential AIJ matrix of equal wires is read in one pass instead.
With transistors it is the columns that sum to the terminals, so the products are the transpose's.
"""

from __future__ import annotations

import math
from typing import NoReturn

import numpy as np
from mpi4py import MPI

from petsc_mca.checks import Array
from petsc_mca.errors import InputError
from petsc_mca.grid import _kernels
from petsc_mca.grid.network import Layer, Network
from petsc_mca.grid.slab import Slab
from petsc_mca.grid.unequal import bit_layer, word_layer
from petsc_mca.pc.ordering import PaperOrdering
from petsc_mca.runtime.calls import csr_storage
from petsc_mca.runtime.petsc import PETSc

# Relative to a row's diagonal. Loose enough for a Jacobian made by finite differences.
_TOLERANCE = 1e-6
_ROUNDING = 8 * np.finfo(np.float64).eps


def crossbar_shape(matrix: PETSc.Mat, rows: int | None, columns: int | None) -> tuple[int, int]:
    """Return (m, n) from the matrix's size and whichever of the two the options give."""
    size, width = matrix.getSize()
    kind = matrix.getType()
    if "aij" not in kind and "dense" not in kind:
        raise InputError(f"the crossbar preconditioner needs an AIJ matrix, not a {kind} matrix")
    if size != width or size % 2 or size == 0:
        raise InputError(
            f"the matrix is no crossbar: it is {size} x {width}, and m x n cells make a square "
            "matrix of even size 2mn"
        )
    if not np.array_equal(matrix.getOwnershipRanges(), matrix.getOwnershipRangesColumn()):
        raise InputError("the matrix's rows and columns must be split over the ranks alike")
    cells = size // 2
    m = rows or (cells // columns if columns else math.isqrt(cells))
    n = columns or (cells // rows if rows else m)
    if m * n != cells:
        tried = f"of {m} x {n} cells" if rows or columns else "that is square"
        raise InputError(
            f"a matrix of size {size} has {cells} cells, so it is no crossbar {tried}; "
            "give its shape with -pc_mca_rows and -pc_mca_columns"
        )
    return m, n


def read_network(matrix: PETSc.Mat, slab: Slab, ordering: PaperOrdering) -> Network:
    """Return the crossbar whose Jacobian is `matrix`, or say what does not fit. Collective."""
    reader = _Reader(matrix, slab, ordering)
    try:
        network = reader.from_storage() or reader.by_products()
    finally:
        reader.x.destroy()
        reader.y.destroy()
    for side in network.device, network.bit_device:
        if side is not None and side.min(initial=0.0) < 0:  # precondition a falling branch as flat
            np.maximum(side, 0.0, out=side)
    return network


class _Reader:
    def __init__(self, matrix: PETSc.Mat, slab: Slab, ordering: PaperOrdering) -> None:
        self.matrix, self.slab, self.ordering = matrix, slab, ordering
        self.cells = slab.m * slab.n
        self.owned = range(*matrix.getOwnershipRange())
        self._entries = np.empty((2, len(self.owned)))
        sizes = (len(self.owned), 2 * self.cells)
        self.x, self.y = (
            PETSc.Vec().createWithArray(entries, sizes, comm=matrix.getComm())
            for entries in self._entries
        )
        self._multiply = matrix.mult
        self._bit_device: Array | None = None
        self.word_wire = self._wire(0, 1) if slab.n > 1 else 0.0
        self.bit_wire = self._wire(self.cells, self.cells + slab.n) if slab.m > 1 else 0.0

    def from_storage(self) -> Network | None:
        """Return the crossbar, if its wires are equal and its entries right to rounding."""
        (m, n), wires = self.slab.shape, np.array([self.word_wire, self.bit_wire])
        if self.matrix.getType() != "seqaij" or not wires.all():
            return None
        device, sums = np.empty((m, n)), np.empty(2 * (m + n))
        with csr_storage(self.matrix) as storage:
            if not _kernels.read_csr(*storage, wires, device, sums):
                return None
        beside = device[:, 0], device[:, -1], device[0], device[-1]
        self._ends = list(zip(np.split(sums, (m, 2 * m, 2 * m + n)), beside, strict=True))
        return self._with_equal_wires(device)

    def by_products(self) -> Network:
        network, node = self._fitted()
        if node is None:
            return network
        self._multiply = self.matrix.multTranspose
        self._entries[0] = np.arange(self.owned.start, self.owned.stop) < self.cells
        self._bit_device = -self._product()[1]
        network, misfit = self._fitted()
        if misfit is None:
            return network.transposed()
        self._multiply = self.matrix.mult
        self.refuse_row(node)

    def _fitted(self) -> tuple[Network, int | None]:
        """Return the crossbar that the products show, and a row that differs from it."""
        network = self.network()
        if network is not None and self.first_misfit(network) is None:
            return network, None
        network = self.with_unequal_wires()
        return network, self.first_misfit(network)

    def _of(self, device: Array, word: Layer, bit: Layer) -> Network:
        return Network(self.slab, device, word, bit, self._bit_device, self._bit_device is not None)

    def network(self) -> Network | None:
        """Return the crossbar whose segments are like the first of their layer, if those are whole.

        1 V on the bit lines shows the devices, and 1 V everywhere shows the terminals.
        """
        slab, x = self.slab, self._entries[0]
        word_nodes = max(self.cells - self.owned.start, 0)
        x[:word_nodes], x[word_nodes:] = 0.0, 1.0
        self._device = device = -self._product()[0]
        x[:word_nodes] = 1.0
        word, bit = self._product()
        self._ends = [(slab.whole(word[:, j].copy()), slab.whole(device[:, j])) for j in (0, -1)]
        self._ends += [(slab.row(bit, i), slab.row(device, i)) for i in (0, slab.m - 1)]
        if (slab.n > 1 and not self.word_wire) or (slab.m > 1 and not self.bit_wire):
            return None
        return self._with_equal_wires(device)

    def _with_equal_wires(self, device: Array) -> Network:
        slab = self.slab
        left, right, top, bottom = self._terminals(*[self.word_wire] * 2, *[self.bit_wire] * 2)
        return self._of(
            device,
            Layer.uniform(self.word_wire, slab.n, left, right),
            Layer.uniform(self.bit_wire, slab.m, top, bottom),
        )

    def with_unequal_wires(self) -> Network:
        """1 V on every third diagonal shows the segments that lead right and down to it."""
        slab = self.slab
        colours = np.add.outer(np.array(slab.rows, dtype=int) % 3, np.arange(slab.n) % 3) % 3
        after = np.zeros((2, *slab.shape))
        for colour in range(3):
            probe = np.array([colours == (colour + 1) % 3] * 2, dtype=np.float64)
            self.ordering.from_slab(probe, self._entries[0])
            np.negative(self._product(), out=after, where=colours == colour)
        after[~((after > 0) & (after < math.inf))] = 0.0  # `first_misfit` finds what is wrong there
        after[0, :, -1] = 0.0
        after[1, -1:] *= not slab.has_bottom
        word, bit = (
            np.pad(after[0], ((0, 0), (1, 0))),
            np.vstack([slab.halo(after[1])[0], after[1]]),
        )
        inner = slab.whole(word[:, 1]), slab.whole(word[:, -2])
        ends = self._terminals(*inner, slab.row(bit[1:], 0), slab.row(bit[:-1], slab.m - 1))
        return self._of(
            self._device, word_layer(slab, word, *ends[:2]), bit_layer(slab, bit, *ends[2:])
        )

    def first_misfit(self, network: Network) -> int | None:
        """Compare the matrix with the network on a random vector, and return a row that differs."""
        slab = self.slab
        random = np.random.default_rng(0)
        down, along = random.uniform(1, 2, (2, slab.m, 1)), random.uniform(1, 2, (2, 1, slab.n))
        probe = down[:, slab.own] * along
        self.ordering.from_slab(probe, self._entries[0])
        misfit = np.empty_like(probe)
        network.residual(self._product(), probe, misfit)
        np.abs(misfit, out=misfit)

        first = 2 * self.cells
        for layer, wires in enumerate((network.word, network.bit)):
            wire = min(wires.least, wires.strongest)
            if misfit[layer].max(initial=0.0) <= _TOLERANCE * wire:  # saves making the diagonal
                continue
            allowed = _TOLERANCE * (wire + abs(network.diagonal()[layer]))
            wrong = ~(misfit[layer] <= allowed)
            if wrong.any():
                start = layer * self.cells + slab.rows.start * slab.n
                first = min(first, start + int(np.argmax(wrong)))
        first = slab.comm.allreduce(first, op=MPI.MIN)
        return first if first < 2 * self.cells else None

    def refuse_row(self, node: int) -> NoReturn:
        """Say on all ranks what is wrong with a row."""
        row, (x, y) = self._row(node), self._entries
        x[:] = np.array(self.owned) == node
        self._product()
        own = [(self.owned[k], float(y[k])) for k in np.flatnonzero(np.isfinite(y) & (y != 0))]
        column = dict(self.slab.comm.allreduce(own))
        self._refuse(self._misfit(node, row, column) if node in self.owned else "")

    def _terminals(self, *wires: Array | float) -> list[Array]:
        """Return the four edges' terminals, given the segments beside them."""
        found = []
        for (row_sums, devices), wire in zip(self._ends, wires, strict=True):
            real = (_ROUNDING * (wire + abs(devices)) < row_sums) & (row_sums < math.inf)
            found.append(np.where(real, row_sums, 0.0))  # `first_misfit` sees to the others
        # A line of one node has both terminals in the same entry.
        return [found[0], found[1] * (self.slab.n > 1), found[2] * (self.slab.m > 1), found[3]]

    def _product(self) -> Array:
        self.x.stateIncrease()
        self._multiply(self.x, self.y)
        if self.slab.alone:
            return self._entries[1].reshape(2, *self.slab.shape)
        return self.ordering.to_slab(self._entries[1])

    def _wire(self, node: int, neighbour: int) -> float:
        entry = self.matrix.getValue(node, neighbour) if node in self.owned else 0.0
        entry = self.slab.comm.allreduce(float(entry))
        if not -math.inf < entry <= 0:
            self._refuse(
                f"entry ({node}, {neighbour}) is {entry:g}, and should be minus the conductance "
                f"of the wire from {self._name(node)} to {self._name(neighbour)}"
            )
        return -entry

    def _row(self, node: int) -> dict[int, float]:
        """Return a row's entries by column on the rank that owns it. Collective."""
        half = "sbaij" in self.matrix.getType()  # it stores one triangle, and gives no rows
        matrix = self.matrix.convert("aij", PETSc.Mat()) if half else self.matrix
        row = {}
        if node in self.owned:
            row = dict(zip(*(part.tolist() for part in matrix.getRow(node)), strict=True))
        if half:
            matrix.destroy()
        return row

    def _misfit(self, node: int, row: dict[int, float], mirrored: dict[int, float]) -> str:
        """Say what is wrong with one of this rank's rows."""
        layer, (i, j) = node // self.cells, divmod(node % self.cells, self.slab.n)
        place, length, step = (i, self.slab.m, self.slab.n) if layer else (j, self.slab.n, 1)
        neighbours = [node + k * step for k in (-1, 1) if 0 <= place + k < length]
        crossing = (node + self.cells) % (2 * self.cells)
        if not np.isfinite(list(row.values())).all():
            return f"row {node}, {self._name(node)}, has an entry that is not finite"
        small = 0.01 * _TOLERANCE * abs(row.get(node, 0.0))
        for column, entry in row.items():
            if column not in (node, crossing, *neighbours) and abs(entry) > small:
                return (
                    f"entry ({node}, {column}) joins {self._name(node)} to {self._name(column)}, "
                    "which are not neighbours"
                )
        for column in neighbours:
            if row.get(column, 0.0) > small:
                return (
                    f"entry ({node}, {column}) is {row[column]:g}, and should be minus the "
                    f"conductance of the wire from {self._name(node)} to {self._name(column)}"
                )
        total = sum(row.values())
        if total < -small or (total > small and len(neighbours) == 2):
            return (
                f"row {node}, {self._name(node)}, sums to {total:g}; rows sum to 0, or at the end "
                "of a line to its terminal's conductance"
            )
        other = max((crossing, *neighbours), key=lambda k: abs(row.get(k, 0) - mirrored.get(k, 0)))
        return (
            f"it is not symmetric: entries ({node}, {other}) and ({other}, {node}) differ, between "
            f"{self._name(node)} and {self._name(other)}"
        )

    def _name(self, node: int) -> str:
        layer = "bit" if node >= self.cells else "word"
        return f"{layer}-line node {divmod(node % self.cells, self.slab.n)}"

    def _refuse(self, reason: str) -> NoReturn:
        """Raise, on every rank, the reason that one of them found."""
        reason = self.slab.comm.allreduce(reason, op=MPI.MAX)
        raise InputError(
            f"the matrix is no {self.slab.m} x {self.slab.n} crossbar in the paper's ordering "
            f"(word-line nodes, then bit-line nodes, each row by row): {reason}"
        )
