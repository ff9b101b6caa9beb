"""Each device model as SPICE elements, written from its compiled curve."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from petsc_mca.devices._kernels import THERMAL_VOLTAGE
from petsc_mca.devices.access.transistor import Transistor, ekv_constants
from petsc_mca.devices.custom import Custom, why_in_python
from petsc_mca.devices.divider import SHORT
from petsc_mca.devices.formula.compiling import recorded_curve
from petsc_mca.devices.formula.graph import Unrecordable
from petsc_mca.devices.law import Cubics, Kind, Law
from petsc_mca.devices.parameters import take
from petsc_mca.devices.protocol import Device
from petsc_mca.devices.series import Gated, Series
from petsc_mca.devices.stuck import Stuck
from petsc_mca.errors import InputError
from petsc_mca.spice.expression import expressions, is_zero, literal

Chain = list[float | str]
"""A cell's elements from word line to bit line: each a resistance (inf: the cell is open), or
an expression for a current, in which ``{v}`` stands for the element's voltage."""

# A compact model's own rounding keeps ngspice from the usual tolerances.
_FOR_MODELS = ".options reltol=1e-7 vntol=1e-9 abstol=1e-14"


class Moving(str):
    """The first of a memory device's `elements`. ``{x}`` stands for its state.

    `rate` is the state's change in a second, with ``{v}`` for the voltage across all of them. The
    state starts at the `share` of the way from `low` to `high`.
    """

    rate: str
    low: float
    high: float
    share: float
    elements: int


class Channel(str):
    """A transistor's element, which touches the line of its `side` wherever it is listed.

    ``{name}`` is its place, and ``{w}`` and ``{b}`` are its nodes towards the two lines.
    """

    side: str


@contextmanager
def explaining(device: Any) -> Iterator[None]:
    """Say in words why a model's formula cannot be had."""
    try:
        yield
    except Unrecordable as refusal:
        raise InputError(
            f"a {type(device).__name__} device has no netlist, since it {refusal}. Write it as a "
            "NumPy formula, or sample its curves into a Table"
        ) from None


