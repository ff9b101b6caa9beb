"""Curves that run compiled: alone, combined, or many side by side.

A combination with a curve that runs in Python is such a curve again.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.devices._kernels import Compiled
from petsc_mca.devices.formula.graph import Formula, Graph
from petsc_mca.devices.formula.monotony import Monotony
from petsc_mca.devices.formula.steps import steps_of
from petsc_mca.devices.protocol import Curve


class Kind(IntEnum):
    """csrc/laws.h has their equations."""

    OHMIC, FORMULA, TABLE, SERIES, CHOICE, SCALED, BLOCKS, INNER = range(8)


@dataclass(frozen=True, eq=False)
class Cubics:
    """`s` curves in pieces: piece `p` ends at ``knots[p]``, and the outer two are endless.

    On piece `p`, curve `c` is the sum of ``coefficients[d, c, p] * (V - origins[p])**d``.
    """

    knots: Array
    origins: Array
    coefficients: Array
    is_monotone: bool
    ranges: Array | None = None
    """(s, 2): the lowest and the highest voltage at which each curve was measured."""
    leeway: float = math.inf
    """Times those, up to which a solve may go without a warning."""


@dataclass(frozen=True, eq=False)
class Law:
    """A `Curve`. Each parameter is a number or an array that broadcasts with the voltages."""

    kind: Kind
    parameters: tuple[Any, ...] = ()
    parts: tuple[Law, ...] = ()
    cubics: Cubics | None = None
    graph: Graph | None = None
    monotony: Monotony | None = None
    """Of a formula that is not known to be monotone."""
    heights: tuple[int, ...] = ()
    """The rows of each of some blocks."""
    has_changed: Callable[[], bool] | None = None
    """Tells whether a user's function would now give another formula."""
    _compiled: dict[tuple[int, ...], Compiled] = field(default_factory=dict, init=False, repr=False)

    def __call__(self, voltage: Array) -> tuple[Array, Array]:
        shape = np.shape(voltage)
        if self._shape not in ((), shape):
            shape = np.broadcast_shapes(shape, self._shape)
        current, slope = np.empty(shape), np.empty(shape)
        self.compiled(shape).evaluate(filled(voltage, shape), current, slope)
        return current, slope

    def __reduce__(self) -> tuple[Any, ...]:
        own = self.kind, self.parameters, self.parts, self.cubics, self.graph
        return Law, (*own, self.monotony, self.heights)

    def compiled(self, shape: tuple[int, ...]) -> Compiled:
        """Return the kernel for voltages of this shape."""
        if (kernel := self._compiled.get(shape)) is None:
            self._compiled.clear()
            kernel = self._compiled[shape] = side_by_side([self], shape)
        return kernel

    @property
    def formula(self) -> Formula:
        assert self.graph is not None
        return Formula(self.graph, self.parameters)

    def monotone_reach(self, wanted: float) -> float:
        """Return volts, in magnitude, below which no cell's current falls; `wanted` if it can.

        No element of a series cell has more than the cell's voltage.
        """
        if self.cubics is not None and not self.cubics.is_monotone:
            return 0.0
        if self.monotony is not None:
            return self.monotony.reach(wanted)
        return min([part.monotone_reach(wanted) for part in self.parts], default=math.inf)

    def is_outdated(self) -> bool:
        """Tell whether a user's function has changed since it was recorded."""
        if self.has_changed is not None:
            return self.has_changed()
        return any(part.is_outdated() for part in self.parts)

    @cached_property
    def structure(self) -> Hashable:
        """Equal for laws that differ in their parameters alone."""
        parts = tuple(part.structure for part in self.parts)
        return self.kind, self.cubics, self.graph, self.heights, parts

    @cached_property
    def _shape(self) -> tuple[int, ...]:
        if self.kind == Kind.BLOCKS:
            return ()
        shapes = {getattr(values, "shape", ()) for values in self.parameters}
        shapes = (shapes | {part._shape for part in self.parts}) - {()}
        return shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)


@dataclass(frozen=True, eq=False)
class Rate:
    """A model's `rate` that runs compiled: the values of a law, without its slopes."""

    law: Law

    def __call__(self, voltage: Array) -> Array:
        return self.law(voltage)[0]


def side_by_side(laws: Sequence[Law], shape: tuple[int, ...], first_memory: int = 0) -> Compiled:
    """Compile one law, or one of the same `structure` for each vector lane."""
    law = laws[0]
    parameters = [
        _lanes(values, shape) for values in zip(*[w.parameters for w in laws], strict=True)
    ]
    parts: list[Compiled] = []
    for k, alike in enumerate(zip(*[w.parts for w in laws], strict=True)):
        if law.kind == Kind.BLOCKS:
            parts.append(side_by_side(alike, (law.heights[k], shape[1])))
        else:
            parts.append(side_by_side(alike, shape, first_memory + sum(p.memories for p in parts)))
    steps = None if law.graph is None else steps_of(law.graph)
    return Compiled(law.kind, math.prod(shape), parameters, parts, law.cubics, steps, first_memory)


def filled(values: Any, shape: tuple[int, ...]) -> Array:
    """Return `values` as the kernels take them: contiguous doubles of this shape."""
    if np.shape(values) != shape:
        values = np.broadcast_to(values, shape)
    return np.asarray(values, dtype=np.float64, order="C")


def _lanes(values: Sequence[Any], shape: tuple[int, ...]) -> Array | float:
    first = values[0]
    if len(values) == 1 or all(v is first or np.array_equal(v, first) for v in values):
        return filled(first, shape) if getattr(first, "ndim", 0) else float(first)
    return np.stack([filled(one, shape) for one in values], axis=-1)


def ohmic(conductance: Any) -> Law:
    return Law(Kind.OHMIC, (conductance,))


def conductance_of(curve: Curve) -> Any:
    """Return the conductances of a compiled ohmic curve, or else None."""
    return curve.parameters[0] if isinstance(curve, Law) and curve.kind == Kind.OHMIC else None


def compiled_formula(formula: Formula, **more: Any) -> Law:
    return Law(Kind.FORMULA, formula.values, graph=formula.graph, **more)


def stacked(blocks: Sequence[tuple[int, Law]]) -> Law:
    """Return the curve of consecutive blocks of rows, each given by its height and its curve."""
    heights, laws = zip(*blocks, strict=True)
    return laws[0] if len(laws) == 1 else Law(Kind.BLOCKS, parts=laws, heights=heights)


def choice(usual: Curve, cells: Any, other: Curve) -> Curve:
    """Return the curve that is `other` in the `cells` of a mask."""
    if all(conductance_of(curve) is not None for curve in (usual, other)):
        return ohmic(np.where(cells, conductance_of(other), conductance_of(usual)))
    if isinstance(usual, Law) and isinstance(other, Law):
        return Law(Kind.CHOICE, (cells,), (usual, other))

    def curve(voltage: Array) -> tuple[Array, Array]:
        (current, slope), (other_current, other_slope) = usual(voltage), other(voltage)
        return np.where(cells, other_current, current), np.where(cells, other_slope, slope)

    return curve


def scaled(nominal: Curve, factor: Array) -> Curve:
    """Return the curve whose currents are `factor` times those of `nominal`."""
    if (conductance := conductance_of(nominal)) is not None:
        return ohmic(factor * conductance)
    if isinstance(nominal, Law):
        return Law(Kind.SCALED, (factor,), (nominal,))

    def curve(voltage: Array) -> tuple[Array, Array]:
        current, slope = nominal(voltage)
        return factor * current, factor * slope

    return curve
