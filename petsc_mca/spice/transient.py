"""The netlist of a transient, in which each state is the voltage on a capacitor of 1 F."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.circuit.gated_columns import GatedColumns, Supply
from petsc_mca.circuit.sources import Edges
from petsc_mca.circuit.waveform import Waveform
from petsc_mca.devices.formula.compiling import dynamics_of
from petsc_mca.devices.law import Law
from petsc_mca.devices.states import States
from petsc_mca.spice.cells import CellWriter, Chain, Moving, explaining
from petsc_mca.spice.clock import Clock
from petsc_mca.spice.crossbar import crossbar_elements
from petsc_mca.spice.elements import check_finished, check_size
from petsc_mca.spice.expression import expressions
from petsc_mca.spice.gated_columns import gated_elements

# With a step's error this small, final states come within about 1e-4 of their range.
_OPTIONS = ".options reltol=1e-7 trtol=1 vntol=1e-9 abstol=1e-12 chgtol=1e-2 itl1=500 itl4=50"
_LEAST_STEPS = 50
_LEAST_OHMS = 1e-3  # of a resistance that depends on the state, and divides a voltage


def transient_netlist(crossbar: Crossbar | GatedColumns, waveform: Waveform) -> str:
    """Return a netlist that prints the final state of each cell that can move."""
    check_size(crossbar.shape, len(waveform.times) * _changing_sources(crossbar, waveform))
    clock, states = Clock.of(waveform.times), States(crossbar.device, crossbar.shape)
    writer = _Writer(crossbar, states, clock.factor)
    sources = waveform.rows()
    if isinstance(crossbar, GatedColumns):
        assert waveform.gates is not None
        supply = Supply(sources.top, sources.bottom)
        text = gated_elements(crossbar, waveform.gates, supply, writer, clock.times).text
    else:
        text, _ = crossbar_elements(crossbar, sources, writer, clock.times)
    moving = [line.split()[1] for line in text if line.startswith("Cstate")]
    end, span = float(clock.times[-1]), states.high - states.low
    text += [*clock.elements(), _OPTIONS, ".control", "set numdgt=16"]
    text += [f"save {node}" for node in (*moving, "corners")]
    run = f"tran {end / _LEAST_STEPS!r} {end!r}", "if $sim_status <> 0"
    # The trapezoidal rule is faster, but may find no step in a runaway behind a transistor.
    text += [*run, "option method=gear", *run, "quit 1", "end", "end"]
    text += ["let last = length(time) - 1", *clock.check()]
    for node in moving:
        name = node.replace("state", "state_")
        text += [f"let {name} = {states.low!r} + {span!r} * V({node})[last]", f"print {name}"]
    return "\n".join([*text, "echo all solved", "quit", ".endc", ".end", ""])


def printed_states(output: str, initial: Array) -> Array:
    """Return the `initial` states with those that ngspice's `output` gives in their place."""
    check_finished(output)
    states = np.array(initial, dtype=np.float64)
    for i, j, value in re.findall(r"(?m)^state_(\d+)_(\d+) = (\S+)$", output):
        states[int(i), int(j)] = float(value)
    return states


def _changing_sources(crossbar: Crossbar | GatedColumns, waveform: Waveform) -> int:
    """Return at least how many sources are written with their corners."""
    if waveform.heights is None or isinstance(crossbar, GatedColumns):
        return 1
    ends = (getattr(crossbar, f"r_{edge}") < np.inf for edge in Edges._fields)
    pairs = zip(ends, waveform.sources.member(0), strict=True)
    return 1 + sum(np.count_nonzero(volts[is_connected]) for is_connected, volts in pairs)


class _Writer(CellWriter):
    def __init__(self, crossbar: Crossbar | GatedColumns, states: States, factor: str) -> None:
        super().__init__(crossbar.shape[1])
        self._states, self._factor = states, factor

    def row(self, device: Any, i: int) -> list[Chain]:
        if device is not self._states.memory:
            return super().row(device, i)
        rows, states = slice(i, i + 1), self._states
        shares = (states.initial(rows)[0] - states.low) / (states.high - states.low)
        with explaining(device):
            dynamics = dynamics_of(device, rows, states.name)
            currents = expressions(dynamics.current.formula, self._columns)
            rates = expressions(dynamics.rate.formula, self._columns)
        chains = []
        for current, rate, share, rest in zip(
            currents, rates, shares.tolist(), self._resistors(dynamics.resistance), strict=True
        ):
            first = Moving(current)
            first.rate, first.share, first.elements = rate + self._factor, share, 1 + len(rest)
            first.low, first.high = states.low, states.high
            chains.append([first, *rest])
        return chains

    def _resistors(self, resistance: Law | None) -> list[Chain]:
        if resistance is None:
            return [[]] * self._columns
        if not resistance.formula.has_state:
            return [[ohms] for ohms in self._each(resistance(np.zeros(()))[0])]
        texts = expressions(resistance.formula, self._columns)
        return [[f"{{v}}/max({ohms},{_LEAST_OHMS!r})"] for ohms in texts]
