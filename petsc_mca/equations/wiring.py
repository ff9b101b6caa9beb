"""A crossbar's wires and terminals as conductances, and the lines that reach no source."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from mpi4py import MPI

from petsc_mca.checks import Array, in_full
from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.circuit.sources import Edges, MainEnds
from petsc_mca.circuit.wires import is_ideal
from petsc_mca.equations.devices import SlabDevices
from petsc_mca.equations.layers import layers_of
from petsc_mca.equations.pieces import Held, Islands, Mask, Pieces, find_islands
from petsc_mca.errors import CrossbarWarning, InputError
from petsc_mca.grid.network import IDEAL, Layer
from petsc_mca.grid.slab import Slab

_ISOLATED = "connected to no source"


@dataclass(frozen=True, eq=False)
class Lines:
    """One layer of the circuit.

    What has no path to any source is held in `layer` by a branch that carries nothing, so that the
    equations stay regular: a `tied` line by a source of its own at its start, and a piece behind a
    break by that break, mended. `isolated` names such lines and pieces, and `dead` marks their
    nodes on this rank. It broadcasts to (rows, n).
    """

    name: str
    layer: Layer
    tied: Mask
    isolated: Sequence[str] = ()
    dead: Mask | None = None
    broken: Held | None = None

    @cached_property
    def pinned(self) -> Mask:
        """The ideal lines that touch a source directly, and so have its voltage."""
        return self.layer.terminals >= IDEAL

    @cached_property
    def any_pinned(self) -> bool:
        return bool(self.pinned.any())

    @cached_property
    def driven(self) -> Mask:
        return self.start + self.layer.end > 0

    @cached_property
    def start(self) -> Array:
        """The left or top terminals, without the ties of isolated lines."""
        return self.layer.start * ~self.tied

    @cached_property
    def joins_sources(self) -> Mask:
        """The lines that have no resistance between their two sources."""
        return np.minimum(self.layer.start, self.layer.end) >= IDEAL

    @cached_property
    def wire(self) -> float:
        """The largest conductance of a segment, as far as it enters the equations."""
        return 0.0 if self.layer.ideal else self.layer.strongest

    def blank(self, field: Array, value: float) -> Array:
        """Overwrite this rank's (rows, n) `field` where no source reaches, and return it."""
        if self.dead is not None:
            np.copyto(field, value, where=self.dead)
        return field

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
        slab = devices.slab if devices else Slab.even(MPI.COMM_SELF, *crossbar.shape)
        word, bit = layers_of(crossbar, slab)
        ends = MainEnds.of(crossbar)
        if not (isinstance(crossbar.r_word_line, float) and isinstance(crossbar.r_bit_line, float)):
            given = crossbar.r_left, crossbar.r_right, crossbar.r_top, crossbar.r_bottom
            pairs = zip(given, (word.start, word.end, bit.start, bit.end), strict=True)
            ends = MainEnds.between(*(np.where(whole > 0, r, np.inf) for r, whole in pairs))
        if word.least == 0 or bit.least == 0:
            conducting = devices.conducting() if devices else np.zeros(slab.shape, dtype=bool)
            return cls(*_in_pieces(slab, word, bit, conducting), ends)
        reached = word.terminals > 0, bit.terminals > 0
        if devices and not (reached[0].all() and reached[1].all()):
            reached = _spread(slab, devices.conducting(), *reached)
        return cls(
            _tied("word line", word, ~reached[0], ~reached[0][slab.own, None]),
            _tied("bit line", bit, ~reached[1], ~reached[1]),
            ends,
        )

    def blank(self, field: Array, value: float) -> Array:
        """Overwrite the cells of `field` with a node that no source reaches, and return it."""
        return self.word.blank(self.bit.blank(field, value), value)

    @property
    def has_ideal_layer(self) -> bool:
        return self.word.layer.ideal or self.bit.layer.ideal

    @property
    def is_pinned(self) -> bool:
        """Whether every line has its source's voltage."""
        return bool(self.word.pinned.all() and self.bit.pinned.all())

    @cached_property
    def joins_sources(self) -> bool:
        return bool(self.word.joins_sources.any() or self.bit.joins_sources.any())

    @cached_property
    def has_floating_lines(self) -> bool:
        """Whether a line, or perhaps a piece of one, has no terminal."""
        is_whole = self.word.broken is None
        return not (is_whole and self.word.driven.all() and self.bit.driven.all())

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
            if count := len(lines.isolated):
                more = f" and {count - 10} more" if count > 10 else ""
                noun = f"{lines.name}s" if count > 1 else lines.name
                names.append(f"{noun} {', '.join(lines.isolated[:10])}{more}")
        if not names:
            return None
        return f"{_ISOLATED}, so with zero currents and NaN voltages: {'; '.join(names)}"


@contextmanager
def quiet_about_isolated() -> Iterator[None]:
    """Drop the warnings that hold `Wiring.describe_isolated`'s sentence."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", _ISOLATED, CrossbarWarning)
        yield


def has_ideal_wires(crossbar: Crossbar) -> bool:
    return is_ideal(crossbar.r_word_line) or is_ideal(crossbar.r_bit_line)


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


def _tied(name: str, layer: Layer, isolated: Mask, dead: Mask) -> Lines:
    if not isolated.any():
        return Lines(name, layer, isolated)
    tie = 1.0 if layer.ideal else layer.strongest or 1.0
    layer = replace(layer, start=np.where(isolated, tie, layer.start))
    return Lines(name, layer, isolated, list(map(str, np.flatnonzero(isolated))), dead)


def _in_pieces(slab: Slab, word: Layer, bit: Layer, conducting: Mask) -> tuple[Lines, Lines]:
    """Hold each island by its first piece alone, so that no current flows there. Collective."""
    pieces = Pieces(slab, word, along_rows=True), Pieces(slab, bit, along_rows=False)

    def lines(name: str, layer: Layer, own: Pieces, islands: Islands) -> Lines:
        mended = own.mended(islands.first) if islands.first.any() else layer
        names = list(map(own.name, np.flatnonzero(islands.isolated).tolist()))
        dead, held = own.mask(islands.isolated) if names else None, Held(own, islands.isolated)
        return Lines(name, mended, mended.start != layer.start, names, dead, held)

    found = find_islands(slab, *pieces, conducting)
    return lines("word line", word, pieces[0], found[0]), lines(
        "bit line", bit, pieces[1], found[1]
    )
