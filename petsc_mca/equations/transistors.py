"""Cells with access transistors on one rank's rows, and the adjoint of such an array."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.devices.access.cells import AccessCells, Point, may_leave_table
from petsc_mca.devices.law import Law
from petsc_mca.devices.protocol import Device
from petsc_mca.devices.wrappers import has_transistor
from petsc_mca.equations.devices import Memories, SlabDevices, Slopes, blocks_of
from petsc_mca.equations.voltages import Voltages
from petsc_mca.grid import _kernels
from petsc_mca.grid.collective import together
from petsc_mca.grid.slab import Slab


def load_devices(device: Device, slab: Slab) -> SlabDevices:
    """Read and check this rank's rows of any model. Collective."""
    if not has_transistor(device):
        return SlabDevices.load(device, slab)
    with together(slab.comm):
        return AccessDevices(slab, device, [AccessCells(device, r) for r, _ in blocks_of(slab)])


class AccessDevices(SlabDevices):
    """Its curves are those of the cells without their transistors, which are never quite open."""

    is_symmetric = False

    def __init__(self, slab: Slab, device: Device, blocks: Sequence[AccessCells]) -> None:
        hint = getattr(device, "convergence_hint", None)
        super().__init__(slab, None, [cells.rest for cells in blocks], hint)
        self._device = device
        self._blocks = list(zip((local for _, local in blocks_of(slab)), blocks, strict=True))

    def first_slopes(self) -> Slopes:
        return Slopes(np.zeros(self.slab.shape), np.zeros(self.slab.shape))

    def linearise(self, voltages: Voltages, current: Array) -> Slopes:
        word, bit = np.empty((2, *self.slab.shape))
        for local, cells in self._blocks:
            if self._memories.get(local.start) is None:
                self._memories[local.start] = cells.new_memory()
            across = voltages.across_devices(local)
            point = cells(across, voltages.on_bit_lines(local), self._memories[local.start])
            current[local] = point.current
            _kernels.guard_slopes(across, current[local], point.by_word, word[local])
            _kernels.guard_slopes(across, current[local], point.by_bit, bit[local])
        return Slopes(word, bit)

    def points(
        self, voltages: Voltages, start: Memories | None = None
    ) -> Iterator[tuple[slice, Point]]:
        """Yield each block's rows on this rank, and its operating point."""
        for local, cells in self._blocks:
            last = copy.copy((start or {}).get(local.start))
            yield local, cells(voltages.across_devices(local), voltages.on_bit_lines(local), last)

    def evaluate(self, voltages: Voltages, start: Memories | None = None) -> tuple[Array, Array]:
        """The slopes are each cell's lower one."""
        current, slopes = np.empty((2, *self.slab.shape))
        for local, point in self.points(voltages, start):
            current[local], slopes[local] = point.current, np.minimum(point.by_word, point.by_bit)
        return current, slopes

    def whole(self) -> Law | None:
        return None

    def start_from(self, earlier: SlabDevices) -> None:
        for local, cells in self._blocks:
            kept, room = earlier._memories.get(local.start), cells.new_memory()
            fits = kept is not None and room is not None and kept.shape == room.shape
            self._memories[local.start] = kept if fits else room

    def check_range(self, voltages: Voltages, low: float, high: float, is_dead: Array) -> None:
        """Refuse a solution beyond a table, for sources from `low` to `high`. Collective."""
        if may_leave_table(self._device, low, high):
            with together(self.slab.comm):
                for local, cells in self._blocks:
                    across = np.where(is_dead[local], np.nan, voltages.across_devices(local))
                    cells.check_range(across, voltages.on_bit_lines(local) + 0 * across)


class AdjointDevices(SlabDevices):
    """Linear cells that draw one slope's current from the word line, and give the other's."""

    is_symmetric = False

    def __init__(self, slab: Slab, by_word: Array, by_bit: Array) -> None:
        super().__init__(slab, by_word)
        self._slopes = Slopes(by_word, by_bit, is_transposed=True)

    def first_slopes(self) -> Slopes:
        return self._slopes
