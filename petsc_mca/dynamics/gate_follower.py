"""A gate-driven array's steady state at one instant after another, on one rank."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from mpi4py import MPI

from petsc_mca.checks import Array
from petsc_mca.circuit.gated_columns import GatedColumns, Supply
from petsc_mca.circuit.waveform import Waveform
from petsc_mca.devices.states import States
from petsc_mca.devices.wrappers import has_transistor
from petsc_mca.dynamics.follower import Follower, Instant
from petsc_mca.grid.slab import Slab
from petsc_mca.runtime.interrupts import holding_interrupts
from petsc_mca.runtime.lifetime import calling_petsc
from petsc_mca.runtime.options import ScopedOptions
from petsc_mca.snes.failures import translated_errors
from petsc_mca.solver.rails import Rails, Tangents


class GateFollower(Follower):
    def __init__(
        self, array: GatedColumns, options: ScopedOptions, states: States, waveform: Waveform
    ) -> None:
        super().__init__(Slab.even(MPI.COMM_SELF, *array.shape), states, waveform)
        assert waveform.gates is not None
        self._rails, self._options, self._all_gates = Rails(array), options, waveform.gates
        self._gates = np.ones(array.shape[0])
        self._last: Tangents | None = None

    @contextmanager
    def running(self) -> Iterator[None]:
        with calling_petsc(), holding_interrupts(), self._options.active(), translated_errors():
            yield

    def turn_to(self, corner: int) -> bool:
        if (self._gates != self._all_gates[corner]).any():
            self._gates, self._last = self._all_gates[corner], None
        return super().turn_to(corner)

    def solve(self, share: float) -> Instant:
        self.solves += 1
        device, sources = self._device(), self._waveform.between(self._corner, share)
        self._rails.load(device)
        supply = Supply(sources.top, sources.bottom)
        solved = self._rails.steady_state(self._gates, supply, guess=self._last)
        self._last, (source, bit) = solved.tangents, self._rails.reached(solved)
        power = float((supply.voltage - supply.bottom) @ solved.outputs)
        level = solved.nodes[1] + supply.bottom if has_transistor(device) else None
        return self._instant(solved.outputs, power, source - bit, level)

    def rates(self, across: Array, bit_lines: Array | None = None) -> Array:
        """A device whose gate is off has no voltage."""
        return super().rates(across * self._gates[:, None], bit_lines)
