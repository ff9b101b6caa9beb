"""The arrays of one matrix as the hardware makes them, each with its own draw of the variation."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.devices.protocol import Device
from petsc_mca.solver.gate_driven import GateDriven
from petsc_mca.studies.tiling import Place, Tiling, largest_of, shares_of, wired
from petsc_mca.studies.variation import Variation
from petsc_mca.torch.cells import programmed
from petsc_mca.torch.hardware import Hardware


class Programming(NamedTuple):
    """All that decides what the tiles of a matrix hold."""

    weights: Array  # (m, n)
    correction: Array | None  # (2, m, n), in shares of the range of conductances
    draw: int  # counts the samples of the variation


class Chip:
    """Programmed to the laid-out `cells`. `key` tells this matrix from a model's others."""

    def __init__(
        self, hardware: Hardware, tiling: Tiling, key: tuple[int, ...], programming: Programming
    ) -> None:
        self._hardware, self._tiling, self._key = hardware, tiling, key
        self._programming, self.weights = programming, programming.weights
        self.largest = largest_of(self.weights)
        shares = self._unbounded_shares()
        if programming.correction is not None:
            shares.clip(0.0, 1.0, out=shares)
        if hardware.levels is not None:
            shares = np.rint(shares * (hardware.levels - 1)) / (hardware.levels - 1)
        self.cells = tiling.lay_out(tiling.conductances(shares))

    def array_at(self, place: Place, read: tuple[int, int] | None = None) -> Crossbar | GateDriven:
        """With a `read`, which is a seed and a number, the cells have that read's noise."""
        hardware, variation = self._hardware, self._hardware.variation

        def vary(nominal: Device) -> Device:
            drawn = self._varied(place, nominal)
            if read is None:
                return drawn
            noise = Variation(normal=hardware.read_noise)
            return noise.sample(drawn, read[1], self._seed(read[0], place))

        devices = programmed(hardware, self.cells[place], vary)
        if hardware.drive == "gates":
            wires = hardware.r_word_line, hardware.r_bit_line, hardware.r_left, hardware.r_bottom
            return GateDriven(devices, *wires)
        crossbar = wired(hardware, devices)
        if variation is None or not variation._varies_wires:
            return crossbar
        return replace(self._varied(place, crossbar), device=devices)

    def by_weights(self, by_cells: Array, total: float) -> Array:
        """Return the derivative of a weighted sum of results, which are in the weights' units.

        Of the same sum in siemens, `total` is the value and `by_cells` the derivative. Levels pass
        it straight through, and the largest weight has a part in it as the scale.
        """
        weights, by_pair = self.weights, self._tiling.pair_up(by_cells)
        if self._programming.correction is not None:
            shares = self._unbounded_shares()
            by_pair = by_pair * ((shares >= 0) & (shares <= 1))
        # A weight of 0 counts as positive, so that it has a derivative.
        gradient = np.where(weights >= 0, by_pair[0], -by_pair[1])
        if self.largest:
            span = self._hardware.g_max - self._hardware.g_min
            by_largest = total / span - (gradient * weights).sum() / self.largest
            is_largest = np.abs(weights) == self.largest
            gradient[is_largest] += by_largest * np.sign(weights[is_largest]) / is_largest.sum()
        return gradient

    def _unbounded_shares(self) -> Array:
        weights, correction, _ = self._programming
        shares = shares_of(weights, self.largest)
        return shares if correction is None else np.add(shares, correction, out=shares)

    def _varied(self, place: Place, nominal: Any) -> Any:
        if (variation := self._hardware.variation) is None:
            return nominal
        seed = self._seed(self._hardware.seed, place)
        return variation.sample(nominal, self._programming.draw, seed)

    def _seed(self, first: int, place: Place) -> int:
        sequence = np.random.SeedSequence([first, *self._key, *place.corner])
        return int(sequence.generate_state(1, np.uint64)[0])
