"""The curves of the built-in models, which run compiled: alone, combined, or many side by side.

A combination with a user's Python curve is a Python curve again.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.devices._kernels import Compiled
from petsc_mca.devices.protocol import Curve


class Kind(IntEnum):
    """csrc/laws.h has their equations."""

    OHMIC, SINH, DIODE, JUNCTION, TABLE, SERIES, CHOICE, SCALED = range(8)


@dataclass(frozen=True, eq=False)
class Cubics:
    """`s` curves in pieces: piece `p` ends at ``knots[p]``, and the outer two are endless.

    On piece `p`, curve `c` is the sum of ``coefficients[d, c, p] * (V - origins[p])**d``.
    """

    knots: Array
    origins: Array
    coefficients: Array
    is_monotone: bool


@dataclass(frozen=True, eq=False)
class Law:
    """A `Curve`. Each parameter is a number or an array that broadcasts with the voltages."""

    kind: Kind
    parameters: tuple[Any, ...] = ()
    parts: tuple[Law, ...] = ()
    cubics: Cubics | None = None
    _compiled: dict[tuple[int, ...], Compiled] = field(default_factory=dict, init=False, repr=False)

    def __call__(self, voltage: Array) -> tuple[Array, Array]:
        shape = np.shape(voltage)
        if self._shape not in ((), shape):
            shape = np.broadcast_shapes(shape, self._shape)
        current, slope = np.empty(shape), np.empty(shape)
        self.compiled(shape).evaluate(filled(voltage, shape), current, slope)
        return current, slope

    def __reduce__(self) -> tuple[Any, ...]:
        return Law, (self.kind, self.parameters, self.parts, self.cubics)

    def compiled(self, shape: tuple[int, ...]) -> Compiled:
        """Return the kernel for voltages of this shape."""
        if (kernel := self._compiled.get(shape)) is None:
            self._compiled.clear()
            kernel = self._compiled[shape] = side_by_side([self], shape)
        return kernel

    @cached_property
    def is_monotone(self) -> bool:
        own = self.cubics is None or self.cubics.is_monotone
        return own and all(part.is_monotone for part in self.parts)

    @cached_property
    def structure(self) -> Hashable:
        """Equal for laws that differ in their parameters alone."""
        return self.kind, self.cubics, tuple(part.structure for part in self.parts)

    @cached_property
    def _shape(self) -> tuple[int, ...]:
        shapes = {*map(np.shape, self.parameters), *(part._shape for part in self.parts)} - {()}
        return shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)


def side_by_side(laws: Sequence[Law], shape: tuple[int, ...], first_memory: int = 0) -> Compiled:
    """Compile one law, or one of the same `structure` for each vector lane."""
    parameters = [
        _lanes(values, shape) for values in zip(*(w.parameters for w in laws), strict=True)
    ]
    parts: list[Compiled] = []
    for alike in zip(*(law.parts for law in laws), strict=True):
        parts.append(side_by_side(alike, shape, first_memory + sum(p.memories for p in parts)))
    return Compiled(laws[0].kind, math.prod(shape), parameters, parts, laws[0].cubics, first_memory)


def filled(values: Any, shape: tuple[int, ...]) -> Array:
    """Return `values` as the kernels take them: contiguous doubles of this shape."""
    if np.shape(values) != shape:
        values = np.broadcast_to(values, shape)
    return np.asarray(values, dtype=np.float64, order="C")


def _lanes(values: Sequence[Any], shape: tuple[int, ...]) -> Array:
    first = values[0]
    if all(other is first or np.array_equal(other, first) for other in values[1:]):
        return filled(first, shape if np.ndim(first) else ())
    return np.stack([filled(one, shape) for one in values], axis=-1)


def ohmic(conductance: Any) -> Law:
    return Law(Kind.OHMIC, (conductance,))


def conductance_of(curve: Curve) -> Any:
    """Return the conductances of a compiled ohmic curve, or else None."""
    return curve.parameters[0] if isinstance(curve, Law) and curve.kind == Kind.OHMIC else None


def sinh(forward: Any, reverse: Any, rate: Any) -> Law:
    """``I = forward * sinh(rate * V)``, with `reverse` for `forward` below 0 V."""
    return Law(Kind.SINH, (forward, reverse, rate))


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
