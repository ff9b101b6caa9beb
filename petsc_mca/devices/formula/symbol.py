"""The stand-in for an array, which notes what NumPy is asked to do with it."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from petsc_mca.devices.formula.graph import Formula, Unrecordable
from petsc_mca.devices.formula.later import Later
from petsc_mca.devices.formula.tape import Tape, Term, constant
from petsc_mca.devices.formula.vocabulary import (
    ARITHMETIC,
    COMPARISONS,
    LOGIC,
    not_equal,
    polynomial,
)
from petsc_mca.devices.protocol import Shape


def record(function: Callable[..., Any], shape: Shape | None = None, state: Any = None) -> Formula:
    """Return the formula of ``function(voltage)``, or with a `state` of its two arguments.

    `shape` is that of the voltages, if it is known.
    """
    tape = Tape()
    terms = [tape.voltage] if state is None else [tape.voltage, tape.state(_numbers(tape, state))]
    with np.errstate(all="ignore"):
        result = function(*[Symbol(tape, term, shape) for term in terms])
        if tape.refusal:
            raise Unrecordable(tape.refusal)
        return tape.formula(_term(tape, result))


class Symbol(NDArrayOperatorsMixin):
    """An array of doubles, or if `is_truth` of booleans, whose values are not known yet."""

    __slots__ = ("_shape", "is_truth", "tape", "term")
    ndim = 2

    def __init__(self, tape: Tape, term: Term, shape: Shape | None, is_truth: bool = False) -> None:
        self.tape, self.term, self._shape, self.is_truth = tape, term, shape, is_truth

    @property
    def shape(self) -> Shape:
        return self._shape or self.tape.refuse("asks for a shape, and has no (m, n) parameter")

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(bool if self.is_truth else float)

    def like(self, term: Term, is_truth: bool = False) -> Symbol:
        return Symbol(self.tape, term, self._shape, is_truth)

    def term_of(self, value: Any) -> Term:
        """Return the term of another operand."""
        return _term(self.tape, value)

    def copy(self, order: str = "C") -> Symbol:
        return self.like(self.term, self.is_truth)

    def astype(self, dtype: Any, **_: Any) -> Symbol:
        kind = np.dtype(dtype)
        if kind != np.float64 and not (self.is_truth and kind.kind in "if"):
            self.tape.refuse(f"converts an array to {kind.name}")
        return self.like(self.term)

    def clip(self, min: Any = None, max: Any = None) -> Any:
        return _clip(self, self, min, max)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **named: Any) -> Symbol:
        tape, out = self.tape, named.pop("out", (None,))[0]
        is_logic = ufunc in LOGIC and all(map(_is_truth, inputs))
        rule = LOGIC[ufunc] if is_logic else ARITHMETIC.get(ufunc) or COMPARISONS.get(ufunc)
        if rule is None:
            tape.refuse(f"calls {ufunc.__name__}")
        if method != "__call__" or named:
            tape.refuse(f"calls {ufunc.__name__} with {', '.join(named) or method}")
        term = rule(tape, *map(self.term_of, inputs))
        is_truth = is_logic or ufunc in COMPARISONS
        if isinstance(out, Symbol):
            out.term = term
            return out
        if out is not None and out is not inputs[0]:  # `total += ...` takes what is returned
            tape.refuse("writes into an array of its own")
        return self.like(term, is_truth)

    def __array_function__(
        self, function: Any, types: Any, arguments: Sequence[Any], named: dict[str, Any]
    ) -> Any:
        if function not in _FUNCTIONS:
            self.tape.refuse(f"calls {function.__name__}")
        return _FUNCTIONS[function](self, *arguments, **named)

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        self.tape.refuse("converts its argument to an array, as np.asarray and SciPy do")

    def __bool__(self) -> NoReturn:
        self.tape.refuse("decides in Python, where np.where would do")

    def __float__(self) -> NoReturn:
        self.tape.refuse("converts an array to one number")

    def __getitem__(self, key: Any) -> Any:
        self.tape.refuse("indexes an array, where np.where would do")

    def __setitem__(self, *_: Any) -> NoReturn:
        self.tape.refuse("assigns to part of an array, where np.where would do")

    def __len__(self) -> int:
        return self.shape[0]

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        self.tape.refuse(f"uses an array's {name}")


def _term(tape: Tape, value: Any) -> Term:
    if not isinstance(value, Symbol):
        return constant(_numbers(tape, value))
    if value.tape is not tape:
        tape.refuse("keeps an array from one call to the next")
    return value.term


def _numbers(tape: Tape, value: Any) -> Any:
    """Return a float, or an array of doubles."""
    if isinstance(value, float | int):
        return float(value)
    if isinstance(value, Later):
        return value
    array = np.asarray(value)
    if array.dtype.kind not in "biuf" or array.ndim > 2 or np.ma.isMaskedArray(value):
        tape.refuse(f"computes with {array.dtype.name} of shape {array.shape}")
    return array.astype(np.float64, copy=False) if array.ndim else float(array)


def _is_truth(value: Any) -> bool:
    if isinstance(value, Symbol):
        return value.is_truth
    return not isinstance(value, float | Later) and np.asarray(value).dtype == bool


# NumPy's functions that are no ufuncs. Each takes one of the symbols, and then its own arguments.


def _where(some: Symbol, condition: Any, x: Any, y: Any) -> Symbol:
    tape = some.tape
    test = some.term_of(condition)
    if isinstance(condition, Symbol) and not condition.is_truth:
        test = not_equal(tape, test)
    term = tape.where(test, some.term_of(x), some.term_of(y))
    return some.like(term, _is_truth(x) and _is_truth(y))


def _select(some: Symbol, condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(some, condition, choice, default)
    return default


def _clip(
    _: Symbol, a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None
) -> Any:
    low, high = (min if a_min is None else a_min), (max if a_max is None else a_max)
    raised = a if low is None else np.maximum(a, low)
    return raised if high is None else np.minimum(raised, high)


def _full_like(some: Symbol, _: Any, fill_value: Any, dtype: Any = float) -> Symbol:
    return some.like(some.term_of(fill_value)).astype(dtype)


def _polyval(some: Symbol, p: Any, x: Any) -> Symbol:
    return some.like(polynomial(some.tape, some.term_of(x), list(map(some.term_of, p))))


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: _where,
    np.select: _select,
    np.clip: _clip,
    np.polyval: _polyval,
    np.full_like: _full_like,
    np.zeros_like: lambda some, a, dtype=float: _full_like(some, a, 0.0, dtype),
    np.ones_like: lambda some, a, dtype=float: _full_like(some, a, 1.0, dtype),
    np.copy: lambda _, a: a.copy(),
    np.shape: lambda _, a: a.shape,
    np.ndim: lambda _, a: a.ndim,
}
