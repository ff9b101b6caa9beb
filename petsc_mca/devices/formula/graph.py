"""A recorded formula: a few kinds of operation on the voltage, the state and constants."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from petsc_mca.checks import Array


class Node(NamedTuple):
    """An operation, whose `operands` are the places of earlier nodes.

    ====================================  ========================================================
    voltage                               has no operands
    constant, state                       their one operand is a place in the formula's `values`
    scale(x, forward, reverse)            x times a constant, which is `reverse` below 0 V
    add, subtract, multiply, divide,      of two operands; a comparison gives 0 or 1, and a tie
    power, minimum, maximum, less,        between two extremes goes to the first
    less_equal
    where(condition, one, other)
    each of `FUNCTIONS`                   of one operand
    ====================================  ========================================================
    """

    operation: str
    operands: tuple[int, ...] = ()

    @property
    def inputs(self) -> tuple[int, ...]:
        """The nodes that this one needs."""
        return () if self.operation in ("constant", "state") else self.operands


Graph = tuple[Node, ...]
"""The last node is the result, and needs all the others."""


@dataclass(frozen=True, eq=False)
class Formula:
    """Each of the `values` is a float, or an array that broadcasts with the voltages.

    Its slope is the derivative by the state if the graph has that node, and else by the voltage.
    """

    graph: Graph
    values: tuple[Any, ...]

    @property
    def has_state(self) -> bool:
        return any(node.operation == "state" for node in self.graph)

    def equals(self, other: Formula) -> bool:
        """Tell whether both are one function of the voltage, and of the state if they have one."""
        return self.graph == other.graph and all(
            _are_equal(self.values[operands[0]], other.values[operands[0]])
            for operation, operands in self.graph
            if operation == "constant"
        )


def _are_equal(one: Any, other: Any) -> bool:
    return np.array_equal(one, other) or np.array_equal(one, other, equal_nan=True)  # which is slow


class Function(NamedTuple):
    value: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    in_spice: str


# But for sin and cos, each value and slope is monotone on either side of 0, which `intervals` uses.
# csrc/formula.c has them again, in this order.
FUNCTIONS = {
    "exp": Function(np.exp, np.exp, "exp({})"),
    "expm1": Function(np.expm1, np.exp, "(exp({})-1)"),
    "sinh": Function(np.sinh, np.cosh, "sinh({})"),
    "cosh": Function(np.cosh, np.sinh, "cosh({})"),
    "tanh": Function(np.tanh, lambda x: np.cosh(x) ** -2.0, "tanh({})"),
    "log": Function(np.log, np.reciprocal, "ln({})"),
    "log1p": Function(np.log1p, lambda x: 1 / (1 + x), "ln(1+{})"),
    "sqrt": Function(np.sqrt, lambda x: 0.5 / np.sqrt(x), "sqrt({})"),
    "arcsinh": Function(np.arcsinh, lambda x: 1 / np.hypot(1, x), "asinh({})"),
    "arctan": Function(np.arctan, lambda x: 1 / (1 + x * x), "atan({})"),
    "sin": Function(np.sin, np.cos, "sin({})"),
    "cos": Function(np.cos, lambda x: -np.sin(x), "cos({})"),
    "absolute": Function(np.absolute, np.sign, "abs({})"),
    "sign": Function(np.sign, np.zeros_like, "sgn({})"),
}


class Unrecordable(Exception):
    """The message completes the words "the function ..."."""
