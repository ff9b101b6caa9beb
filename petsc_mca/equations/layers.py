"""A crossbar's resistances as the conductances of its two layers."""

from __future__ import annotations

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.circuit.wires import NEGLIGIBLE, bit_segments, word_segments
from petsc_mca.grid.collective import together
from petsc_mca.grid.network import IDEAL, Layer
from petsc_mca.grid.slab import Slab
from petsc_mca.grid.unequal import bit_layer, word_layer


def layers_of(crossbar: Crossbar, slab: Slab) -> tuple[Layer, Layer]:
    """Return the word lines and the bit lines. Collective."""
    return _word_lines(crossbar, slab), _bit_lines(crossbar, slab)


def _word_lines(crossbar: Crossbar, slab: Slab) -> Layer:
    if isinstance(wires := crossbar.r_word_line, float):
        return _uniform(wires, slab.n, crossbar.r_left, crossbar.r_right)
    with together(slab.comm):
        ohms = word_segments(wires, crossbar.shape, slab.own)
    first, last = slab.whole(ohms[:, (0, -1)]).T
    ohms[:, (0, -1)] = np.inf
    terminals = 1 / (crossbar.r_left + first), 1 / (crossbar.r_right + last)
    return word_layer(slab, np.divide(1.0, ohms, out=ohms), *terminals)


def _bit_lines(crossbar: Crossbar, slab: Slab) -> Layer:
    if isinstance(wires := crossbar.r_bit_line, float):
        return _uniform(wires, slab.m, crossbar.r_top, crossbar.r_bottom)
    with together(slab.comm):
        ohms = bit_segments(wires, crossbar.shape, slab.own)
    first, last = slab.row(ohms[:-1], 0), slab.row(ohms[1:], slab.m - 1)
    ohms[np.arange(slab.rows.start, slab.rows.stop + 1) % slab.m == 0] = np.inf
    terminals = 1 / (crossbar.r_top + first), 1 / (crossbar.r_bottom + last)
    return bit_layer(slab, np.divide(1.0, ohms, out=ohms), *terminals)


def _uniform(wire: float, nodes: int, start: Array, end: Array) -> Layer:
    def conductance(resistance: Array) -> Array:
        return np.where(resistance < NEGLIGIBLE, IDEAL, 1.0 / np.maximum(resistance, NEGLIGIBLE))

    segment = IDEAL if wire < NEGLIGIBLE else 1.0 / wire
    return Layer.uniform(segment, nodes, conductance(start + wire), conductance(end + wire))
