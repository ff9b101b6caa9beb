"""A linear crossbar as conductances: the Jacobian, and every coarse level of it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from petsc_mca.checks import Array
from petsc_mca.grid import _kernels
from petsc_mca.grid.slab import Indices, Slab

IDEAL = 1e100
"""The conductance (S) that stands for 0 ohm. Line solves never subtract, so they stay exact."""


class Extremes(NamedTuple):
    """Of a layer's unequal segments on all ranks, in siemens."""

    least: float  # 0 for a break
    least_whole: float
    most: float
    broken_rows: Indices  # of this rank's `each`


@dataclass(frozen=True, eq=False)
class Layer:
    """The wires and terminals of all word lines or all bit lines, in siemens.

    The segment before node `k` of line `l` conducts ``weight[l] * segment[k]``. `segment` is one
    longer than a line and 0 at both ends, where the terminals `start` and `end` take over. These
    four are whole on each rank.

    Unequal wires have `each`: the true segments of this rank's rows, likewise 0 at the array's
    ends. It is (rows, n + 1) for word lines and (rows + 1, n) for bit lines. The product above is
    then a fit to them, which serves for coarse levels and estimates.
    """

    weight: Array
    segment: Array
    start: Array
    end: Array
    ideal: bool = False
    each: Array | None = None
    extremes: Extremes | None = None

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
        """The smallest conductance of a segment in the fit; inf for lines of one node."""
        return float(self.weight.min() * self.segment[1:-1].min(initial=np.inf))

    @cached_property
    def strongest(self) -> float:
        """The largest conductance of a true segment."""
        return (
            self.extremes.most if self.extremes else float(self.weight.max() * self.segment.max())
        )

    @property
    def least(self) -> float:
        """The smallest, which is 0 for a break."""
        return self.extremes.least if self.extremes else self.weakest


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

    With transistors, a cell's current is `device` times its word line's voltage less `bit_device`
    times its bit line's. The matrix is then not symmetric, and an adjoint's `is_transposed`.
    """

    slab: Slab
    device: Array
    word: Layer
    bit: Layer
    bit_device: Array | None = None
    is_transposed: bool = False

    def transposed(self) -> Network:
        if self.bit_device is None:
            return self
        return replace(self, is_transposed=not self.is_transposed)

    def symmetric(self) -> Network:
        """Return the network of each cell's weaker side, for methods that know no other kind."""
        if self.bit_device is None:
            return self
        return Network(self.slab, np.minimum(self.device, self.bit_device), self.word, self.bit)

    @cached_property
    def cells(self) -> _kernels.Cells:
        """This rank's part, for the kernels."""
        return self._cells(self.word, self.bit)

    @cached_property
    def stencil(self) -> _kernels.Cells:
        """The same without ideal wires, whose currents no voltage difference reveals."""
        if not (self.word.ideal or self.bit.ideal):
            return self.cells
        return self._cells(
            *(replace(w, segment=0 * w.segment) if w.ideal else w for w in (self.word, self.bit))
        )

    @cached_property
    def sums(self) -> DeviceSums:
        """Collective when first used."""
        slab = self.slab
        if self.bit_device is not None:
            sides = self.device, self.bit_device
            one, other = (Network(slab, side, self.word, self.bit).sums for side in sides)
            mean, largest = max(one.mean, other.mean), max(one.largest, other.largest)
            return DeviceSums(one.word, other.bit, mean, largest, min(one.smallest, other.smallest))
        word, bit = np.empty(len(slab.rows)), np.empty(slab.n)
        largest, smallest = self.cells.device_sums(word, bit)
        largest, negated = slab.max(largest, -smallest)
        word = slab.whole(word)
        return DeviceSums(word, slab.sum(bit), word.sum() / (slab.m * slab.n), largest, -negated)

    def word_segments(self) -> Array:
        """Return the (rows, n + 1) conductances left of this rank's nodes; 0 at the ends."""
        word = self.word
        return (
            np.outer(word.weight[self.slab.own], word.segment) if word.each is None else word.each
        )

    def bit_segments(self, rows: slice = slice(None)) -> Array:
        """Return those above its nodes, (rows + 1, n), or some `rows` of them."""
        bit, own = self.bit, self.slab.own
        if bit.each is not None:
            return bit.each[rows]
        return np.outer(bit.segment[own.start : own.stop + 1][rows], bit.weight)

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
        along, down = self.word_segments() * (not word.ideal), self.bit_segments() * (not bit.ideal)
        total = np.stack([along[:, :-1] + along[:, 1:], down[:-1] + down[1:]])
        total[0] += self.device
        total[1] += self.device if self.bit_device is None else self.bit_device
        total[0, :, 0] += word.start[slab.own]
        total[0, :, -1] += word.end[slab.own]
        total[1, :1] += bit.start * slab.has_top
        total[1, -1:] += bit.end * slab.has_bottom
        return total

    def gathered(self) -> Network:
        """Return all of a small network on each rank. Collective."""
        if self.slab.alone:
            return self
        slab, word, bit = self.slab, self.word, self.bit
        if word.each is not None:
            word = replace(word, each=slab.whole(word.each))
        if bit.each is not None:
            bit = replace(bit, each=np.vstack([slab.whole(bit.each[:-1]), np.zeros(slab.n)]))
        alone, device = Slab.even(MPI.COMM_SELF, slab.m, slab.n), slab.whole(self.device)
        bit_device = None if self.bit_device is None else slab.whole(self.bit_device)
        return Network(alone, device, word, bit, bit_device, self.is_transposed)

    def _cells(self, word: Layer, bit: Layer) -> _kernels.Cells:
        slab, own = self.slab, self.slab.own
        above = bit.segment[own.start : own.stop + 1]
        return _kernels.Cells(
            self.device,
            word.weight[own] if word.each is None else np.ones(len(slab.rows)),
            word.segment if word.each is None else word.each,
            bit.weight if bit.each is None else bit.each,
            above if bit.each is None else np.sign(above),
            self.word.start[own],
            self.word.end[own],
            self.bit.start * slab.has_top,
            self.bit.end * slab.has_bottom,
            self.bit_device,
            self.is_transposed,
        )
