"""Every voltage and current of one solved state, each computed when asked for."""

from __future__ import annotations

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.circuit.sources import Edges
from petsc_mca.equations.kirchhoff import Equations
from petsc_mca.equations.voltages import Voltages

CELL_FIELDS = (
    "word_line_voltages",
    "bit_line_voltages",
    "device_voltages",
    "device_currents",
    "word_line_currents",
    "bit_line_currents",
)
EDGE_FIELDS = ("left_currents", "right_currents", "top_currents", "output_currents")


def edge_currents(equations: Equations, x: Array) -> Edges:
    """Return the four edges' currents, positive rightwards and downwards. Collective."""
    return Edges(*equations.word_terminal_currents(x), *equations.bit_terminal_currents(x))


class State:
    """Construction is collective, and fetches all that the fields need from other ranks.

    It takes the array of the `voltages` for its own. The methods, named as in `CELL_FIELDS`, are
    then free to be called by one rank alone.
    """

    def __init__(self, equations: Equations, voltages: Voltages, edges: Edges) -> None:
        self.wiring, self.devices = equations.wiring, equations.devices
        self.voltages = voltages
        self._inner = self.devices.remembered()
        self._edges, slab = edges, equations.slab
        word, bit = self.voltages.deviation  # on a pinned line, 1e-100 or so stands for 0
        word[self.wiring.word.pinned[slab.own]] = bit[:, self.wiring.bit.pinned] = 0.0
        self._own, self._has_bottom = slab.own, slab.has_bottom
        self._below = slab.halo(bit)[1]
        self._above_dead = None
        if self.wiring.bit.broken and (dead := self.wiring.bit.dead) is not None:
            self._above_dead = np.vstack([dead, slab.halo(dead.astype(np.float64))[1]])[1:] > 0
        self._from_above = np.zeros(slab.n)
        if self.wiring.bit.layer.ideal and not slab.alone:
            slab.comm.Exscan(self.device_currents().sum(axis=0), self._from_above)
            if slab.comm.rank == 0:
                self._from_above.fill(0.0)

    def word_line_voltages(self) -> Array:
        voltages = self.voltages.word_base[self._own, None] + self.voltages.deviation[0]
        return self.wiring.word.blank(voltages, np.nan)

    def bit_line_voltages(self) -> Array:
        return self.wiring.bit.blank(self.voltages.on_bit_lines(), np.nan)

    def device_voltages(self) -> Array:
        return self.wiring.blank(self.voltages.across_devices(), np.nan)

    def device_currents(self) -> Array:
        return self.wiring.blank(self.devices.evaluate(self.voltages, self._inner)[0], 0.0)

    def word_line_currents(self) -> Array:
        word, deviation = self.wiring.word, self.voltages.deviation[0]
        currents = np.empty_like(deviation)
        currents[:, 0] = self._edges.left[self._own]
        if word.layer.ideal:
            currents[:, 1:] = currents[:, :1] - np.cumsum(self.device_currents()[:, :-1], axis=1)
        else:
            wire = word.wire if word.layer.each is None else word.layer.each[:, 1:-1]
            currents[:, 1:] = wire * (deviation[:, :-1] - deviation[:, 1:])
        return word.blank(currents, 0.0)

    def bit_line_currents(self) -> Array:
        bit, deviation = self.wiring.bit, self.voltages.deviation[1]
        if bit.layer.ideal:
            currents = np.cumsum(self.device_currents(), axis=0)
            currents += self._edges.top + self._from_above
        else:
            wire = bit.wire if bit.layer.each is None else bit.layer.each[1:]
            currents = -wire * np.diff(deviation, axis=0, append=self._below[None])
        if self._has_bottom:
            currents[-1] = self._edges.bottom
        if self._above_dead is not None:  # a mended break carries nothing
            currents[self._above_dead] = 0.0
        return bit.blank(currents, 0.0)
