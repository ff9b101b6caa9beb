"""A device model on one rank's rows, evaluated a cache-sized block at a time."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from petsc_mca.checks import NON_NEGATIVE, Array
from petsc_mca.devices.formula.compiling import call_curve, curve_of
from petsc_mca.devices.law import Law, conductance_of, filled, ohmic, stacked
from petsc_mca.devices.linear import Linear
from petsc_mca.devices.parameters import row_blocks
from petsc_mca.devices.protocol import Curve, Device
from petsc_mca.equations.voltages import Voltages
from petsc_mca.grid import _kernels
from petsc_mca.grid.collective import together
from petsc_mca.grid.slab import Slab

Memories = dict[int, Array | None]

_PROBES = 0.1, -0.1, 3.0, -3.0  # volts; a cell that passes no current at any of them counts as open


class Slopes(NamedTuple):
    """The cells' part of a `Network`."""

    device: Array
    bit_device: Array | None = None
    is_transposed: bool = False


class SlabDevices:
    """The curves of this rank's cells, or for linear devices just their `conductance`."""

    is_symmetric = True

    def __init__(
        self,
        slab: Slab,
        conductance: Array | None,
        curves: Sequence[Curve] = (),
        hint: str | None = None,
    ) -> None:
        self.slab, self.conductance, self._curves, self.hint = slab, conductance, curves, hint
        self._memories: Memories = {}  # by block: series cells' last inner voltages

    @classmethod
    def load(cls, device: Device, slab: Slab) -> SlabDevices:
        """Read and check this rank's rows of a model without a transistor. Collective."""
        with together(slab.comm):
            if not getattr(device, "linear", False):
                curves = [curve_of(device, rows) for rows in row_blocks(slab.rows, slab.n)]
                return cls(slab, None, curves, getattr(device, "convergence_hint", None))
            if type(device) is Linear and isinstance(device.conductance, np.ndarray):
                return cls(slab, filled(device.conductance[slab.own], slab.shape))  # it is checked
            conductance = np.empty(slab.shape)
            for rows, local in blocks_of(slab):
                known = conductance_of(curve := device.curve(rows))
                if known is None:
                    known = call_curve(curve, np.zeros_like(conductance[local]))[1]
                conductance[local] = known
                NON_NEGATIVE.check("conductance", conductance[local], rows.start)
            return cls(slab, conductance)

    def first_slopes(self) -> Slopes:
        """Return those of linear devices, or else zeros."""
        return Slopes(np.zeros(self.slab.shape) if self.conductance is None else self.conductance)

    def linearise(self, voltages: Voltages, current: Array) -> Slopes:
        """Fill `current`, and return new arrays of the slopes for the Jacobian. Nonlinear only."""
        slopes = np.empty(self.slab.shape)
        with np.errstate(all="ignore"):
            for local, voltage, curve in self._with_voltages(voltages):
                amperes, siemens = current[local], slopes[local]
                last = self._memories.get(local.start)
                self._memories[local.start] = _evaluate(curve, voltage, amperes, siemens, last)
                _kernels.guard_slopes(voltage, amperes, siemens, siemens)
        return Slopes(slopes)

    def whole(self) -> Law | None:
        """Return the curve of all ranks' cells, unless some run in Python. Collective.

        It is put together from the ranks' own, as a user's model may know no other rows.
        """
        slab = self.slab
        if self.conductance is not None:
            return ohmic(slab.whole(self.conductance))
        laws = [curve for curve in self._curves if isinstance(curve, Law)]
        if slab.anywhere(len(laws) < len(self._curves)):
            return None
        heights = [rows.stop - rows.start for rows, _ in blocks_of(slab)]
        own = list(zip(heights, laws, strict=True))
        return stacked(own if slab.alone else slab.comm.allreduce(own))

    def are_outdated(self) -> bool:
        """Tell whether a user's function has changed since it was recorded. Collective."""
        if self.conductance is not None:
            return False
        has_changed = any(isinstance(curve, Law) and curve.is_outdated() for curve in self._curves)
        return self.slab.anywhere(has_changed)

    def forget(self) -> None:
        """Let series cells start afresh, so that a result owes no digit to an earlier solve."""
        self._memories.clear()

    def start_from(self, earlier: SlabDevices) -> None:
        """Take over the inner voltages of the same cells in a nearby state."""
        for (_, local), curve in zip(blocks_of(self.slab), self._curves, strict=False):
            kept = earlier._memories.get(local.start)
            if kept is not None and isinstance(curve, Law):
                kernel = curve.compiled((local.stop - local.start, self.slab.n))
                self._memories[local.start] = kept if kernel.memories == len(kept) else None

    def remembered(self) -> Memories:
        """Return a copy of the series cells' present inner voltages, for `evaluate`."""
        return {block: kept.copy() for block, kept in self._memories.items() if kept is not None}

    def evaluate(self, voltages: Voltages, start: Memories | None = None) -> tuple[Array, Array]:
        """Return the currents and the true differential conductances."""
        if self.conductance is not None:
            current = voltages.across_devices()
            current *= self.conductance
            return current, self.conductance
        current, slopes = np.empty(self.slab.shape), np.empty(self.slab.shape)
        with np.errstate(all="ignore"):
            for local, voltage, curve in self._with_voltages(voltages):
                last = copy.copy((start or {}).get(local.start))
                _evaluate(curve, voltage, current[local], slopes[local], last)
        return current, slopes

    def conducting(self) -> NDArray[np.bool_]:
        """Return which cells are not open. Collective."""
        if self.conductance is not None:
            return self.conductance > 0
        conducts = np.zeros(self.slab.shape, dtype=bool)
        with together(self.slab.comm), np.errstate(all="ignore"):
            for (_, local), curve in zip(blocks_of(self.slab), self._curves, strict=True):
                block = conducts[local]
                for probe in _PROBES:
                    if not block.all():
                        block |= call_curve(curve, np.full(block.shape, probe))[0] != 0
        return conducts

    def _with_voltages(self, voltages: Voltages) -> Iterator[tuple[slice, Array, Curve]]:
        for (_, local), curve in zip(blocks_of(self.slab), self._curves, strict=True):
            yield local, voltages.across_devices(local), curve


def blocks_of(slab: Slab) -> Iterator[tuple[slice, slice]]:
    """Yield each block's rows, counted in the whole array and in this rank's part."""
    for rows in row_blocks(slab.rows, slab.n):
        yield rows, slab.local(rows)


def _evaluate(
    curve: Curve, voltage: Array, current: Array, slope: Array, memory: Array | None
) -> Array | None:
    """Fill `current` and `slope`, and return the `memory` for the next time."""
    if not isinstance(curve, Law):
        current[...], slope[...] = call_curve(curve, voltage)
        return None
    kernel = curve.compiled(voltage.shape)
    if memory is None and kernel.memories:
        memory = np.zeros((kernel.memories, voltage.size))
    kernel.evaluate(voltage, current, slope, memory)
    return memory
