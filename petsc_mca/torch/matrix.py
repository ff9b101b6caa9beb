"""One matrix of weights on its tiles: its results and their derivatives, in NumPy's arrays."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.errors import InputError
from petsc_mca.studies.tiles import Tiles
from petsc_mca.studies.tiling import Tiling
from petsc_mca.torch.chip import Chip, Programming
from petsc_mca.torch.hardware import Hardware
from petsc_mca.torch.ranks import Ranks


class Reads(NamedTuple):
    """A batch for tiles that have no effective matrix."""

    vectors: Array  # (p, m)
    step: Array | None  # (p, 1): the value of their lowest bit, which gates need
    seed: int | None  # of their read noise


class Matrix:
    """Results are in the weights' units. Methods are collective."""

    def __init__(
        self, hardware: Hardware, shape: tuple[int, int], ranks: Ranks, key: tuple[int, ...]
    ) -> None:
        self._hardware, self._ranks, self.key = hardware, ranks, key
        self.tiling = Tiling(shape, hardware)

    def chip(self, programming: Programming) -> Chip:
        if self._ranks.any(not np.isfinite(programming.weights).all()):
            raise InputError("the weights of a layer must be finite; training may have diverged")
        chip = Chip(self._hardware, self.tiling, self.key, programming)
        self._ranks.check_alike("weights", chip.cells)
        return chip

    def tiles(self, chip: Chip, read: tuple[int, int] | None = None) -> Tiles:
        return Tiles(self.tiling, partial(chip.array_at, read=read), self._ranks.comm, alone=True)

    def effective(self, chip: Chip, kept: Tiles | None, accuracy: float) -> Array:
        """Return the (2, m, n) weights that the positive and the negative cells multiply by.

        The chip's tiles may be given, to keep their merges.
        """
        pair = self.tiling.pair_up((kept or self.tiles(chip)).matrices(kept is not None, accuracy))
        pair *= self.tiling.weights_a_siemens(chip.largest)
        return pair

    def effective_gradient(self, chip: Chip, kept: Tiles | None, by_effective: Array) -> Array:
        """Turn a derivative by the difference of those two into that by the weights."""
        self._ranks.check_alike("gradients", by_effective)
        by_matrices = self.tiling.lay_out(np.stack([by_effective, -by_effective]))
        return chip.by_weights(*(kept or self.tiles(chip)).matrices_gradient(by_matrices))

    def partial_sums(self, chip: Chip, reads: Reads, accuracy: float) -> Array:
        """Return (bands, p, n): what each band of tiles adds to the product."""
        drive, values = self._drive(reads)
        self._ranks.check_alike("inputs", drive)
        parts = [
            tiles.currents(drive[rows], accuracy) for tiles, rows in self._runs(chip, reads, drive)
        ]
        currents = self.tiling.read(np.concatenate(parts, axis=2))
        planes = currents.reshape(len(currents), *values.shape[:2], currents.shape[-1])
        return (planes * values).sum(axis=1) * self._weights_an_ampere(chip)

    def partial_sums_gradient(
        self, chip: Chip, reads: Reads, sums: Array, by_sums: Array
    ) -> tuple[Array, Array]:
        """Turn a derivative by those `sums` into the derivatives by the weights and the vectors."""
        self._ranks.check_alike("gradients", by_sums)
        (drive, values), volts = self._drive(reads), self._hardware.read_voltage
        by_planes = (by_sums[:, None] * values).reshape(len(sums), len(drive), sums.shape[-1])
        by_currents = self.tiling.read_transposed(by_planes)
        by_cells, by_drive = np.zeros(self.tiling.shape), np.empty(drive.shape)
        for tiles, rows in self._runs(chip, reads, drive):
            more, by_drive[rows] = tiles.currents_gradient(drive[rows], by_currents[:, :, rows])
            by_cells += more
        total = float((sums * by_sums).sum()) / (self.tiling.weights_a_siemens(chip.largest) or 1.0)
        if self._hardware.drive == "gates":  # straight through, by all planes in their shares
            by_gates = by_drive.reshape(len(values), *reads.vectors.shape)
            by_vectors = (by_gates * np.sign(values)).sum(axis=0) / np.abs(values).sum(axis=0)
        else:
            by_vectors = volts * self.tiling.drive_transposed(by_drive)
        return chip.by_weights(by_cells / volts, total), by_vectors * self._weights_an_ampere(chip)

    def _weights_an_ampere(self, chip: Chip) -> float:
        return self.tiling.weights_a_siemens(chip.largest) / self._hardware.read_voltage

    def _runs(self, chip: Chip, reads: Reads, drive: Array) -> Iterator[tuple[Tiles, slice]]:
        """Yield the tiles that each part of `drive` meets. With noise, each read has its own."""
        if reads.seed is None or not len(drive):
            yield self.tiles(chip), slice(None)
            return
        for k in range(len(drive)):
            yield self.tiles(chip, (reads.seed, k)), slice(k, k + 1)

    def _drive(self, reads: Reads) -> tuple[Array, Array]:
        """Return the (planes p, rows) volts or gates, and the (planes, p, 1) value of each.

        Gates have a plane for each bit and sign.
        """
        (vectors, step, _), hardware = reads, self._hardware
        if self._ranks.any(not np.isfinite(vectors).all()):
            raise InputError("the inputs of a layer must be finite")
        if hardware.drive != "gates":
            return hardware.read_voltage * self.tiling.drive(vectors), np.ones((1, len(vectors), 1))
        assert step is not None and hardware.input_bits is not None
        most = 2**hardware.input_bits - 1  # which the inputs' own rounding may pass
        levels = np.rint(vectors / step).clip(-most, most).astype(np.int64)
        signs = (1, -1) if self._ranks.any(bool((levels < 0).any())) else (1,)
        planes = [(sign, bit) for sign in signs for bit in range(hardware.input_bits)]
        gates = [(np.maximum(sign * levels, 0) >> bit) & 1 for sign, bit in planes]
        values = np.array([sign * 2.0**bit for sign, bit in planes])[:, None, None] * step
        return np.concatenate(gates, dtype=np.float64), values
