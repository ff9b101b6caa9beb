"""A crossbar's resistances as the conductances of its two layers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.circuit.wires import NEGLIGIBLE, Wires, bit_segments, word_segments
from petsc_mca.grid.collective import together
from petsc_mca.grid.network import IDEAL, Layer
from petsc_mca.grid.slab import Slab
from petsc_mca.grid.unequal import bit_layer, word_layer


class Conductances(NamedTuple):
    """The parts of a `Layer` that take no fit."""

    each: Array | None
    start: Array
    end: Array


def layers_of(crossbar: Crossbar, slab: Slab) -> tuple[Layer, Layer]:
    """Return the word lines and the bit lines. Collective."""
    word, bit = conductances_of(crossbar, slab)
    return (
        _uniform(crossbar.r_word_line, slab.n, word)
        if word.each is None
        else word_layer(slab, word.each, *word[1:]),
        _uniform(crossbar.r_bit_line, slab.m, bit)
        if bit.each is None
        else bit_layer(slab, bit.each, *bit[1:]),
    )


def conductances_of(crossbar: Crossbar, slab: Slab) -> tuple[Conductances, Conductances]:
    """Likewise."""
    return _word_lines(crossbar, slab), _bit_lines(crossbar, slab)


def _word_lines(crossbar: Crossbar, slab: Slab) -> Conductances:
    if isinstance(wires := crossbar.r_word_line, float):
        return _terminals(wires, crossbar.r_left, crossbar.r_right)
    with together(slab.comm):
        ohms = word_segments(wires, crossbar.shape, slab.own)
    first, last = slab.whole(ohms[:, (0, -1)]).T
    ohms[:, (0, -1)] = np.inf
    terminals = 1 / (crossbar.r_left + first), 1 / (crossbar.r_right + last)
    return Conductances(np.divide(1.0, ohms, out=ohms), *terminals)


def _bit_lines(crossbar: Crossbar, slab: Slab) -> Conductances:
    if isinstance(wires := crossbar.r_bit_line, float):
        return _terminals(wires, crossbar.r_top, crossbar.r_bottom)
    with together(slab.comm):
        ohms = bit_segments(wires, crossbar.shape, slab.own)
    first, last = slab.row(ohms[:-1], 0), slab.row(ohms[1:], slab.m - 1)
    ohms[np.arange(slab.rows.start, slab.rows.stop + 1) % slab.m == 0] = np.inf
    terminals = 1 / (crossbar.r_top + first), 1 / (crossbar.r_bottom + last)
    return Conductances(np.divide(1.0, ohms, out=ohms), *terminals)


def _terminals(wire: float, start: Array, end: Array) -> Conductances:
    def conductance(resistance: Array) -> Array:
        return np.where(resistance < NEGLIGIBLE, IDEAL, 1.0 / np.maximum(resistance, NEGLIGIBLE))

    return Conductances(None, conductance(start + wire), conductance(end + wire))


def _uniform(wire: Wires, nodes: int, ends: Conductances) -> Layer:
    assert isinstance(wire, float)
    return Layer.uniform(IDEAL if wire < NEGLIGIBLE else 1.0 / wire, nodes, ends.start, ends.end)
