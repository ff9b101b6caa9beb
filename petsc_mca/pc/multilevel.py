"""The default method: a V-cycle on ever coarser crossbars, with the true device conductances."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.grid import _kernels
from petsc_mca.grid.network import Network
from petsc_mca.pc.coarsening import Transfer
from petsc_mca.pc.levels import Level, make_level

# A level is solved directly if cells * (shorter side + 4)**2 is below this: up to 20 x 20.
_DIRECT_WORK = 250_000

LARGE = 2**19
"""From so many cells on, vectors outgrow the cache and each pass over them counts."""


class Multilevel:
    """Approximates the Jacobian's inverse, and is symmetric positive definite if that is."""

    def __init__(self) -> None:
        self._levels: list[Level] = []

    def update(self, network: Network) -> None:
        """Set up for `network`, keeping the coarse grids that still suit it. Collective."""
        grids = [level.transfer for level in self._levels]
        self._levels, self._network = [], network
        self._transposed: Multilevel | None = None
        while not is_small(network.slab.m, network.slab.n):
            spacing = _spacing(network)
            if grids and grids[0].serves(network.slab, spacing):
                transfer = grids.pop(0)
            else:
                transfer = Transfer(network.slab, spacing)
            self._levels.append(make_level(network, transfer))
            network = self._levels[-1].coarsen()
        self._direct = _Direct(network)

    def apply(self, rhs: Array, x: Array, depth: int = 0) -> None:
        """Run one V-cycle from a zero start. Collective."""
        if depth == len(self._levels):
            self._direct.solve(rhs, x)
            return
        self._levels[depth].cycle(rhs, x, partial(self._solve_below, depth))

    def apply_transpose(self, rhs: Array, x: Array) -> None:
        if self._network.bit_device is None:
            self.apply(rhs, x)
            return
        if self._transposed is None:
            self._transposed = Multilevel()
            self._transposed.update(self._network.transposed())
        self._transposed.apply(rhs, x)

    def apply_twice(self, rhs: Array, x: Array) -> None:
        """Run a second V-cycle on what the first leaves, where that is cheap. Collective."""
        if self._levels:
            self._levels[0].cycle_twice(rhs, x, partial(self._solve_below, 0))
        else:
            self.apply(rhs, x)

    def _solve_below(self, depth: int) -> None:
        level = self._levels[depth]
        self.apply(level.coarse_rhs, level.coarse_x, depth + 1)
        if depth == 0 and self._repeats_coarse_cycle():
            self._improve(level.coarse_rhs, level.coarse_x)

    def _repeats_coarse_cycle(self) -> bool:
        """With many levels, a second coarse cycle saves a step, and costs a few percent."""
        cells = [level.network.slab.m * level.network.slab.n for level in self._levels[:2]]
        return len(cells) == 2 and cells[0] >= LARGE and cells[0] > 50 * cells[1]

    def _improve(self, rhs: Array, x: Array) -> None:
        residual, correction = np.empty((2, *x.shape))
        self._levels[1].network.residual(rhs, x, residual)
        self.apply(residual, correction, 1)
        x += correction

    def describe(self) -> list[str]:
        levels = [(level.network, level.smoother) for level in self._levels]
        return [
            f"level {depth}: {network.slab.m} x {network.slab.n}, {how}"
            for depth, (network, how) in enumerate([*levels, (self._direct.network, "direct")])
        ]


def is_small(m: int, n: int) -> bool:
    """Tell whether a level of this shape is solved directly."""
    return m * n * (min(m, n) + 4) ** 2 <= _DIRECT_WORK


def _spacing(network: Network) -> int:
    """Half the distance over which a disturbance dies out, within 4 to 16 lines.

    A large array has a quarter, down to 8, since a step costs it more than a finer grid does.
    """
    reach = math.sqrt(network.weakest_wire / max(network.sums.mean, 1e-200))
    spacing = reach / 2
    if network.slab.m * network.slab.n >= LARGE:
        spacing = min(spacing, max(reach / 4, 8))
    return int(min(max(spacing, 4), 16))


class _Direct:
    """The coarsest level, which each rank solves whole."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self._band = _kernels.Band(network.gathered().cells)

    def solve(self, rhs: Array, x: Array) -> None:
        slab = self.network.slab
        if slab.alone:
            self._band.solve(rhs, x)
            return
        whole = np.array([slab.whole(layer) for layer in rhs])
        self._band.solve(whole, whole)
        x[...] = whole[:, slab.own]
