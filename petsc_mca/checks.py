"""Checks that turn users' numbers into trusted arrays, or say which one is wrong."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from petsc_mca.errors import InputError

Array = NDArray[np.float64]

ROUNDING = 1e-14
"""Relative: what a few dozen operations may add to a number that was meant to be on a bound."""

_LARGEST = float(np.finfo(np.float64).max)


@dataclass(frozen=True)
class Bounds:
    """A closed interval of allowed values, and how to say it. NaN is never allowed."""

    low: float
    high: float
    words: str
    slack: float = 0.0
    """How far beyond its ends rounding may have put a value that `admit` takes."""

    def holds_float(self, value: object) -> bool:
        """Tell whether `value` is a plain float within the bounds, and so needs no NumPy."""
        return type(value) is float and self.low <= value <= self.high

    def admit(self, name: str, values: Array, first_row: int = 0) -> Array:
        """Return `values` checked, with those that are out by rounding moved to the end."""
        if self.slack and values.size and not self.low <= values.min() <= values.max() <= self.high:
            inside = np.clip(values, self.low, self.high)
            values = np.where(np.abs(inside - values) <= self.slack, inside, values)
            values.flags.writeable = False
        self.check(name, values, first_row)
        return values

    def check(self, name: str, values: Array, first_row: int = 0) -> None:
        """Raise an `InputError` that names the first value outside the interval."""
        if values.size and not self.low <= values.min() <= values.max() <= self.high:
            self._refuse(name, values, first_row, ~((self.low <= values) & (values <= self.high)))

    def _refuse(self, name: str, values: Array, first_row: int, wrong: NDArray[np.bool_]) -> None:
        index = np.unravel_index(np.argmax(wrong), values.shape)
        place = f"[{', '.join(map(str, (index[0] + first_row, *index[1:])))}]" if index else ""
        value = float(values[index])
        found = "NaN" if math.isnan(value) else in_full(value)
        if value < 0 <= self.low:
            found = f"negative ({found})"
        raise InputError(f"{name}{place} is {found}; it must be {self.words}")


class EitherEnd(Bounds):
    """Allows the two ends, and nothing between them."""

    def holds_float(self, value: object) -> bool:
        return type(value) is float and value in (self.low, self.high)

    def check(self, name: str, values: Array, first_row: int = 0) -> None:
        if (wrong := (values != self.low) & (values != self.high)).any():
            self._refuse(name, values, first_row, wrong)


FINITE = Bounds(-_LARGEST, _LARGEST, "a finite number")
NON_NEGATIVE = Bounds(0.0, _LARGEST, "finite and at least 0")
POSITIVE = Bounds(math.ulp(0.0), _LARGEST, "finite and above 0")
FRACTION = Bounds(0.0, 1.0, "between 0 and 1", ROUNDING)
RESISTANCE = Bounds(0.0, math.inf, "at least 0 (inf leaves it open)")


def counted(count: int, noun: str) -> str:
    """Spell a count with its noun, in the plural unless it is 1."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def first_true(mask: NDArray[np.bool_]) -> tuple[int, ...] | None:
    """Return the index of the first true entry, if there is one."""
    if not mask.any():
        return None
    return tuple(map(int, np.unravel_index(np.argmax(mask), mask.shape)))


def in_full(value: float) -> str:
    """Spell a number briefly, but with all the digits that tell it from its neighbours."""
    short = f"{value:g}"
    return short if float(short) == value else repr(float(value))


def real_array(name: str, values: ArrayLike) -> Array:
    """Return a read-only copy of `values` in double precision and C order."""
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries; fill them first")
    try:
        given = np.asarray(values)
        if given.dtype.kind not in "biufO":
            raise TypeError(f"it holds {given.dtype.name}")
        array = np.array(given, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be real numbers in a regular array: {error}") from None
    array.flags.writeable = False
    return array


def number(name: str, value: Any, bounds: Bounds) -> float:
    """Return `value` as one checked float."""
    if bounds.holds_float(value):
        return value
    array = real_array(name, value)
    if array.ndim:
        raise InputError(f"{name} must be one number, not an array of shape {array.shape}")
    return float(bounds.admit(name, array))


def whole_number(name: str, value: Any, least: int) -> int:
    """Return `value` as an integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def switch(name: str, value: Any) -> bool:
    """Return `value` if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def per_line(name: str, values: ArrayLike, count: int, line: str, bounds: Bounds) -> Array:
    """Return a scalar, or one value for each of `count` lines, as an array of shape (count,)."""
    if bounds.holds_float(values):
        uniform = np.full(count, values)
        uniform.flags.writeable = False
        return uniform
    array = real_array(name, values)
    if array.shape not in ((), (count,)):
        raise InputError(
            f"{name} has shape {array.shape}; it must be one number or have shape ({count},), "
            f"one value for each {line}"
        )
    bounds.check(name, array)
    return np.broadcast_to(array, (count,))
