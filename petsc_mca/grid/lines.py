"""Exact solves of whole word lines and bit lines, the latter across ranks."""

from __future__ import annotations

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.grid import _kernels
from petsc_mca.grid.network import Network
from petsc_mca.grid.slab import Slab


class Chain:
    """The partition method's small system: for each bit line, one unknown for each slab.

    The columns are dealt out, so that each rank solves ``n / ranks`` of the systems and sends and
    receives about `2 n` numbers each way, whatever the number of ranks.
    """

    def __init__(self, slab: Slab, conductances: Array) -> None:
        self._slab = slab
        self._share = -(-slab.n // (len(slab.bounds) - 1))
        self._occupied = slab.bounds[1:] > slab.bounds[:-1]
        self._links = conductances[None] if slab.alone else self._deal(conductances)[self._occupied]

    def solve(self, currents: Array) -> Array:
        """Return the voltages of the row above this slab and of its last row. Collective.

        `currents` is what elimination left at those two rows. Both arrays are (2, n).
        """
        if self._slab.alone:
            voltages = currents.copy()
            _kernels.solve_chain(self._links, voltages)
            return voltages
        dealt = self._deal(currents)
        ends = dealt[self._occupied]
        _kernels.solve_chain(self._links, ends)
        dealt[self._occupied] = ends
        returned = self._swap(dealt).swapaxes(0, 1).reshape(2, -1)
        return np.ascontiguousarray(returned[:, : self._slab.n])

    def _deal(self, rows: Array) -> Array:
        """Turn each rank's (k, n) into (ranks, k, share) for this rank's columns."""
        padded = np.zeros((len(rows), self._occupied.size, self._share))
        padded.reshape(len(rows), -1)[:, : self._slab.n] = rows
        return self._swap(np.ascontiguousarray(padded.swapaxes(0, 1)))

    def _swap(self, blocks: Array) -> Array:
        received = np.empty_like(blocks)
        self._slab.comm.Alltoall(blocks, received)
        return received


class LineSolver:
    """The factored lines of a network, each with its devices as conductances to ground.

    Vectors have shape (2, rows, n). All methods are collective, and so is construction.
    """

    def __init__(self, network: Network) -> None:
        self._lines, self._chain = _factor(network, paired=False)
        self._ends = np.zeros((2, network.slab.n))

    def solve_bit_lines(self, rhs: Array, x: Array) -> None:
        """Solve ``(Gb + D) x = rhs``, both of shape (rows, n)."""
        self._lines.down(None, rhs, x, self._ends)
        self._lines.up(self._chain.solve(self._ends), x)

    def bit_then_word(self, rhs: Array, x: Array) -> None:
        """Solve the bit lines, and then the word lines against them."""
        self._lines.down(None, rhs[1], x[1], self._ends)
        self._finish(rhs, x)

    def word_then_bit(self, rhs: Array, x: Array) -> None:
        """The transpose of `bit_then_word`."""
        self._lines.solve_word_lines(rhs[0], x[0])
        self._lines.down(rhs[0], rhs[1], x[1], self._ends)
        self._lines.up(self._chain.solve(self._ends), x[1])

    def presmooth(self, rhs: Array, x: Array, rows: _kernels.Axis, half: Array) -> None:
        """Solve word lines, then bit lines, and restrict the residual's rows into `half`.

        Only the word lines have a residual. `x` is left half solved, for `postsmooth`.
        """
        self._lines.down(rhs[0], rhs[1], x[1], self._ends)
        self._lines.up_restrict(self._chain.solve(self._ends), x[1], rows, half)

    def postsmooth(self, rhs: Array, x: Array, rows: _kernels.Axis, half: Array) -> None:
        """Correct the word lines by `half`, and solve bit lines, then word lines."""
        self._lines.down_correct(rows, half, x[1], self._ends)
        self._finish(rhs, x)

    def _finish(self, rhs: Array, x: Array) -> None:
        self._lines.up(self._chain.solve(self._ends), x[1], rhs[0], x[0])


class PairedLineSolver:
    """Relaxes both layers of every second row or column together, for strong devices.

    Vectors have shape (2, rows, n). All methods are collective, and so is construction.
    """

    def __init__(self, network: Network) -> None:
        self._slab = network.slab
        self._lines, self._chain = _factor(network, paired=True)
        self._ends = np.zeros((2, network.slab.n))

    def relax_rows(self, parity: int, rhs: Array, x: Array) -> None:
        first = (parity - self._slab.rows.start) % 2
        self._lines.relax_rows(first, rhs, x, *self._slab.halo(x[1]))

    def relax_columns(self, parity: int, rhs: Array, x: Array, scratch: Array) -> None:
        self._lines.relax_columns_down(rhs, x, scratch, self._ends)
        self._lines.relax_columns_up(parity, rhs, x, scratch, self._chain.solve(self._ends))


def _factor(network: Network, paired: bool) -> tuple[_kernels.Lines, Chain]:
    conductances = np.zeros((3, network.slab.n))
    lines = _kernels.Lines(network.cells, paired, conductances)
    return lines, Chain(network.slab, conductances)
