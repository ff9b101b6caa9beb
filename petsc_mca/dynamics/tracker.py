"""The set-up of the compiled loop that follows one circuit; grid/csrc/tracking.h describes it."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from petsc_mca.equations.wiring import Wiring
from petsc_mca.grid._kernels import Tracker
from petsc_mca.grid.network import Layer, Network
from petsc_mca.grid.slab import Slab
from petsc_mca.pc.coarsening import Transfer
from petsc_mca.pc.multilevel import is_small
from petsc_mca.runtime.memory import fits
from petsc_mca.solver.lanes import coarse_spacing

_FEW_CELLS = 100  # up to which the whole circuit's factors cost no more than a few cycles
_BYTES = 450  # for each cell: the loop's vectors, and those of TS


def tracker_of(slab: Slab, wiring: Wiring, is_symmetric: bool) -> Tracker | None:
    """Return None for a circuit that is left to SNES."""
    word, bit, (m, n) = wiring.word.layer, wiring.bit.layer, slab.shape
    is_odd = wiring.joins_sources or wiring.word.isolated or wiring.bit.isolated
    if is_odd or not slab.alone or not fits(slab.comm, _BYTES * m * n):
        return None

    def with_room(network: Network) -> Network:
        """Return it with slopes of its own, for the loop to fill."""
        slopes = np.zeros((1 if is_symmetric else 2, *network.slab.shape))
        return replace(network, device=slopes[0], bit_device=None if is_symmetric else slopes[1])

    even = Network(slab, np.ones((m, n)), word, bit)

    grid, path = None, min(_longest_path(word, n), _longest_path(bit, m))
    if m * n > _FEW_CELLS and not (path == math.inf and is_small(m, n)):
        # The coarse wires are those for equal devices, and so serve whatever the states.
        transfer = Transfer(slab, coarse_spacing(m, n))
        grid = with_room(transfer.coarsen(even)).cells, transfer.rows, transfer.columns
    # One has the present slopes, and the other those that were factored.
    stencil, cells = with_room(even).stencil, with_room(even).cells
    return Tracker(stencil, cells, grid, path, wiring.is_pinned)


def _longest_path(layer: Layer, nodes: int) -> float:
    """Return the most ohms that lie between a node and a source of its own line."""
    terminal = float(np.maximum(layer.start, layer.end).min())
    return 1 / terminal + nodes / layer.least if terminal and layer.least else math.inf
