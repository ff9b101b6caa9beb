"""A crossbar's wires and terminals as conductances, and the lines that reach no source."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from petsc_mca.checks import Array, in_full
from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.circuit.sources import Edges, MainEnds
from petsc_mca.equations.devices import SlabDevices
from petsc_mca.errors import InputError
from petsc_mca.grid.network import IDEAL, Layer
from petsc_mca.grid.slab import Slab

Mask = NDArray[np.bool_]

_NEGLIGIBLE = 1e-30  # ohm


@dataclass(frozen=True, eq=False)
class Lines:
    """One layer of the circuit.

    An `isolated` line has no path to any source. In `layer` it is tied to a source of its own, so
    that the equations stay regular.
    """

    name: str
    layer: Layer
    isolated: Mask

    @cached_property
    def pinned(self) -> Mask:
        """The ideal lines that touch a source directly, and so have its voltage."""
        return self.layer.terminals >= IDEAL

    @cached_property
    def any_pinned(self) -> bool:
        return bool(self.pinned.any())

    @cached_property
    def driven(self) -> Mask:
        return (self.layer.terminals > 0) & ~self.isolated

    @cached_property
    def start(self) -> Array:
        """The left or top terminals, without the ties of isolated lines."""
        return self.layer.start * self.driven

    @cached_property
    def joins_sources(self) -> Mask:
        """The lines that have no resistance between their two sources."""
        return np.minimum(self.layer.start, self.layer.end) >= IDEAL

    @cached_property
    def wire(self) -> float:
        """A segment's conductance, as far as it enters the equations."""
        return 0.0 if self.layer.ideal else float(self.layer.segment.max())

    def check_sources(self, start: Array, end: Array) -> None:
        if self.any_pinned:
            shorted = self.joins_sources & (start != end)
            if shorted.any():
                k = np.unravel_index(np.argmax(shorted), shorted.shape)  # a batch has two axes
                raise InputError(
                    f"{self.name} {k[-1]} has no resistance and joins sources of "
                    f"{in_full(start[k])} V and {in_full(end[k])} V; give the wire or a terminal "
                    "some resistance, or open one end"
                )


@dataclass(frozen=True, eq=False)
class Wiring:
    word: Lines
    bit: Lines
    ends: MainEnds

    @classmethod
    def of(cls, crossbar: Crossbar, devices: SlabDevices | None = None) -> Wiring:
        """Collective. Without the `devices`, every line that has no terminal counts as isolated."""
        m, n = crossbar.shape
        word = _layer(crossbar.r_word_line, n, crossbar.r_left, crossbar.r_right)
        bit = _layer(crossbar.r_bit_line, m, crossbar.r_top, crossbar.r_bottom)
        reached = word.terminals > 0, bit.terminals > 0
        if devices and not (reached[0].all() and reached[1].all()):
            reached = _spread(devices.slab, devices.conducting(), *reached)
        return cls(
            _tied("word line", word, ~reached[0]),
            _tied("bit line", bit, ~reached[1]),
            MainEnds.of(crossbar),
        )

    @property
    def has_ideal_layer(self) -> bool:
        return self.word.layer.ideal or self.bit.layer.ideal

    @cached_property
    def joins_sources(self) -> bool:
        return bool(self.word.joins_sources.any() or self.bit.joins_sources.any())

    @cached_property
    def has_floating_lines(self) -> bool:
        return not (self.word.driven.all() and self.bit.driven.all())

    def check_sources(self, sources: Edges) -> None:
        """Refuse two different sources that a line of no resistance joins."""
        self.word.check_sources(sources.left, sources.right)
        self.bit.check_sources(sources.top, sources.bottom)

    def inflow(self, sources: Edges, word_base: Array, bit_base: Array) -> Edges:
        """Return the currents that the sources would feed into lines at these voltages."""
        word, bit = self.word, self.bit
        return Edges(
            word.start * (sources.left - word_base),
            word.layer.end * (sources.right - word_base),
            bit.start * (sources.top - bit_base),
            bit.layer.end * (sources.bottom - bit_base),
        )

    def source_range(self, sources: Edges) -> tuple[Any, Any]:
        """Return the lowest and highest voltage that reaches the array; for a batch, by member."""
        voltages = np.concatenate(sources, axis=-1)[..., self._connected]
        if not voltages.size:
            voltages = np.zeros((*voltages.shape[:-1], 1))
        return voltages.min(axis=-1), voltages.max(axis=-1)

    @cached_property
    def terminals(self) -> Array:
        """The conductances to the sources of all four edges, in one array."""
        word, bit = self.word, self.bit
        return np.concatenate((word.start, word.layer.end, bit.start, bit.layer.end))

    @cached_property
    def _connected(self) -> Mask:
        return self.terminals > 0

    def describe_isolated(self) -> str | None:
        """Return a sentence that names the isolated lines, if there are any."""
        names = []
        for lines in (self.word, self.bit):
            found = np.flatnonzero(lines.isolated)
            listed = ", ".join(map(str, found[:10]))
            if found.size:
                more = f" and {found.size - 10} more" if found.size > 10 else ""
                names.append(f"{lines.name}{'s' * (found.size > 1)} {listed}{more}")
        if not names:
            return None
        return f"connected to no source, so with zero currents and NaN voltages: {'; '.join(names)}"


def has_ideal_wires(crossbar: Crossbar) -> bool:
    return min(crossbar.r_word_line, crossbar.r_bit_line) < _NEGLIGIBLE


def _layer(wire: float, nodes: int, start: Array, end: Array) -> Layer:
    def conductance(resistance: Array) -> Array:
        return np.where(resistance < _NEGLIGIBLE, IDEAL, 1.0 / np.maximum(resistance, _NEGLIGIBLE))

    segment = IDEAL if wire < _NEGLIGIBLE else 1.0 / wire
    return Layer.uniform(segment, nodes, conductance(start + wire), conductance(end + wire))


def _spread(slab: Slab, conducting: Mask, word: Mask, bit: Mask) -> tuple[Mask, Mask]:
    """Return the lines that devices join, at any remove, to those marked. Collective."""
    new_word, new_bit = word, bit
    while (new_word.any() or new_bit.any()) and not (word.all() and bit.all()):
        to_bit = conducting[new_word[slab.own]].any(axis=0)
        to_word = conducting[:, new_bit].any(axis=1)
        new_bit = (slab.sum(to_bit.astype(float)) > 0) & ~bit
        new_word = (slab.whole(to_word.astype(float)) > 0) & ~word
        word, bit = word | new_word, bit | new_bit
    return word, bit


def _tied(name: str, layer: Layer, isolated: Mask) -> Lines:
    if isolated.any():
        tie = 1.0 if layer.ideal else layer.segment.max() or 1.0
        layer = replace(layer, start=np.where(isolated, tie, layer.start))
    return Lines(name, layer, isolated)
