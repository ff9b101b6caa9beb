"""A linear crossbar as conductances: the Jacobian, and every coarse level of it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from petsc_mca.checks import Array
from petsc_mca.grid import _kernels
from petsc_mca.grid.slab import Slab

IDEAL = 1e100
"""The conductance (S) that stands for 0 ohm. Line solves never subtract, so they stay exact."""


@dataclass(frozen=True, eq=False)
class Layer:
    """The wires and terminals of all word lines or all bit lines, in siemens, whole on each rank.

    The segment before node `k` of line `l` conducts ``weight[l] * segment[k]``. `segment` is one
    longer than a line and 0 at both ends, where the terminals `start` and `end` take over.
    """

    weight: Array
    segment: Array
    start: Array
    end: Array
    ideal: bool = False

    @classmethod
    def uniform(cls, conductance: float, nodes: int, start: Array, end: Array) -> Layer:
        segment = np.full(nodes + 1, conductance)
        segment[0] = segment[-1] = 0.0
        return cls(np.ones(start.size), segment, start, end, conductance >= IDEAL)

    @cached_property
    def terminals(self) -> Array:
        """Each line's conductance to its two sources together."""
        return self.start + self.end

    @cached_property
    def weakest(self) -> float:
        """The smallest conductance of a segment; inf for lines of one node."""
        return float(self.weight.min() * self.segment[1:-1].min(initial=np.inf))


class DeviceSums(NamedTuple):
    """The devices' conductances summed along each line, and their extremes, over all ranks."""

    word: Array
    bit: Array
    mean: float
    largest: float
    smallest: float  # of those that are not open


@dataclass(frozen=True, eq=False)
class Network:
    """This rank's rows of the devices' conductances, and the two layers.

    A vector of node values has shape (2, rows, n): word lines, then bit lines.
    """

    slab: Slab
    device: Array
    word: Layer
    bit: Layer

    @cached_property
    def cells(self) -> _kernels.Cells:
        """This rank's part, for the kernels."""
        return self._cells(self.word.segment, self.bit.segment)

    @cached_property
    def stencil(self) -> _kernels.Cells:
        """The same without ideal wires, whose currents no voltage difference reveals."""
        if not (self.word.ideal or self.bit.ideal):
            return self.cells
        return self._cells(*(layer.segment * (not layer.ideal) for layer in (self.word, self.bit)))

    @cached_property
    def sums(self) -> DeviceSums:
        """Collective when first used."""
        slab = self.slab
        word, bit = np.empty(len(slab.rows)), np.empty(slab.n)
        largest, smallest = self.cells.device_sums(word, bit)
        largest, negated = slab.max(largest, -smallest)
        word = slab.whole(word)
        return DeviceSums(word, slab.sum(bit), word.sum() / (slab.m * slab.n), largest, -negated)

    @property
    def weakest_wire(self) -> float:
        return min(self.word.weakest, self.bit.weakest)

    def multiply(self, x: Array, out: Array) -> None:
        """Set `out` to the currents that leave the nodes at voltages `x`. Collective."""
        self.stencil.kirchhoff(x, *self.slab.halo(x[1]), out)

    def residual(self, rhs: Array, x: Array, out: Array) -> None:
        """Set `out` to `rhs` less those currents. Collective."""
        self.stencil.kirchhoff(x, *self.slab.halo(x[1]), out, rhs=rhs)

    def diagonal(self) -> Array:
        """Return each node's total conductance, ideal wires aside."""
        slab, word, bit = self.slab, self.word, self.bit
        along = np.outer(word.weight[slab.own], (word.segment[:-1] + word.segment[1:]))
        down = np.outer((bit.segment[:-1] + bit.segment[1:])[slab.own], bit.weight)
        total = np.stack([along * (not word.ideal), down * (not bit.ideal)]) + self.device
        total[0, :, 0] += word.start[slab.own]
        total[0, :, -1] += word.end[slab.own]
        total[1, :1] += bit.start * slab.has_top
        total[1, -1:] += bit.end * slab.has_bottom
        return total

    def gathered(self) -> Network:
        """Return all of a small network on each rank. Collective."""
        if self.slab.alone:
            return self
        alone = Slab.even(MPI.COMM_SELF, self.slab.m, self.slab.n)
        return replace(self, slab=alone, device=self.slab.whole(self.device))

    def _cells(self, word_segment: Array, bit_segment: Array) -> _kernels.Cells:
        slab, own = self.slab, self.slab.own
        return _kernels.Cells(
            self.device,
            self.word.weight[own],
            word_segment,
            self.bit.weight,
            bit_segment[own.start : own.stop + 1],
            self.word.start[own],
            self.word.end[own],
            self.bit.start * slab.has_top,
            self.bit.end * slab.has_bottom,
        )
