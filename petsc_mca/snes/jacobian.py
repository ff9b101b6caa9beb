"""The Jacobian as PETSc matrices: assembled in AIJ, and as a stencil."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from petsc_mca.checks import Array
from petsc_mca.grid.network import Network
from petsc_mca.grid.slab import Slab
from petsc_mca.pc.plugin import NETWORK
from petsc_mca.runtime.calls import diagonal_block_values
from petsc_mca.runtime.petsc import PETSc


class Jacobian:
    """`entries` is the AIJ matrix, or the stencil if there is none. A PC is built from it.

    The Krylov method multiplies by it too, unless the stencil is wanted for its accuracy.
    All methods are collective.
    """

    def __init__(self, slab: Slab, comm: PETSc.Comm, prefix: str, assembled: bool) -> None:
        self._comm, self._prefix, self._assembled = comm, prefix, assembled
        self._sizes = ((2 * len(slab.rows) * slab.n, 2 * slab.m * slab.n),) * 2
        self._stencil, self._is_symmetric = _Stencil(), True
        self._shell: PETSc.Mat | None = None
        self.network: Network | None = None
        self.entries = self._aij(slab) if assembled else self.stencil_matrix()

    def load(self, network: Network, merge_ideal_lines: Callable[[Array], None]) -> None:
        """Make the matrices stand for `network`, in place."""
        if network is self.network:
            return
        self._stencil.network, self._stencil.merge_ideal_lines = network, merge_ideal_lines
        first, self.network = self.entries.getAttr(NETWORK) is None, None  # until it is whole again
        if self._assembled:
            _write_values(self.entries, network, first)
        self.entries.setAttr(NETWORK, network)
        if self._is_symmetric != (network.bit_device is None):
            self._is_symmetric = network.bit_device is None
            for matrix in filter(None, (self.entries, self._shell)):
                _declare_symmetry(matrix, self._is_symmetric)
        self.entries.assemble()  # tells the preconditioner that the values have changed
        self.network = network

    def destroy(self) -> None:
        self.entries.destroy()
        if self._shell is not None:
            self._shell.destroy()

    def stencil_matrix(self) -> PETSc.Mat:
        if self._shell is None:
            self._shell = PETSc.Mat().createPython(self._sizes, self._stencil, comm=self._comm)
            self._shell.setUp()
            _declare_symmetry(self._shell, self._is_symmetric)
        return self._shell

    def _aij(self, slab: Slab) -> PETSc.Mat:
        own, others = _row_lengths(slab)
        matrix = PETSc.Mat().create(comm=self._comm)
        matrix.setSizes(self._sizes)
        matrix.setType(PETSc.Mat.Type.AIJ)
        matrix.setOptionsPrefix(self._prefix or None)
        matrix.setPreallocationNNZ((own, others))
        matrix.setOption(PETSc.Mat.Option.USE_INODES, False)  # no two rows share a pattern
        # Implied on ranks that have rows; one that has none would assemble differently, and hang.
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
        matrix.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)
        _declare_symmetry(matrix, True)
        return matrix


class _Stencil:
    network: Network
    merge_ideal_lines: Callable[[Array], None]

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._multiply(self.network, x, y)

    def multTranspose(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._multiply(self.network.transposed(), x, y)

    def _multiply(self, network: Network, x: PETSc.Vec, y: PETSc.Vec) -> None:
        shape = (2, *network.slab.shape)
        out = y.array_w.reshape(shape)
        network.multiply(x.array_r.reshape(shape), out)
        self.merge_ideal_lines(out)

    def getDiagonal(self, matrix: PETSc.Mat, diagonal: PETSc.Vec) -> None:
        diagonal.array_w[:] = self.network.diagonal().ravel()


def _declare_symmetry(matrix: PETSc.Mat, is_symmetric: bool) -> None:
    for option in ("SYMMETRIC", "SYMMETRY_ETERNAL", "SPD", "SPD_ETERNAL"):
        if hasattr(PETSc.Mat.Option, option):
            matrix.setOption(getattr(PETSc.Mat.Option, option), is_symmetric)


def _row_lengths(slab: Slab) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return each row's number of entries in this rank's columns, and in others'."""
    own = np.full((2, *slab.shape), 4, dtype=PETSc.IntType)
    own[0, :, 0] -= 1
    own[0, :, -1] -= 1
    own[1, :1] -= 1
    own[1, -1:] -= 1
    others = np.zeros(own.shape, dtype=PETSc.IntType)
    others[1, :1] += not slab.has_top
    others[1, -1:] += not slab.has_bottom
    return own.ravel(), others.ravel()


def _write_values(matrix: PETSc.Mat, network: Network, first: bool) -> None:
    """Let a kernel fill this rank's diagonal block, which holds all but the wires between slabs."""
    if not network.slab.rows:
        return
    cells = network.cells
    with diagonal_block_values(
        matrix, cells.entries, cells.csr_columns if first else None
    ) as values:
        cells.csr_values(values)
    if first:
        _join_slabs(matrix, network)


def _join_slabs(matrix: PETSc.Mat, network: Network) -> None:
    """Enter the bit-line segments to the ranks above and below, which never change."""
    slab = network.slab

    def bit_nodes(row: int) -> NDArray[Any]:
        owner = slab.owner(row)
        first = (slab.bounds[owner + 1] + row) * slab.n  # after the owner's word-line nodes
        return np.arange(first, first + slab.n, dtype=PETSc.IntType)[:, None]

    for own, other in ((slab.rows[0], slab.rows[0] - 1), (slab.rows[-1], slab.rows[-1] + 1)):
        if 0 <= other < slab.m:
            below = max(own, other) - slab.rows.start
            wire = network.bit_segments(slice(below, below + 1))
            matrix.setValuesRCV(bit_nodes(own), bit_nodes(other), -wire.T)
