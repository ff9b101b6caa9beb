"""The arrays of one matrix as the hardware makes them, each with its own draw of the variation."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.solver.gate_driven import GateDriven
from petsc_mca.studies.tiling import Place, wired
from petsc_mca.torch.cells import programmed
from petsc_mca.torch.hardware import Hardware


@dataclass(frozen=True, eq=False)
class Chip:
    """Programmed to the laid-out `cells`.

    `key` tells this matrix from a model's others, and `draw` counts the samples of its variation.
    """

    hardware: Hardware
    cells: Array
    key: tuple[int, ...]
    draw: int

    def array_at(self, place: Place) -> Crossbar | GateDriven:
        hardware, variation = self.hardware, self.hardware.variation
        devices = programmed(hardware, self.cells[place], lambda own: self._varied(place, own))
        if hardware.drive == "gates":
            wires = hardware.r_word_line, hardware.r_bit_line, hardware.r_left, hardware.r_bottom
            return GateDriven(devices, *wires)
        crossbar = wired(hardware, devices)
        if variation is None or not (variation.wire_spread or variation.wire_breaks):
            return crossbar
        return replace(self._varied(place, crossbar), device=devices)

    def _varied(self, place: Place, nominal: Any) -> Any:
        if (variation := self.hardware.variation) is None:
            return nominal
        key = np.random.SeedSequence([self.hardware.seed, *self.key, *place.corner])
        return variation.sample(nominal, self.draw, int(key.generate_state(1, np.uint64)[0]))