class CellWriter:
    """Turns rows of devices into chains, and collects the functions and models that those use."""

    def __init__(self, columns: int) -> None:
        self.functions: list[str] = []
        self._columns = columns
        self._gates: dict[float, str] = {}
        self._tables: dict[Cubics, list[str | None]] = {}

    def row(self, device: Any, i: int) -> list[Chain]:
        """Return the chains of row `i` of a model, or of resistances in ohms."""
        if not isinstance(device, Device):
            return [[resistance] for resistance in self._values(device, i)]
        wrappers: dict[type, Callable[[Any, int], list[Chain]]] = {
            Series: self._series,
            Gated: self._gated,
            Stuck: self._stuck,
            Transistor: self._transistor,
        }
        if type(device) in wrappers:  # not isinstance: a subclass may have other equations
            return wrappers[type(device)](device, i)
        rows = slice(i, i + 1)
        with explaining(device):
            curve = device.curve(rows)
            if isinstance(curve, Law):
                return self._chains(curve)
            if isinstance(device, Custom) and (why := why_in_python(device)):
                raise Unrecordable(why)
            return self._chains(recorded_curve(curve, device, rows))

    def _chains(self, law: Law) -> list[Chain]:
        if law.kind == Kind.FORMULA:
            texts = expressions(law.formula, self._columns)
            zeros = is_zero(law.formula, self._columns)
            return [[math.inf if zero else text] for text, zero in zip(texts, zeros, strict=True)]
        values = [self._each(parameter) for parameter in law.parameters]
        parts = [self._chains(part) for part in law.parts]
        if law.kind == Kind.OHMIC:
            return [[_ohms(conductance)] for conductance in values[0]]
        if law.kind == Kind.SERIES:
            return [first + second for first, second in zip(*parts, strict=True)]
        if law.kind == Kind.CHOICE:
            return [parts[bool(is_other)][j] for j, is_other in enumerate(values[0])]
        if law.kind == Kind.SCALED:
            return list(map(_scaled, parts[0], values[0]))
        assert law.cubics is not None
        return self._table(law.cubics, *values)

    def _each(self, values: Any) -> list[Any]:
        return np.broadcast_to(values, (1, self._columns))[0].tolist()

    def _values(self, values: Any, i: int) -> list[Any]:
        return self._each(take(values, slice(i, i + 1)))

    def _series(self, device: Series, i: int) -> list[Chain]:
        pairs = zip(self.row(device.device, i), self.row(device.other, i), strict=True)
        return [first + second for first, second in pairs]

    def _gated(self, device: Gated, i: int) -> list[Chain]:
        return self._series(device._series(), i)

    def _transistor(self, fet: Transistor, i: int) -> list[Chain]:
        names = "gate", "threshold", "beta", "slope"
        rows = [fet._values(name, slice(i, i + 1), self._columns)[0].tolist() for name in names]
        if fet._spice is not None:
            if (include := fet._spice.include()) not in self.functions:
                self.functions += [include, _FOR_MODELS]
            texts = [fet._spice.element("fet{name}", "{w}", self._gate(v), "{b}") for v in rows[0]]
        elif fet._spline is None:
            texts = list(map(_ekv, *rows))
        else:
            raise InputError(
                "a Transistor from a table has no netlist, since SPICE has no such element; make "
                "it with Transistor.from_spice, whose netlist uses the model itself"
            )
        channels = list(map(Channel, texts))
        for channel in channels:
            channel.side = fet.side
        return [[channel] for channel in channels]

    def _gate(self, volts: float) -> str:
        """Return the node of a source of this voltage."""
        if volts not in self._gates:
            self._gates[volts] = node = f"level{len(self._gates)}"
            self.functions.append(f"V{node} {node} 0 {volts!r}")
        return self._gates[volts]

    def _stuck(self, device: Stuck, i: int) -> list[Chain]:
        chains = self.row(device.device, i)
        for cells, model in (device.stuck_on, device.on), (device.stuck_off, device.off):
            if cells is not None:
                faulty = self.row(model, i)
                for j in np.flatnonzero(self._values(cells, i)):
                    chains[j] = faulty[j]
        return chains

    def _table(self, cubics: Cubics, lowers: list[int], weights: list[float]) -> list[Chain]:
        if cubics not in self._tables:
            curves = cubics.coefficients.swapaxes(0, 1)
            self._tables[cubics] = [self._define(cubics, c) if c.any() else None for c in curves]
        chains: list[Chain] = []
        for lower, weight in zip(lowers, weights, strict=True):
            shares = zip(self._tables[cubics][lower:], (1 - weight, weight), strict=False)
            terms = [f"{literal(share)}*{name}({{v}})" for name, share in shares if name and share]
            chains.append(["+".join(terms) or math.inf])
        return chains

    def _define(self, cubics: Cubics, coefficients: Any) -> str:
        """Add a function for one curve of a table, and return its name."""
        knots, origins = cubics.knots, cubics.origins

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


def _ekv(gate: float, threshold: float, beta: float, slope: float) -> str:
    volts, scale = ekv_constants(gate, threshold, beta, slope)
    pinch_off, twice = literal(volts), 2 * THERMAL_VOLTAGE
    word, bit = (f"ln(1+exp(({pinch_off}-V({{{node}}}))/{twice!r}))" for node in "wb")
    return f"Bfet{{name}} {{w}} {{b}} I={scale!r}*({bit}-{word})*({bit}+{word})"


def _ohms(conductance: float) -> float:
    if conductance >= 1 / SHORT:
        return 0.0
    return 1.0 / conductance if conductance else math.inf


def _scaled(chain: Chain, factor: float) -> Chain:
    """Each element carries `factor` times its current, at the same voltages."""
    if factor == 0:
        return [math.inf]
    return [f"{literal(factor)}*({e})" if isinstance(e, str) else e / factor for e in chain]
