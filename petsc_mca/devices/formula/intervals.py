"""Bounds on a formula and on its slope, over ranges of the voltage and of its values."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.devices.formula.graph import FUNCTIONS, Graph


class Interval:
    """Each end is a number or an array. One that is undefined is as far out as can be."""

    __slots__ = ("high", "low")

    def __init__(self, low: Any, high: Any) -> None:
        self.low, self.high = np.fmax(low, -np.inf), np.fmin(high, np.inf)

    def __add__(self, other: Interval) -> Interval:
        return Interval(self.low + other.low, self.high + other.high)

    def __sub__(self, other: Interval) -> Interval:
        return Interval(self.low - other.high, self.high - other.low)

    def __mul__(self, other: Interval) -> Interval:
        if self is _ZERO or other is _ZERO:
            return _ZERO
        products = _stack([a * b for a in (self.low, self.high) for b in (other.low, other.high)])
        products[np.isnan(products)] = 0.0  # an infinite end stands for large numbers
        return _hull(products)

    def inverse(self) -> Interval:
        return _unless((self.low <= 0) & (self.high >= 0), Interval(1 / self.high, 1 / self.low))


class Bound(NamedTuple):
    """The slope is unbounded where the value may jump."""

    value: Interval
    slope: Interval


_ZERO, _ONE = Interval(0.0, 0.0), Interval(1.0, 1.0)


def bound(graph: Graph, values: Sequence[Interval], voltage: Interval) -> Bound:
    """Rounding aside, it holds for all `values` and voltages within theirs.

    No range of voltages may hold both signs. Call it with NumPy's warnings off.
    """
    bounds: list[Bound] = []
    for node in graph:
        operation, operands = node.operation, [bounds[place] for place in node.inputs]
        if operation == "voltage":
            bounds.append(Bound(voltage, _ONE))
        elif not operands:
            bounds.append(Bound(values[node.operands[0]], _ZERO))
        elif operation == "scale":
            x, forward, reverse = operands
            factor = _pick(voltage.low >= 0, forward.value, reverse.value)
            bounds.append(Bound(factor * x.value, factor * x.slope))
        elif operation in FUNCTIONS:
            bounds.append(_function(operation, *operands))
        else:
            bounds.append(_RULES[operation](*operands))
    return bounds[-1]


def _stack(ends: Sequence[Any]) -> Array:
    return np.array(np.broadcast_arrays(*ends))


def _hull(points: Array) -> Interval:
    return Interval(points.min(axis=0), points.max(axis=0))


def _pick(condition: Any, one: Interval, other: Interval) -> Interval:
    return Interval(
        np.where(condition, one.low, other.low), np.where(condition, one.high, other.high)
    )


def _unless(is_unknown: Any, known: Interval) -> Interval:
    return _pick(is_unknown, Interval(-np.inf, np.inf), known)


def _either(is_one: Any, one: Interval, is_other: Any, other: Interval) -> Interval:
    both = Interval(np.minimum(one.low, other.low), np.maximum(one.high, other.high))
    return _pick(is_one, one, _pick(is_other, other, both))


def _function(name: str, x: Bound) -> Bound:
    (low, high), function = (x.value.low, x.value.high), FUNCTIONS[name]
    if name in ("sin", "cos"):  # which move no faster than their argument
        middle, radius = (low + high) / 2, (high - low) / 2
        value, slope = (
            Interval(np.fmax(f(middle) - radius, -1.0), np.fmin(f(middle) + radius, 1.0))
            for f in (function.value, function.slope)
        )
        return Bound(value, slope * x.slope)
    points = _stack([low, high, np.minimum(np.maximum(low, 0.0), high)])
    value, slope = _hull(function.value(points)), _hull(function.slope(points)) * x.slope
    if name == "sign":
        return Bound(value, _unless(value.low != value.high, slope))
    return Bound(value, _unless(np.isnan(function.value(low)), slope))


def _divide(x: Bound, y: Bound) -> Bound:
    inverse = y.value.inverse()
    value = x.value * inverse
    return Bound(value, (x.slope - value * y.slope) * inverse)


def _power(x: Bound, y: Bound) -> Bound:
    def raised(exponent: Interval) -> Interval:
        ends = x.value.low, x.value.high
        corners = [np.power(base, e) for base in ends for e in (exponent.low, exponent.high)]
        # Below 0, one whole exponent is monotone too. Any other gives NaN.
        is_one_sided = (x.value.high <= 0) & (exponent.low == exponent.high)
        return _unless((x.value.low < 0) & ~is_one_sided, _hull(_stack(corners)))

    value, logarithm = raised(y.value), Interval(np.log(x.value.low), np.log(x.value.high))
    return Bound(value, y.value * raised(y.value - _ONE) * x.slope + value * logarithm * y.slope)


def _maximum(x: Bound, y: Bound) -> Bound:
    a, b = x.value, y.value
    value = Interval(np.maximum(a.low, b.low), np.maximum(a.high, b.high))
    return Bound(value, _either(a.low > b.high, x.slope, a.high < b.low, y.slope))


def _negative(x: Bound) -> Bound:
    return Bound(_ZERO - x.value, _ZERO - x.slope)


def _comparison(holds: np.ufunc, x: Bound, y: Bound) -> Bound:
    surely, maybe = holds(x.value.high, y.value.low), holds(x.value.low, y.value.high)
    return Bound(Interval(1.0 * surely, 1.0 * maybe), _unless(surely != maybe, _ZERO))


def _where(condition: Bound, x: Bound, y: Bound) -> Bound:
    low, high = condition.value.low, condition.value.high
    is_true, is_false = (low > 0) | (high < 0), (low == 0) & (high == 0)
    value, slope = (_either(is_true, a, is_false, b) for a, b in zip(x, y, strict=True))
    return Bound(value, _unless(condition.slope.low < condition.slope.high, slope))


_RULES: dict[str, Callable[..., Bound]] = {
    "add": lambda x, y: Bound(x.value + y.value, x.slope + y.slope),
    "subtract": lambda x, y: Bound(x.value - y.value, x.slope - y.slope),
    "multiply": lambda x, y: Bound(x.value * y.value, x.slope * y.value + x.value * y.slope),
    "divide": _divide,
    "power": _power,
    "maximum": _maximum,
    "minimum": lambda x, y: _negative(_maximum(_negative(x), _negative(y))),
    "less": lambda x, y: _comparison(np.less, x, y),
    "less_equal": lambda x, y: _comparison(np.less_equal, x, y),
    "where": _where,
}
