"""A formula that is recorded once, and takes its arrays of parameters later."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from petsc_mca.devices.formula.graph import Formula


class Later(NDArrayOperatorsMixin):
    """Stands for an array: the `operation` on its operands, or a parameter of that name."""

    ndim = 2

    def __init__(self, operation: np.ufunc | str, *operands: Any) -> None:
        self.operation, self.operands = operation, operands

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **named: Any) -> Any:
        if (
            method != "__call__"
            or named
            or not all(isinstance(x, Later | float | int) for x in inputs)
        ):
            return NotImplemented
        return Later(ufunc, *inputs)

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("a built-in model computes its constants with ufuncs alone")

    __bool__ = __array__


def bound(formula: Formula, parameter: Callable[[str], Any]) -> Formula:
    """Return the formula with its values computed, each from the ``parameter(name)`` it needs."""
    known: dict[int, Any] = {}
    with np.errstate(all="ignore"):
        return Formula(formula.graph, tuple([_value(v, parameter, known) for v in formula.values]))


def _value(given: Any, parameter: Callable[[str], Any], known: dict[int, Any]) -> Any:
    if not isinstance(given, Later):
        return given
    if id(given) not in known:
        operation, operands = given.operation, given.operands
        if isinstance(operation, str):
            known[id(given)] = parameter(operation)
        else:
            known[id(given)] = operation(*[_value(x, parameter, known) for x in operands])
    return known[id(given)]
