"""The circuit's steady state at one instant after another, each found from the last."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

import numpy as np

from petsc_mca.checks import Array, first_true
from petsc_mca.circuit.crossbar import with_device
from petsc_mca.circuit.waveform import Waveform
from petsc_mca.devices.formula.compiling import rate_of
from petsc_mca.devices.live import live_laws
from petsc_mca.devices.parameters import row_blocks
from petsc_mca.devices.states import States
from petsc_mca.equations.fields import edge_currents
from petsc_mca.equations.wiring import quiet_about_isolated
from petsc_mca.errors import ConvergenceError, InputError
from petsc_mca.grid._kernels import Tracker
from petsc_mca.grid.collective import together
from petsc_mca.snes.strategy import converge
from petsc_mca.solver.core import Core

_FAIR_TRIAL = 20  # solves, after which a compiled loop that mostly fails is given up


class Instant(NamedTuple):
    """The steady state at one time."""

    outputs: Array  # (n,)
    power: float  # that the sources deliver
    across: Array  # this rank's cells' voltages; NaN where no source reaches
    rates: Array  # of their states


class Follower:
    """Solves with the `tracker`, if there is one and the model is compiled; or else with SNES.

    Its methods are collective, for use within `running`, and read this rank's states from `state`.
    """

    def __init__(
        self, core: Core, tracker: Tracker | None, states: States, waveform: Waveform
    ) -> None:
        self._core, self._states, self._waveform = core, states, waveform
        self.slab, wiring = core.slab, core.equations.wiring
        self.has_drops = not (wiring.word.pinned.all() and wiring.bit.pinned.all())
        """A cell's voltage depends on the states."""
        self.state = np.empty(self.slab.shape)
        self.conducting = np.ones(self.state.size, bool)
        """The cells that are not known to be open at the start."""
        with suppress(Exception):  # on all ranks together: a user's model may refuse the probes
            self.conducting = core.equations.devices.conducting().ravel()
        self.solves = self.solves_by_snes = self._corner = 0
        self._is_warm = False
        live = live_laws(states, self.state) if tracker else None
        self._tracker = tracker if live else None
        if tracker and live:
            open_cells = self.state.size
            if wiring.has_floating_lines:
                open_cells -= int(np.count_nonzero(self.conducting))
            curve, rate = (law.compiled(self.slab.shape) for law in live)
            tracker.start(curve, rate, core.newton.settings.accuracy, open_cells)

    @contextmanager
    def running(self) -> Iterator[None]:
        """Put the options in place. What no source reaches has been warned of at the start."""
        with self._core.working(), quiet_about_isolated():
            yield

    def turn_to(self, corner: int) -> bool:
        """Follow the interval after this corner, and tell whether its sources are constant."""
        self._corner, waveform = corner, self._waveform
        corners = np.concatenate((*waveform.corner(corner), *waveform.corner(corner + 1)))
        before, after = corners.reshape(2, -1)
        if self._tracker:
            self._tracker.begin_interval(corners)
        return not self.slab.anywhere((before != after).any())

    def solve(self, share: float) -> Instant:
        """Return the steady state at this share of the interval."""
        self.solves += 1
        if self._tracker and (found := self._tracker.solve(share)):
            return Instant(*found)
        return self._by_snes(share)

    def rates(self, across: Array) -> Array:
        """Return how fast the states change under these voltages."""
        slab, rates = self.slab, np.empty(across.shape)
        across = np.nan_to_num(across) if self.solves_by_snes else across
        if self._tracker:
            self._tracker.rates(across, rates)
            return rates
        with together(slab.comm), np.errstate(all="ignore"):
            device = self._states.holding(self.state.copy(), slab.own)
            for rows in row_blocks(slab.rows, slab.n):
                voltage = across[slab.local(rows)]
                found = rate_of(device, rows)(voltage.copy())
                if np.shape(found) not in ((), voltage.shape):
                    raise InputError(
                        f"a rate must return one array of its voltages' shape {voltage.shape}"
                    )
                rates[slab.local(rows)] = found
        return rates

    def _by_snes(self, share: float) -> Instant:
        core, sources = self._core, self._waveform.between(self._corner, share)
        newton, last = core.newton, core.equations
        with together(self.slab.comm):
            device = self._states.holding(self.state.copy(), self.slab.own)
        core.load(with_device(core.crossbar, device))
        equations, wiring = core.equations, core.equations.wiring
        equations.drive(last.sources, last.word_base, last.bit_base)
        equations.devices.start_from(last.devices)
        if self._tracker and self._tracker.last_deviations(newton.x):
            middle = sum(wiring.source_range(sources)) / 2
            equations.drive(sources, *wiring.ends.ideal_voltages(sources, middle, middle))
            self._is_warm = True
        converge(newton, equations, sources, self._is_warm)
        self._is_warm, self.solves_by_snes = True, self.solves_by_snes + 1
        left, right, top, bottom = edge_currents(equations, newton.x)
        power = (
            sources.left @ left
            - sources.right @ right
            + sources.top @ top
            - sources.bottom @ bottom
        )
        voltages = equations.voltages(newton.x)
        if self.solves >= _FAIR_TRIAL and 2 * self.solves_by_snes > self.solves:
            self._tracker = None
        if self._tracker:
            word, bit = voltages.deviation
            nodes = word + voltages.word_base[:, None], bit + voltages.bit_base
            self._tracker.adopt(share, np.array(nodes))
        across = wiring.blank(voltages.across_devices(), np.nan)
        return Instant(bottom, float(power), across, self._checked_rates(across))

    def _checked_rates(self, across: Array) -> Array:
        rates = self.rates(across)
        with together(self.slab.comm):
            if cell := first_true(np.isnan(rates)):
                i, j = cell
                raise ConvergenceError(
                    f"the rate of cell ({self.slab.rows[i]}, {j}) is NaN at {across[i, j]:.4g} V"
                )
        return rates
