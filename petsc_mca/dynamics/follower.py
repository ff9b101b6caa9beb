"""A solver that follows slowly changing states and sources, each time from its last solution."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from petsc_mca.checks import Array, first_true
from petsc_mca.circuit.crossbar import with_device
from petsc_mca.circuit.sources import Edges
from petsc_mca.devices.formula.compiling import rate_of
from petsc_mca.devices.parameters import row_blocks
from petsc_mca.devices.protocol import Device
from petsc_mca.equations.fields import edge_currents
from petsc_mca.equations.wiring import quiet_about_isolated
from petsc_mca.errors import ConvergenceError, InputError
from petsc_mca.grid.collective import together
from petsc_mca.snes.strategy import converge
from petsc_mca.solver.core import Core


class Instant(NamedTuple):
    """The steady state at one time."""

    outputs: Array  # (n,)
    power: float  # that the sources deliver
    across: Array  # this rank's cells' voltages; NaN where no source reaches
    rates: Array  # of their states


class Follower:
    """`at` and `rates` are for use within `running`. All is collective."""

    def __init__(self, core: Core) -> None:
        self._core, self.slab, self.solves = core, core.slab, 0

    @contextmanager
    def running(self) -> Iterator[None]:
        """Put the options in place. What no source reaches has been warned of at the start."""
        with self._core.working(), quiet_about_isolated():
            yield

    def at(self, device: Device, sources: Edges) -> Instant:
        core = self._core
        newton, last = core.newton, core.equations
        core.load(with_device(core.crossbar, device))
        equations = core.equations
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
        slab, rates = self.slab, np.empty(across.shape)
        with together(slab.comm), np.errstate(all="ignore"):
            for rows in row_blocks(slab.rows, slab.n):
                voltage = across[slab.local(rows)]
                found = rate_of(device, rows)(np.where(np.isnan(voltage), 0.0, voltage))
                if np.shape(found) not in ((), voltage.shape):
                    raise InputError(
                        f"a rate must return one array of its voltages' shape {voltage.shape}"
                    )
                rates[slab.local(rows)] = found
            if cell := first_true(np.isnan(rates)):
                i, j = cell
                raise ConvergenceError(
                    f"the rate of cell ({slab.rows[i]}, {j}) is NaN at {across[i, j]:.4g} V"
                )
        return rates
