"""Exact solves of whole word lines and bit lines, the latter across ranks."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.grid import _kernels
from petsc_mca.grid.network import Network
from petsc_mca.grid.slab import Slab

Layers = Sequence[Array] | Array
"""A vector, or its word lines' and its bit lines' part."""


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
        ends = self._deal(currents)[self._occupied]
        _kernels.solve_chain(self._links, ends)
        return self._return(ends)

    def surroundings(self) -> Array:
        """Return (2, n) conductances to ground: from the row above this slab up, and below it."""
        head, ground, link = self._links.swapaxes(0, 1)
        seen = np.zeros((len(link), 2, self._share))
        above, below = seen.swapaxes(0, 1)
        for p in range(1, len(link)):
            above[p] = ground[p - 1] + _series(link[p - 1], above[p - 1] + head[p - 1])
        for p in range(len(link) - 1, 0, -1):
            below[p - 1] = head[p] + _series(link[p], ground[p] + below[p])
        return self._return(seen)

    def _return(self, ends: Array) -> Array:
        """Undo `_deal` for the (slabs, 2, share) of the ranks that have rows."""
        dealt = np.zeros((self._occupied.size, 2, self._share))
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

    def reduce_word_lines(self, shunt: Array) -> None:
        """From now on, let word lines see each device in series with its whole bit line.

        Those conductances, which `shunt` receives, are the diagonal of the Schur complement.
        """
        self._lines.factor_reduced_word_lines(self._chain.surroundings(), shunt)

    def solve_bit_lines(self, rhs: Array, x: Array, word: Array | None = None) -> None:
        """Solve ``(Gb + D) x = rhs + D word``, all of shape (rows, n)."""
        self._lines.down(word, rhs, x, self._ends)
        self._lines.up(self._chain.solve(self._ends), x)

    def bit_then_word(self, rhs: Layers, x: Array, word: Array | None = None) -> None:
        """Solve the bit lines, against `word` if given, and then the word lines against them."""
        self._lines.down(word, rhs[1], x[1], self._ends)
        self._finish(rhs[0], x)

    def word_then_bit(self, rhs: Array, x: Array) -> None:
        """The transpose of `bit_then_word`."""
        self._lines.solve_word_lines(rhs[0], x[0])
        self.solve_bit_lines(rhs[1], x[1], x[0])

    def presmooth(self, rhs: Array, x: Layers, rows: _kernels.Axis, half: Array) -> None:
        """Solve word lines, then bit lines, and restrict the residual's rows into `half`.

        Only the word lines have a residual. `x` is left half solved, for `postsmooth`.
        """
        self._lines.down(rhs[0], rhs[1], x[1], self._ends, solve_word=True)
        self._lines.up_restrict(self._chain.solve(self._ends), x[1], None, rows, half)

    def presmooth_again(
        self, rhs: Array, x: Array, bit: Array, rows: _kernels.Axis, half: Array
    ) -> None:
        """As `presmooth`, from the word lines `x[0]` and the `bit` lines of a `postsmooth`."""
        self._lines.down(x[0], rhs[1], x[1], self._ends)
        self._lines.up_restrict(self._chain.solve(self._ends), x[1], bit, rows, half)

    def postsmooth(self, rhs: Array, x: Layers, rows: _kernels.Axis, half: Array) -> None:
        """Correct the word lines by `half`, and solve bit lines, then word lines."""
        self._lines.down_correct(rows, half, x[1], self._ends)
        self._finish(rhs[0], x)

    def _finish(self, word_rhs: Array, x: Layers) -> None:
        self._lines.up(self._chain.solve(self._ends), x[1], word_rhs, x[0])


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


def _series(a: Array, b: Array) -> Array:
    return a * b / (a + b + 1e-300)


def _factor(network: Network, paired: bool) -> tuple[_kernels.Lines, Chain]:
    conductances = np.zeros((3, network.slab.n))
    lines = _kernels.Lines(network.cells, paired, conductances)
    return lines, Chain(network.slab, conductances)
