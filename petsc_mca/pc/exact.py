"""The paper's P, inverted exactly in the eigenvectors of a word line."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from petsc_mca.checks import Array
from petsc_mca.errors import InputError
from petsc_mca.grid.collective import together
from petsc_mca.grid.lines import LineSolver
from petsc_mca.grid.network import Network
from petsc_mca.pc.averaged import averaged, describe_means

_MOST_EIGENVECTORS = 16384  # their matrix takes 2 GiB on each rank


class Exact:
    """Transform each row; the mode of eigenvalue `l` then leaves one system down the columns:

        (Gb + a l / (l + a)) vb = rb + a rt / (l + a),    vt = (rt + a vb) / (l + a)

    Rows are local to a rank, so only the line solves communicate.
    """

    def __init__(self) -> None:
        self._modes: _Modes | None = None

    def update(self, network: Network) -> None:
        """Set up for `network`. Collective."""
        mean = averaged(network)
        self._means = describe_means(mean, network.sums.mean)
        word, a = mean.word, network.sums.mean
        comm = network.slab.comm
        line = comm.bcast((network.slab.n, word.segment.max(), word.start[0], word.end[0]))
        if self._modes is None or self._modes.line != line:
            self._modes = _Modes(line, comm)
        self._word_inverse = 1.0 / (self._modes.values + a + 1e-300)
        self._coupling = a * self._word_inverse
        shunt = np.tile(self._coupling * self._modes.values, (len(network.slab.rows), 1))
        self._lines = LineSolver(replace(mean, device=shunt))

    def apply(self, rhs: Array, x: Array) -> None:
        assert self._modes is not None
        word, bit = modes = self._modes.forward(rhs)
        bit += self._coupling * word
        self._lines.solve_bit_lines(bit, bit)
        word *= self._word_inverse
        word += self._coupling * bit
        x[...] = self._modes.back(modes)

    apply_transpose = apply

    def describe(self) -> list[str]:
        assert self._modes is not None
        how = "a sine transform" if self._modes.vectors is None else "dense eigenvectors"
        return [*self._means, f"word lines diagonalised by {how}"]


class _Modes:
    """The eigenpairs of one word line, given as (nodes, segment, left, right) in siemens.

    One rank finds them for all, since two CPUs need not agree on an eigenvector's sign.
    """

    def __init__(self, line: tuple[int, float, float, float], comm: MPI.Comm) -> None:
        from scipy import fft, linalg

        self.line = line
        self._sine_transform = fft.dst
        self.vectors: Array | None = None
        n, g, left, right = line
        if n > 1 and max(abs(left - g), abs(right - g)) <= 1e-13 * g:
            self.values = 4 * g * np.sin(np.arange(1, n + 1) * (np.pi / (2 * n + 2))) ** 2
            return
        if n > _MOST_EIGENVECTORS:
            raise InputError(
                f"-pc_mca_type exact would hold {n} x {n} eigenvectors ({8 * n * n / 2**30:.0f} "
                "GiB) on each rank; use -pc_mca_type multilevel"
            )
        links = np.concatenate([[left], np.full(n - 1, g), [right]])
        with together(comm):
            if comm.rank == 0:
                values, vectors = linalg.eigh_tridiagonal(links[:-1] + links[1:], -links[1:-1])
            else:
                values, vectors = np.empty(n), np.empty((n, n), order="F")
            self.vectors = np.asfortranarray(vectors)
        comm.Bcast(values)
        comm.Bcast(self.vectors.T)
        self.values = np.maximum(values, 0.0)

    def forward(self, field: Array) -> Array:
        return self._sine(field) if self.vectors is None else field @ self.vectors

    def back(self, modes: Array) -> Array:
        return self._sine(modes) if self.vectors is None else modes @ self.vectors.T

    def _sine(self, field: Array) -> Array:
        return self._sine_transform(field, type=1, norm="ortho") if field.size else field.copy()
