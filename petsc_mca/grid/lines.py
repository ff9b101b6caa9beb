"""Exact solves of whole word lines and bit lines, the latter across ranks."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.grid import _kernels
from petsc_mca.grid.chain import Chain
from petsc_mca.grid.network import Network

Layers = Sequence[Array] | Array
"""A vector, or its word lines' and its bit lines' part."""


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


def _factor(network: Network, paired: bool) -> tuple[_kernels.Lines, Chain]:
    conductances = np.zeros((3, network.slab.n))
    lines = _kernels.Lines(network.cells, paired, conductances)
    return lines, Chain(network.slab, conductances)
