"""A solver that follows slowly changing states and sources, each time from its last solution."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.circuit.crossbar import with_device
from petsc_mca.circuit.sources import Edges
from petsc_mca.devices.parameters import row_blocks
from petsc_mca.devices.protocol import Device
from petsc_mca.devices.wrappers import rate_of
from petsc_mca.equations.fields import edge_currents
from petsc_mca.equations.wiring import quiet_about_isolated
from petsc_mca.errors import ConvergenceError, InputError
from petsc_mca.grid.collective import together
from petsc_mca.grid.slab import Slab
from petsc_mca.runtime.options import ScopedOptions
from petsc_mca.snes.strategy import converge
from petsc_mca.solver.solver import Solver


class Instant(NamedTuple):
    """The steady state at one time."""

    outputs: Array  # (n,)
    power: float  # that the sources deliver
    across: Array  # this rank's cells' voltages; NaN where no source reaches
    rates: Array  # of their states


class Follower(Solver):
    """`at` and `rates` are for use within `running`. All is collective."""

    solves = 0

    @property
    def slab(self) -> Slab:
        return self._slab

    @property
    def options(self) -> ScopedOptions:
        return self._options

    @contextmanager
    def running(self) -> Iterator[None]:
        """Put the options in place. What no source reaches has been warned of at the start."""
        with self._working(), quiet_about_isolated():
            yield

    def at(self, device: Device, sources: Edges) -> Instant:
        newton, last = self._live(), self._equations
        self._load(with_device(self._crossbar, device))
        equations = self._equations
        equations.drive(last.sources, last.word_base, last.bit_base)
        equations.devices.start_from(last.devices)
        converge(newton, equations, sources, warm=self.solves > 0)
        self.solves += 1
        left, right, top, bottom = edge_currents(equations, newton.x)
        power = (
            sources.left @ left
            - sources.right @ right
            + sources.top @ top
            - sources.bottom @ bottom
        )
        across = equations.wiring.blank(equations.voltages(newton.x).across_devices(), np.nan)
        return Instant(bottom, float(power), across, self.rates(device, across))

    def rates(self, device: Device, across: Array) -> Array:
        """Return how fast this rank's states change under these voltages."""
        slab, rates = self._slab, np.empty(across.shape)
        with together(slab.comm), np.errstate(all="ignore"):
            for rows in row_blocks(slab.rows, slab.n):
                voltage = across[slab.local(rows)]
                found = rate_of(device, rows)(np.where(np.isnan(voltage), 0.0, voltage))
                if np.shape(found) not in ((), voltage.shape):
                    raise InputError(
                        f"a rate must return one array of its voltages' shape {voltage.shape}"
                    )
                rates[slab.local(rows)] = found
            if np.isnan(rates.sum()):
                for i, j in np.argwhere(np.isnan(rates))[:1]:
                    raise ConvergenceError(
                        f"the rate of cell ({slab.rows[i]}, {j}) is NaN at {across[i, j]:.4g} V"
                    )
        return rates
