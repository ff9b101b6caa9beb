"""What time stepping asks of an array: its steady state at one instant after another."""

from __future__ import annotations

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from typing import NamedTuple

import numpy as np

from petsc_mca.checks import Array, first_true
from petsc_mca.circuit.waveform import Waveform
from petsc_mca.devices.access.cells import AccessCells, split
from petsc_mca.devices.formula.compiling import rate_of
from petsc_mca.devices.protocol import Device
from petsc_mca.devices.states import States
from petsc_mca.equations.devices import blocks_of
from petsc_mca.errors import ConvergenceError, InputError
from petsc_mca.grid.collective import together
from petsc_mca.grid.slab import Slab


class Instant(NamedTuple):
    """The steady state at one time."""

    outputs: Array  # (n,)
    power: float  # that the sources deliver
    across: Array  # this rank's cells' voltages; NaN where no source reaches
    rates: Array  # of their states
    bit_lines: Array | None = None  # their voltages, if the cells have transistors


class Follower(ABC):
    """Its methods are collective, for use within `running`. They read this rank's `state`."""

    def __init__(self, slab: Slab, states: States, waveform: Waveform) -> None:
        self.slab, self._states, self._waveform = slab, states, waveform
        self.has_drops = True
        """A cell's voltage depends on the states."""
        self.state = np.empty(slab.shape)
        self.conducting = np.ones(self.state.size, bool)
        """The cells that are not known to be open at the start."""
        self.solves = self._corner = 0

    @abstractmethod
    def running(self) -> AbstractContextManager[None]:
        """Put the options in place."""

    @abstractmethod
    def solve(self, share: float) -> Instant:
        """Return the steady state at this share of the interval."""

    def turn_to(self, corner: int) -> bool:
        """Follow the interval after this corner, and tell whether its sources are constant."""
        self._corner, waveform = corner, self._waveform
        self._corners = np.concatenate((*waveform.corner(corner), *waveform.corner(corner + 1)))
        before, after = self._corners.reshape(2, -1)
        return not self.slab.anywhere((before != after).any())

    def rates(self, across: Array, bit_lines: Array | None = None) -> Array:
        """Return how fast the states change. Without `bit_lines`, transistors take no voltage."""
        slab, rates, across = self.slab, np.empty(across.shape), np.nan_to_num(across)
        with together(slab.comm), np.errstate(all="ignore"):
            device = self._device()
            for rows, own in blocks_of(slab):
                voltage = across[own]
                if bit_lines is not None:
                    voltage = AccessCells(device, rows)(voltage, bit_lines[own]).inner
                found = rate_of(split(device)[0], rows)(voltage.copy())
                if np.shape(found) not in ((), voltage.shape):
                    raise InputError(
                        f"a rate must return one array of its voltages' shape {voltage.shape}"
                    )
                rates[own] = found
        return rates

    def _device(self) -> Device:
        return self._states.holding(self.state.copy(), self.slab.own)

    def _instant(self, outputs: Array, power: float, across: Array, bit: Array | None) -> Instant:
        rates = self.rates(across, bit)
        with together(self.slab.comm):
            if cell := first_true(np.isnan(rates)):
                i, j = cell
                raise ConvergenceError(
                    f"the rate of cell ({self.slab.rows[i]}, {j}) is NaN at {across[i, j]:.4g} V"
                )
        return Instant(outputs, power, across, rates, bit)
