"""A crossbar's steady state at one instant after another, each found from the last."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.circuit.crossbar import with_device
from petsc_mca.circuit.waveform import Waveform
from petsc_mca.devices.access.cells import may_leave_table
from petsc_mca.devices.live import live_laws
from petsc_mca.devices.states import States
from petsc_mca.dynamics.follower import Follower, Instant
from petsc_mca.equations.fields import edge_currents
from petsc_mca.equations.wiring import quiet_about_isolated
from petsc_mca.grid._kernels import Tracker
from petsc_mca.grid.collective import together
from petsc_mca.snes.strategy import converge
from petsc_mca.solver.core import Core

_FAIR_TRIAL = 20  # solves, after which a compiled loop that mostly fails is given up


class CrossbarFollower(Follower):
    """Solves with the `tracker`, if there is one and the model is compiled; or else with SNES."""

    def __init__(
        self, core: Core, tracker: Tracker | None, states: States, waveform: Waveform
    ) -> None:
        super().__init__(core.slab, states, waveform)
        self._core, wiring = core, core.equations.wiring
        self.has_drops = not wiring.is_pinned
        with suppress(Exception):  # on all ranks together: a user's model may refuse the probes
            self.conducting = core.equations.devices.conducting().ravel()
        self.solves_by_snes = 0
        self._is_warm = False
        may_track = tracker and not may_leave_table(states.device, *waveform.range)  # SNES checks
        live = live_laws(states, self.state) if may_track else None
        self._tracker = tracker if live else None
        if tracker and live:
            open_cells = self.state.size
            if wiring.has_floating_lines:
                open_cells -= int(np.count_nonzero(self.conducting))
            curve, rate = (law.compiled(self.slab.shape) for law in (live.curve, live.rate))
            channels = live.transistor and live.transistor._channels(self.slab.own, self.slab.n)
            tracker.start(curve, rate, channels, core.newton.settings.accuracy, open_cells)

    @contextmanager
    def running(self) -> Iterator[None]:
        """Put the options in place. What no source reaches has been warned of at the start."""
        with self._core.working(), quiet_about_isolated():
            yield

    def turn_to(self, corner: int) -> bool:
        is_steady = super().turn_to(corner)
        if self._tracker:
            self._tracker.begin_interval(self._corners)
        return is_steady

    def solve(self, share: float) -> Instant:
        self.solves += 1
        if self._tracker and (found := self._tracker.solve(share)):
            return Instant(*found)
        return self._by_snes(share)

    def rates(self, across: Array, bit_lines: Array | None = None) -> Array:
        if not self._tracker:
            return super().rates(across, bit_lines)
        rates = np.empty(across.shape)
        across = np.nan_to_num(across) if self.solves_by_snes else across
        self._tracker.rates(across, bit_lines, rates)
        return rates

    def _by_snes(self, share: float) -> Instant:
        core, sources = self._core, self._waveform.between(self._corner, share)
        newton, last = core.newton, core.equations
        with together(self.slab.comm):
            device = self._device()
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
        bit_lines = None if equations.devices.is_symmetric else voltages.on_bit_lines()
        return self._instant(bottom, float(power), across, bit_lines)
