"""One level of the V-cycle, with the smoother that suits its devices."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.grid.lines import LineSolver, PairedLineSolver
from petsc_mca.grid.network import Network
from petsc_mca.pc.coarsening import Transfer


def make_level(network: Network, transfer: Transfer) -> Level:
    """Return the cheapest kind of level that smooths `network` well. Collective."""
    wire, sums = network.weakest_wire, network.sums
    # About what a whole line conducts from one of its nodes.
    line = max(2 * math.sqrt(wire * sums.mean), 4 * wire / max(network.slab.m, network.slab.n))
    outstanding = min(3 * line, wire / 2)
    may_have_shorts = network.bit_device is None and sums.largest > outstanding
    if may_have_shorts and _are_scattered(network, outstanding):
        return _ShortedLevel(network, transfer)
    return (_WeakLevel if has_weak_devices(network) else _StrongLevel)(network, transfer)


def has_weak_devices(network: Network) -> bool:
    return network.sums.largest <= network.weakest_wire / 2


def _are_scattered(network: Network, conductance: float) -> bool:
    """Tell whether few of the devices above `conductance` have another beside them."""
    slab, strong = network.slab, network.device > conductance
    above = slab.halo(network.device)[0] > conductance
    pairs = (strong[:, 1:] & strong[:, :-1], strong[1:] & strong[:-1], strong[:1] & above)
    counts = np.array([np.count_nonzero(mask) for mask in (strong, *pairs)], dtype=float)
    slab.sum(counts)
    return counts[1:].sum() <= 0.25 * counts[0]


class Level:
    """The two halves of a symmetric cycle, either side of the coarse solve. Collective."""

    smoother: str

    def __init__(self, network: Network, transfer: Transfer) -> None:
        self.network, self.transfer = network, transfer
        self.coarse_rhs, self.coarse_x = np.zeros((2, 2, *transfer.coarse.shape))

    def coarsen(self) -> Network:
        return self.transfer.coarsen(self.network)

    def smooth_and_restrict(self, rhs: Array, x: Array) -> None:
        raise NotImplementedError

    def correct_and_smooth(self, rhs: Array, x: Array) -> None:
        raise NotImplementedError

    def cycle(self, rhs: Array, x: Array, solve_coarse: Callable[[], None]) -> None:
        self.smooth_and_restrict(rhs, x)
        solve_coarse()
        self.correct_and_smooth(rhs, x)

    def cycle_twice(self, rhs: Array, x: Array, solve_coarse: Callable[[], None]) -> None:
        """Only once, unless a level has a cheap way to go on."""
        self.cycle(rhs, x, solve_coarse)


class _WeakLevel(Level):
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

    def cycle_twice(self, rhs: Array, x: Array, solve_coarse: Callable[[], None]) -> None:
        """The first cycle ends as the second would begin, so that needs no residual."""
        transfer = self.transfer
        self.cycle(rhs, cast(Array, (x[0], self._first_bit_lines)), solve_coarse)
        self._lines.presmooth_again(rhs, x, self._first_bit_lines, transfer.rows, transfer.half)
        transfer.restrict_half(self.coarse_rhs[0])
        solve_coarse()
        self.correct_and_smooth(rhs, x)

    @cached_property
    def _first_bit_lines(self) -> Array:
        return np.empty(self.network.slab.shape)


class _ShortedLevel(Level):
    """A few devices each tie one word line to one bit line, and the two must move together.

    No coarse grid can show such a pair. So the bit lines are eliminated, and the word lines are
    relaxed on the Schur complement, of whose device part they keep the diagonal.
    """

    smoother = "word lines, with the bit lines eliminated"

    def __init__(self, network: Network, transfer: Transfer) -> None:
        super().__init__(network, transfer)
        self._lines = LineSolver(network)
        self._shunt = np.empty(network.slab.shape)
        self._lines.reduce_word_lines(self._shunt)
        self._work = np.empty((2, *network.slab.shape))

    def coarsen(self) -> Network:
        # A short draws no more from a bundle of lines than its own line can carry.
        return self.transfer.coarsen(replace(self.network, device=self._shunt))

    def smooth_and_restrict(self, rhs: Array, x: Array) -> None:
        self._lines.bit_then_word(rhs, x)
        self._lines.solve_bit_lines(rhs[1], x[1], x[0])
        self.network.residual(rhs, x, self._work)
        self.transfer.restrict(self._work[0], self.coarse_rhs[0])

    def correct_and_smooth(self, rhs: Array, x: Array) -> None:
        self.transfer.add_interpolated(self.coarse_x[0], x[0])
        word_rhs = np.subtract(self._shunt, self.network.device, out=self._work[0])
        word_rhs *= x[0]
        word_rhs += rhs[0]
        self._lines.bit_then_word((word_rhs, rhs[1]), x, word=x[0])
        self._lines.solve_bit_lines(rhs[1], x[1], x[0])


class _StrongLevel(Level):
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
