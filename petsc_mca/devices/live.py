"""A model's curve and rate, compiled once for states that go on changing in one array."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from petsc_mca.checks import Array
from petsc_mca.devices.access.cells import split
from petsc_mca.devices.access.transistor import Transistor
from petsc_mca.devices.divider import SHORT, in_series, resistor
from petsc_mca.devices.formula.compiling import Dynamics, dynamics_of
from petsc_mca.devices.formula.graph import Formula, Node, Unrecordable
from petsc_mca.devices.law import Law, Rate, compiled_formula
from petsc_mca.devices.protocol import Curve, Shape
from petsc_mca.devices.states import States
from petsc_mca.devices.wrappers import is_ours, wrappers_of


class Live(NamedTuple):
    curve: Law
    rate: Law
    transistor: Transistor | None
    """If there is one, the laws are those of the cells without it."""


def live_laws(states: States, state: Array) -> Live | None:
    """Return the laws of all cells, which read `state` anew each time; None if Python is needed."""
    rows = slice(0, len(state))
    memory = states.memory
    is_heir = is_ours(memory.curve) and not is_ours(memory)  # may derive parameters from its state
    if is_heir or not all(map(is_ours, wrappers_of(states.device))):
        return None
    try:
        dynamics = dynamics_of(memory, rows, states.name)
    except Unrecordable:
        return None
    reading = _Reading(dynamics, state, (len(state), state.shape[1]))
    device: Any
    device, transistor = split(states.around(reading))
    curve, rate = device.curve(rows), device.rate(rows)
    if isinstance(curve, Law) and isinstance(rate, Rate):
        return Live(curve, rate.law, transistor)
    return None


@dataclass(frozen=True, eq=False)
class _Reading:
    """Stands for the memory device inside its wrappers."""

    dynamics: Dynamics
    state: Array
    shape: Shape

    def curve(self, rows: slice) -> Curve:
        current, _, ohms = self.dynamics
        element = compiled_formula(_by_voltage(self._live(current)))
        if ohms is None:
            return element
        if not ohms.formula.has_state:
            return in_series(element, resistor(*ohms.formula.values))
        return in_series(element, compiled_formula(_ohms_law(_by_voltage(self._live(ohms)))))

    def rate(self, rows: slice) -> Rate:
        return Rate(compiled_formula(self._live(self.dynamics.rate)))

    def _live(self, law: Law) -> Formula:
        graph, values = law.formula.graph, law.formula.values
        places = {node.operands[0] for node in graph if node.operation == "state"}
        live = (self.state if place in places else value for place, value in enumerate(values))
        return replace(law.formula, values=tuple(live))


def _by_voltage(formula: Formula) -> Formula:
    """With its state taken for a constant, a formula's slope is that by the voltage."""
    nodes = (Node("constant", n.operands) if n.operation == "state" else n for n in formula.graph)
    return replace(formula, graph=tuple(nodes))


def _ohms_law(resistance: Formula) -> Formula:
    """Return ``voltage / max(resistance, SHORT)``."""
    ohms = len(resistance.graph) - 1
    more = (
        Node("constant", (len(resistance.values),)),
        Node("maximum", (ohms, ohms + 1)),
        Node("voltage"),
        Node("divide", (ohms + 3, ohms + 2)),
    )
    return Formula(resistance.graph + more, (*resistance.values, SHORT))
