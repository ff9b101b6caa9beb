"""The default method: a V-cycle on ever coarser crossbars, with the true device conductances."""

from __future__ import annotations

import math

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.grid import _kernels
from petsc_mca.grid.lines import LineSolver, PairedLineSolver
from petsc_mca.grid.network import Network
from petsc_mca.pc.coarsening import Transfer

# A level is solved directly if cells * (shorter side + 4)**2 is below this: up to 20 x 20.
_DIRECT_WORK = 250_000


class Multilevel:
    """A symmetric positive definite approximation of the Jacobian's inverse."""

    def __init__(self) -> None:
        self._levels: list[_Level] = []

    def update(self, network: Network) -> None:
        """Set up for `network`, keeping the coarse grids that still suit it. Collective."""
        grids = [level.transfer for level in self._levels]
        self._levels = []
        while not _is_small(network):
            spacing = _spacing(network)
            if grids and grids[0].serves(network.slab, spacing):
                transfer = grids.pop(0)
            else:
                transfer = Transfer(network.slab, spacing)
            weak = network.sums.largest <= _weakest_wire(network) / 2
            self._levels.append((_WeakLevel if weak else _StrongLevel)(network, transfer))
            network = transfer.coarsen(network)
        self._direct = _Direct(network)

    def apply(self, rhs: Array, x: Array, depth: int = 0) -> None:
        """Run one V-cycle from a zero start. Collective."""
        if depth == len(self._levels):
            self._direct.solve(rhs, x)
            return
        level = self._levels[depth]
        level.smooth_and_restrict(rhs, x)
        self.apply(level.coarse_rhs, level.coarse_x, depth + 1)
        level.correct_and_smooth(rhs, x)

    apply_transpose = apply

    def describe(self) -> list[str]:
        levels = [(level.network, level.smoother) for level in self._levels]
        return [
            f"level {depth}: {network.slab.m} x {network.slab.n}, {how}"
            for depth, (network, how) in enumerate([*levels, (self._direct.network, "direct")])
        ]


def _is_small(network: Network) -> bool:
    m, n = network.slab.m, network.slab.n
    return m * n * (min(m, n) + 4) ** 2 <= _DIRECT_WORK


def _weakest_wire(network: Network) -> float:
    return min(network.word.weakest, network.bit.weakest)


def _spacing(network: Network) -> int:
    """Half the distance over which a disturbance dies out, within 4 to 16 lines."""
    reach = math.sqrt(_weakest_wire(network) / max(network.sums.mean, 1e-200))
    return int(min(max(reach / 2, 4), 16))


class _Level:
    smoother: str

    def __init__(self, network: Network, transfer: Transfer) -> None:
        self.network, self.transfer = network, transfer
        self.coarse_rhs, self.coarse_x = np.zeros((2, 2, *transfer.coarse.shape))

    def smooth_and_restrict(self, rhs: Array, x: Array) -> None:
        raise NotImplementedError

    def correct_and_smooth(self, rhs: Array, x: Array) -> None:
        raise NotImplementedError


class _WeakLevel(_Level):
    """No device conducts more than half a segment, so the layers can be solved in turn."""

    smoother = "word lines and bit lines in turn"

    def __init__(self, network: Network, transfer: Transfer) -> None:
        super().__init__(network, transfer)
        self._lines = LineSolver(network)

    def smooth_and_restrict(self, rhs: Array, x: Array) -> None:
        self._lines.presmooth(rhs, x, self.transfer.rows, self.transfer.half)
        self.transfer.restrict_half(self.coarse_rhs[0])

    def correct_and_smooth(self, rhs: Array, x: Array) -> None:
        self.transfer.interpolate_half(self.coarse_x[0])
        self._lines.postsmooth(rhs, x, self.transfer.rows, self.transfer.half)


class _StrongLevel(_Level):
    """Devices tie the layers together, so a line is solved with the nodes that it crosses."""

    smoother = "both layers of alternate rows and columns"

    def __init__(self, network: Network, transfer: Transfer) -> None:
        super().__init__(network, transfer)
        self._lines = PairedLineSolver(network)
        self._work = np.empty((2, *network.slab.shape))

    def smooth_and_restrict(self, rhs: Array, x: Array) -> None:
        x.fill(0.0)
        for parity in (0, 1):
            self._lines.relax_rows(parity, rhs, x)
        for parity in (0, 1):
            self._lines.relax_columns(parity, rhs, x, self._work[0])
        self.network.residual(rhs, x, self._work)
        for layer in (0, 1):
            self.transfer.restrict(self._work[layer], self.coarse_rhs[layer])

    def correct_and_smooth(self, rhs: Array, x: Array) -> None:
        for layer in (0, 1):
            self.transfer.add_interpolated(self.coarse_x[layer], x[layer])
        for parity in (1, 0):
            self._lines.relax_columns(parity, rhs, x, self._work[0])
        for parity in (1, 0):
            self._lines.relax_rows(parity, rhs, x)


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
