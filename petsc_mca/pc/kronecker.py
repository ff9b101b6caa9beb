"""The paper's approximate inverse of P, by block inversion and a Kronecker product."""

from __future__ import annotations

from petsc_mca.checks import Array
from petsc_mca.grid.lines import LineSolver
from petsc_mca.grid.network import Network
from petsc_mca.pc.averaged import averaged, describe_means


class Kronecker:
    """Block inversion of P with ``M = (G2 x G1) / a - a`` replaced by ``(G2 x G1) / a``.

    The inverse of that Kronecker product is a tridiagonal solve along each axis, and the four
    blocks of the paper's formula collapse to

        vb = (Gb + a)^-1 rb,    vt = (Gt + a)^-1 (rt + a vb)

    which does not divide by `a`. It is not symmetric, so it suits GMRES and not CG.
    """

    def update(self, network: Network) -> None:
        """Set up for `network`. Collective."""
        self._network, self._a = averaged(network), network.sums.mean
        self._lines = LineSolver(self._network)

    def apply(self, rhs: Array, x: Array) -> None:
        self._lines.bit_then_word(rhs, x)

    def apply_transpose(self, rhs: Array, x: Array) -> None:
        self._lines.word_then_bit(rhs, x)

    def describe(self) -> list[str]:
        network, a = self._network, self._a
        dropped = 20 * a * a
        kept = (2 * network.word.segment.max() + a) * (2 * network.bit.segment.max() + a)
        verdict = "holds" if dropped < kept else "does not hold"
        return [
            *describe_means(network, a),
            f"the paper's condition 20 a^2 < (2g + a)^2 {verdict} ({dropped:.6g}, {kept:.6g})",
        ]
