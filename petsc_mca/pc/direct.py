"""The Jacobian's exact inverse, by merging blocks."""

from __future__ import annotations

from petsc_mca.checks import Array
from petsc_mca.errors import InputError
from petsc_mca.grid.merging.tree import Branches, Merged, all_grounded, cost
from petsc_mca.grid.network import Network
from petsc_mca.grid.slab import Slab
from petsc_mca.runtime.memory import fits


def needed_bytes(slab: Slab) -> int:
    """Return about what the first rank needs, which has the most."""
    needs = cost(slab, all_grounded(slab))
    return needs.bytes + needs.factor_bytes


class Direct:
    """Its set-up grows with the cube of the array's side. All methods are collective."""

    def __init__(self) -> None:
        self._merged: Merged | None = None
        self._slab: Slab | None = None

    def update(self, network: Network) -> None:
        self._merged, slab = None, network.slab  # the old factors make room for the new
        if slab is not self._slab and not fits(slab.comm, needed_bytes(slab)):
            raise InputError(
                f"-pc_mca_type direct needs about {needed_bytes(slab) / 2**30:.1f} GiB on each "
                f"rank for a {slab.m} x {slab.n} array, which is not available; use multilevel"
            )
        self._slab = slab
        self._merged = Merged(Branches.of(network), all_grounded(slab), keep="solves")

    def apply(self, rhs: Array, x: Array) -> None:
        assert self._merged is not None
        self._merged.solve(rhs, x)

    apply_transpose = apply

    def describe(self) -> list[str]:
        assert self._slab is not None
        return [f"merged blocks, in about {needed_bytes(self._slab) / 2**20:,.0f} MiB on a rank"]
