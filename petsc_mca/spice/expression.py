"""A recorded formula as the expressions of ngspice's B sources, one for each cell of a row."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import numpy as np

from petsc_mca.devices.formula.graph import FUNCTIONS, Formula, Graph, Unrecordable

_TEMPLATES = {
    **{name: function.in_spice for name, function in FUNCTIONS.items()},
    "add": "({0}+{1})",
    "subtract": "({0}-{1})",
    "multiply": "{0}*{1}",
    "divide": "({0}/({1}))",
    # ngspice drops the base's sign, which only a whole exponent allows.
    "power": f"({{0}}<0 ? cos({math.pi!r}*{{1}}) : 1)*pow(abs({{0}}),{{1}})",
    "minimum": "min({0},{1})",
    "maximum": "max({0},{1})",
    "less": "({0}<{1})",
    "less_equal": "({0}<={1})",
    "where": "({0} ? {1} : {2})",
}
_LONGEST = 100_000  # characters; an expression repeats a value each time that it is used
_INFINITE = 1e300  # stands for inf, which SPICE cannot spell


def literal(value: float) -> str:
    """Return a number with all its digits, safe inside an expression."""
    return f"({float(value)!r})" if value < 0 else repr(float(value) + 0.0)


def expressions(formula: Formula, columns: int) -> list[str]:
    """``{v}`` stands in each for the voltage, and ``{x}`` for the state."""
    template = _template(formula.graph)
    values = np.empty((len(formula.values), columns))
    for row, given in zip(values, formula.values, strict=True):
        row[...] = np.clip(given, -_INFINITE, _INFINITE)
    if np.isnan(values).any():
        raise Unrecordable("computes with NaN")
    return [template.format(*map(literal, cell)) for cell in values.T.tolist()]


def is_zero(formula: Formula, columns: int) -> list[bool]:
    """Tell for each cell whether a factor of 0 makes the formula 0 at any voltage."""
    zeros: list[Any] = []
    for node in formula.graph:
        operation, inputs = node.operation, [zeros[place] for place in node.inputs]
        if operation == "constant":
            zeros.append(np.equal(formula.values[node.operands[0]], 0))
        elif operation == "scale":
            zeros.append(inputs[0] | (inputs[1] & inputs[2]))
        elif operation == "multiply":
            zeros.append(inputs[0] | inputs[1])
        elif operation in ("add", "subtract", "minimum", "maximum", "where"):
            zeros.append(inputs[-2] & inputs[-1])
        else:
            zeros.append(operation == "divide" and inputs[0])
    return np.broadcast_to(zeros[-1], (1, columns))[0].tolist()


@lru_cache(maxsize=16)
def _template(graph: Graph) -> str:
    """Return the text into which `str.format` puts one cell's values."""
    texts: list[str] = []
    for node in graph:
        operation, inputs = node.operation, [texts[place] for place in node.inputs]
        if operation in ("voltage", "state"):
            texts.append("{{v}}" if operation == "voltage" else "{{x}}")
        elif operation == "constant":
            texts.append(f"{{{node.operands[0]}}}")
        elif operation == "scale":
            x, forward, reverse = inputs
            factor = forward if forward == reverse else f"({{{{v}}}}<0 ? {reverse} : {forward})"
            texts.append(f"{factor}*{x}")
        else:
            texts.append(_TEMPLATES[operation].format(*inputs))
        if len(texts[-1]) > _LONGEST:
            raise Unrecordable("is too long to be written as one expression")
    return texts[-1]
