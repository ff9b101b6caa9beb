"""A linear circuit's exact conductances between its sources, by merging blocks."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.circuit.sources import Edges
from petsc_mca.equations.devices import SlabDevices
from petsc_mca.equations.kirchhoff import Equations
from petsc_mca.equations.wiring import Wiring
from petsc_mca.grid._kernels import sum_paths
from petsc_mca.grid.merging.plan import GROUND, Block
from petsc_mca.grid.merging.tree import Branches, Merged, cost, inputs_to_outputs
from petsc_mca.grid.slab import Slab
from petsc_mca.runtime.memory import fits

# One iterative solve, measured beside the figures behind `cost`.
_SECONDS_A_SOLVE, _SECONDS_A_CELL = 3e-4, 7e-8
_SECONDS_A_PATH = 3e-10  # likewise: of one sweep of `sum_paths`, for each cell and input
_MOST_SWEEPS = 12  # beyond which they add too much for single precision


def solves_worth(slab: Slab, whole: Block) -> float:
    """Return about how many iterative solves take as long as merging the array into `whole`."""
    solve = _SECONDS_A_SOLVE + _SECONDS_A_CELL * int(slab.bounds[1]) * slab.n
    return cost(slab, whole).seconds / solve


def can_merge(equations: Equations, whole: Block, gradient: bool = False) -> bool:
    """Not where an ideal line joins two sources, which has no finite conductance. Collective."""
    if equations.wiring.joins_sources:
        return False
    needs = cost(equations.slab, whole)
    return fits(equations.slab.comm, needs.bytes + gradient * needs.factor_bytes)


def between_all_sources(equations: Equations) -> Block:
    """Return the array as a block with a port for each edge that is not open."""
    word, bit = equations.wiring.word, equations.wiring.bit
    terminals = Edges(word.start, word.layer.end, bit.start, bit.layer.end)._asdict()
    sides = (side for side, conductances in terminals.items() if conductances.any())
    return Block(equations.slab.m, equations.slab.n, (GROUND, *sides))


def source_matrix(equations: Equations) -> Array:
    """Return the nodal matrix of `between_all_sources`: volts to entering amperes. Collective."""
    between = Merged(_branches(equations), between_all_sources(equations), "matrix").matrix()
    between += between.T
    return np.diag(between.sum(axis=1)) - between


class Transfer:
    """The effective conductance, (m, n), and if asked for its gradient. Methods are collective.

    On one rank, all but construction may run in another thread.
    """

    def __init__(self, equations: Equations, with_gradient: bool = False) -> None:
        self._wiring, self._slab = equations.wiring, equations.slab
        self._branches, self._keep = _branches(equations), "gradient" if with_gradient else "matrix"
        word, bit = self._wiring.word, self._wiring.bit
        self._is_ideal = bool(
            (word.pinned & (word.layer.end == 0)).all() and (bit.pinned & (bit.start == 0)).all()
        )
        self._merged: Merged | None = None

    def matrix(self, accuracy: float = 0.0) -> Array:
        """An `accuracy`, relative to each column's sum, lets a light load take a quicker way.

        That way rounds as a product in single precision does, or less.
        """
        slab, device, word, bit = self._branches
        if self._is_ideal:  # each cell lies between its input and its output
            return slab.whole(device).copy()
        if accuracy and slab.alone:
            a_sweep = _SECONDS_A_PATH * slab.m * device.size
            most = min(int(cost(slab, inputs_to_outputs(slab)).seconds / a_sweep), _MOST_SWEEPS)
            if sum_paths(device, word, bit, accuracy, most, found := np.empty(slab.shape)) >= 0:
                return found
        return self._merge().transfer()

    def gradient(self, weights: Array) -> Array:
        """Return the derivative of ``(weights * matrix).sum()`` by each device, whole."""
        if self._is_ideal:
            return weights.copy()
        return self._slab.whole(self._wiring.blank(self._merge().gradient(weights), 0.0))

    def _merge(self) -> Merged:
        if self._merged is None:
            self._merged = Merged(self._branches, inputs_to_outputs(self._slab), self._keep)
        return self._merged


def transfer_of(crossbar: Crossbar, slab: Slab, with_gradient: bool) -> Transfer | None:
    """Return that of a linear crossbar, unless it cannot be merged. Collective."""
    devices = SlabDevices.load(crossbar.device, slab)
    equations = Equations(Wiring.of(crossbar, devices), devices)
    if not can_merge(equations, inputs_to_outputs(slab), with_gradient):
        return None
    return Transfer(equations, with_gradient)


def _branches(equations: Equations) -> Branches:
    """Without the ties of isolated lines, which would pass for sources."""
    word, bit = (
        replace(w.layer, start=w.start) for w in (equations.wiring.word, equations.wiring.bit)
    )
    return Branches.of(replace(equations.jacobian(), word=word, bit=bit))
