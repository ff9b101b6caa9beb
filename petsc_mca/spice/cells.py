"""Each built-in device model as SPICE elements, written from the model's equations."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from petsc_mca.devices.linear import Linear
from petsc_mca.devices.memdiode import Memdiode
from petsc_mca.devices.parameters import take
from petsc_mca.devices.protocol import Device
from petsc_mca.devices.selectors import DiodeSelector, SinhSelector
from petsc_mca.devices.series import Gated, Series
from petsc_mca.devices.stanford import Stanford
from petsc_mca.devices.stuck import Stuck
from petsc_mca.devices.table import Table
from petsc_mca.devices.yakopcic import Yakopcic
from petsc_mca.errors import InputError

Chain = list[float | str]
"""A cell's elements from word line to bit line: each a resistance (inf: the cell is open), or
an expression for a current, in which ``{v}`` stands for the element's voltage."""


class Moving(str):
    """The first of a memory device's `elements`. ``{x}`` is its state, as a share of its range.

    `rate` is that share's change in a second, with ``{v}`` for the voltage across all of them.
    """

    rate: str
    share: float
    elements: int


def literal(value: float) -> str:
    """Return a number with all its digits, safe inside an expression."""
    return f"({float(value)!r})" if value < 0 else repr(float(value) + 0.0)


class CellWriter:
    """Turns rows of devices into chains, and collects the functions that those call."""

    def __init__(self, columns: int) -> None:
        self.functions: list[str] = []
        self._columns = columns
        self._tables: dict[Table, list[str | None]] = {}

    def row(self, device: Any, i: int) -> list[Chain]:
        """Return the chains of row `i` of a model, or of resistances in ohms."""
        if not isinstance(device, Device):
            return [[resistance] for resistance in self._values(device, i)]
        kind = type(device)  # not isinstance: a subclass may have other equations
        if kind in _FORMULAS:
            formula, names = _FORMULAS[kind]
            values = (self._values(getattr(device, name), i) for name in names.split())
            return list(map(formula, *values))
        others: dict[type, Callable[[Any, int], list[Chain]]] = {
            Table: self._table,
            Series: self._series,
            Gated: self._gated,
            Stuck: self._stuck,
        }
        if kind not in others:
            raise InputError(
                f"a {kind.__name__} device has no netlist: only the built-in models' equations "
                "are known. Sample its curves into a Table to export it"
            )
        return others[kind](device, i)

    def _values(self, values: Any, i: int) -> list[Any]:
        return np.broadcast_to(take(values, slice(i, i + 1)), (1, self._columns))[0].tolist()

    def _series(self, device: Series, i: int) -> list[Chain]:
        pairs = zip(self.row(device.device, i), self.row(device.other, i), strict=True)
        return [first + second for first, second in pairs]

    def _gated(self, device: Gated, i: int) -> list[Chain]:
        on = np.asarray(device.rows)[i] & np.asarray(device.columns)
        if device.cells is not None:
            on &= self._values(device.cells, i)
        switches = np.where(on, self._values(device.r_on, i), self._values(device.r_off, i))
        return [[*chain, r] for chain, r in zip(self.row(device.device, i), switches, strict=True)]

    def _stuck(self, device: Stuck, i: int) -> list[Chain]:
        chains = self.row(device.device, i)
        for cells, model in (device.stuck_on, device.on), (device.stuck_off, device.off):
            if cells is not None:
                faulty = self.row(model, i)
                for j in np.flatnonzero(self._values(cells, i)):
                    chains[j] = faulty[j]
        return chains

    def _table(self, table: Table, i: int) -> list[Chain]:
        if table not in self._tables:
            curves = table._cubics.coefficients.swapaxes(0, 1)
            self._tables[table] = [self._define(table, c) if c.any() else None for c in curves]
        names, states = self._tables[table], np.asarray(table.states)
        state = self._values(table.state, i)
        terms: list[list[str]] = [[] for _ in state]
        for name, unit in zip(names, np.eye(len(names)), strict=True):
            weights = np.interp(state, states, unit)
            for j in np.flatnonzero(weights) if name else ():
                terms[j].append(f"{literal(weights[j])}*{name}({{v}})")
        return [["+".join(cell) or math.inf] for cell in terms]

    def _define(self, table: Table, coefficients: Any) -> str:
        """Add a function for one curve of a table, and return its name."""
        knots, origins = table._cubics.knots, table._cubics.origins

        def pieces(first: int, last: int) -> str:
            if first < last:
                middle = (first + last) // 2
                below, above = pieces(first, middle), pieces(middle + 1, last)
                return f"(x<{literal(knots[middle])} ? {below} : {above})"
            x = f"(x-{literal(origins[first])})"
            c0, c1, c2, c3 = map(literal, coefficients[:, first])
            return f"({c0}+{x}*({c1}+{x}*({c2}+{x}*{c3})))"

        name = f"curve{len(self.functions)}"
        self.functions.append(f".func {name}(x) {{{pieces(0, len(knots))}}}")
        return name


def _linear(conductance: float) -> Chain:
    return [1.0 / conductance if conductance else math.inf]


def _sinh(amplitude: float, v0: float) -> Chain:
    return [f"{literal(amplitude)}*sinh({literal(1.0 / v0)}*{{v}})" if amplitude else math.inf]


def _diode(i0: float, v0: float) -> Chain:
    return [f"{literal(i0)}*(exp({literal(1.0 / v0)}*{{v}})-1)"]


def _yakopcic(state: float, a1: float, a2: float, b: float) -> Chain:
    if a1 == a2 or not state:
        return _sinh(a1 * state, 1.0 / b)
    return [f"({{v}}<0 ? {literal(a2)} : {literal(a1)})*{literal(state)}*sinh({literal(b)}*{{v}})"]


def _stanford(gap: float, i0: float, g0: float, v0: float) -> Chain:
    return _sinh(i0 * math.exp(-gap / g0), v0)


def _memdiode(state: float, beta: float, *ends: float) -> Chain:
    i0, alpha, rs = (ends[k] + state * (ends[k + 1] - ends[k]) for k in (0, 2, 4))
    up, down = literal(beta * alpha), literal((beta - 1.0) * alpha)
    return [f"{literal(i0)}*(exp({up}*{{v}})-exp({down}*{{v}}))" if i0 else math.inf, rs]


_FORMULAS: dict[type, tuple[Callable[..., Chain], str]] = {
    Linear: (_linear, "conductance"),
    Yakopcic: (_yakopcic, "state a1 a2 b"),
    Memdiode: (_memdiode, "state beta i0_off i0_on alpha_off alpha_on rs_off rs_on"),
    Stanford: (_stanford, "gap i0 g0 v0"),
    SinhSelector: (_sinh, "i0 v0"),
    DiodeSelector: (_diode, "i0 v0"),
}
