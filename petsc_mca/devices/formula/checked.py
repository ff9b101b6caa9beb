"""A user's function, compiled only if its recording gives what the function itself gives."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.devices.formula.graph import Formula, Graph, Unrecordable
from petsc_mca.devices.formula.monotony import Monotony
from petsc_mca.devices.formula.symbol import record
from petsc_mca.devices.law import Law, compiled_formula
from petsc_mca.devices.protocol import Shape

_LEAST_VOLTS, _MOST_VOLTS = 0.02, 4.0  # of the samples; nearer 0, exp(V) - 1 has few digits
_ANY_SHAPE = (3, 5)  # for a function that is the same in every cell
_FEW_CELLS = 8  # fewer are sampled twice as often
_AGREEMENT = 1e-9  # relative, between the recording and the function
# Terms that cancel leave rounding of their own size, which the largest result hints at. In
# amperes no term is much above the second of these.
_CANCELLED, _LARGEST_TERM = 1e-14, 1e-3
_OVERFLOWING = 1e250  # two results beyond this agree, since either may overflow first

# The last formula of each graph that passed, so that a run of samples or of time steps pays for
# one check and one proof. It holds a few megabytes at most.
_trusted: dict[Graph, tuple[Formula, Monotony]] = {}
_MOST_TRUSTED, _MOST_TRUSTED_VALUES = 8, 2**17


def checked_law(function: Callable[..., Any], shape: Shape | None, state: Any = None) -> Law:
    """Return ``function(voltage)`` compiled, or with a `state` the function of both.

    `shape` is that of the voltages, unless all cells are alike. Raises `Unrecordable`.
    """
    formula = _recorded(function, shape, state)
    known, monotony = _trusted.get(formula.graph, (None, None))
    if known is None or not known.equals(formula):
        # The function may yet change its arrays in place.
        values = tuple(v if isinstance(v, float) else v.copy() for v in formula.values)
        known = Formula(formula.graph, values)
        _compare(function, compiled_formula(known), shape or _ANY_SHAPE, state)
        monotony = Monotony(known)
        if sum(map(np.size, values)) <= _MOST_TRUSTED_VALUES:
            if len(_trusted) >= _MOST_TRUSTED:
                _trusted.clear()
            _trusted[known.graph] = known, monotony
    if state is not None:
        return compiled_formula(formula)
    has_changed = partial(_has_changed, function, shape, known)
    return compiled_formula(known, monotony=monotony, has_changed=has_changed)


def state_derivative(law: Law) -> Callable[[Array], Array]:
    """Return the derivative by the state of a law that was recorded with one."""
    if not law.formula.has_state:
        return np.zeros_like
    return lambda voltage: law(voltage)[1]


def _recorded(function: Callable[..., Any], shape: Shape | None, state: Any) -> Formula:
    try:
        formula = record(function, shape, state)
        shapes = {values.shape for values in formula.values if not isinstance(values, float)}
        if shapes - {shape} and (shape is None or np.broadcast_shapes(shape, *shapes) != shape):
            raise Unrecordable("computes with an array that does not fit its voltages")
    except Unrecordable:
        raise
    except Exception as error:
        raise Unrecordable(f"needs a true array ({type(error).__name__}: {error})") from None
    return formula


def _has_changed(function: Callable[..., Any], shape: Shape | None, formula: Formula) -> bool:
    try:
        return not formula.equals(_recorded(function, shape, None))
    except Unrecordable:
        return True


def _compare(function: Callable[..., Any], law: Law, shape: Shape, state: Any) -> None:
    samples, more = _samples(shape), () if state is None else (state,)
    with np.errstate(all="ignore"):
        found, slope = np.array([law(sample) for sample in samples]).swapaxes(0, 1)
        try:
            expected = np.array(
                [np.broadcast_to(function(v.copy(), *more), shape) for v in samples]
            )
            error, size = np.abs(found - expected), np.abs(expected)
        except Exception as failure:
            raise Unrecordable(f"fails on sample voltages ({failure})") from None
        largest = min(np.fmax.reduce(size, axis=None, initial=0.0), _LARGEST_TERM)
        agrees = (error <= _AGREEMENT * size + _CANCELLED * largest) & ~np.isnan(slope)
        if not agrees.all():
            agrees |= ~(size < _OVERFLOWING) & ~(np.abs(found) < _OVERFLOWING)
    if not agrees.all():
        raise Unrecordable("gives other values than its recorded formula, as random numbers do")


@lru_cache(maxsize=4)
def _samples(shape: Shape) -> Array:
    """Return voltages that are spread over the cells. Each cell gets both signs."""
    cells, rounds = math.prod(shape), 1 if math.prod(shape) >= _FEW_CELLS else 2
    golden = (math.sqrt(5) - 1) / 2  # whose multiples fill a range evenly
    shares = np.arange(1, 1 + 2 * rounds * cells) * golden % 1
    volts = (_LEAST_VOLTS * (_MOST_VOLTS / _LEAST_VOLTS) ** shares).reshape(-1, *shape)
    volts[1::2] *= -1
    return volts
