"""A graph as the list of steps that csrc/formula.c runs over each chunk of voltages."""

from __future__ import annotations

from collections import Counter
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from petsc_mca.devices.formula.graph import FUNCTIONS, Graph, Node, Unrecordable

# In the order of `Operation` in csrc/laws.h.
_OPERATIONS = (
    *("constant", "state", "add", "subtract", "multiply", "divide", "power", "minimum", "maximum"),
    *("less", "less_equal", "where", "scale", *FUNCTIONS),
)
# With only these, the slope at 0 V needs no care.
_SMOOTH = {
    *("voltage", "constant", "add", "subtract", "multiply", "scale"),
    *("exp", "expm1", "sinh", "cosh", "tanh", "arcsinh", "arctan", "sin", "cos"),
}
_VOLTAGE_REGISTER, _ONE_REGISTER = 0, 1
_MOST_REGISTERS = 128  # each takes 2 kB of the stack
_ONE = -1  # in place of a node


class Steps(NamedTuple):
    rows: NDArray[np.int64]  # (steps, 6): the operation, its result's register, four operands
    registers: int
    by_state: bool
    may_have_corner: bool


@lru_cache(maxsize=256)
def steps_of(graph: Graph) -> Steps:
    """Load each value just before its first use, and reuse a register after its last."""
    fused = _fused(graph)
    last_use = {operand: place for place, node in fused.items() for operand in node.operands}
    registers, rows = {_ONE: _ONE_REGISTER}, []
    free: list[int] = []
    count = len((_VOLTAGE_REGISTER, _ONE_REGISTER))

    def emit(place: int, operation: str, operands: list[int]) -> None:
        nonlocal count
        if not free:
            free.append(count)
            count += 1
        registers[place] = free.pop()
        rows.append([_OPERATIONS.index(operation), registers[place], *operands, 0, 0, 0][:6])

    for place, (operation, operands) in fused.items():
        for leaf in operands:
            if leaf not in registers and graph[leaf].operation == "voltage":
                registers[leaf] = _VOLTAGE_REGISTER
            elif leaf not in registers:
                emit(leaf, graph[leaf].operation, list(graph[leaf].operands))
        spent = {registers[operand] for operand in operands if last_use[operand] == place}
        free += sorted(spent - {_VOLTAGE_REGISTER, _ONE_REGISTER})
        emit(place, operation, [registers[operand] for operand in operands])
    if count > _MOST_REGISTERS:
        raise Unrecordable(f"keeps more than {_MOST_REGISTERS} arrays at a time")
    operations = {node.operation for node in graph}
    by_state = "state" in operations
    return Steps(np.array(rows, np.int64), count, by_state, not (by_state or operations <= _SMOOTH))


def _fused(graph: Graph) -> dict[int, Node]:
    """Return the nodes that compute, by place. A function takes in the factors next to it.

    Its operands, and those of "scale", become (x, forward, reverse, rate), for ``a f(rate x)``.
    """
    uses = Counter(operand for node in graph for operand in node.inputs)
    fused: dict[int, Node] = {}
    for place, node in enumerate(graph):
        operation, operands = node
        if operation in FUNCTIONS:
            x, rate = operands[0], _ONE
            if graph[x].operation == "scale" and len(set(graph[x].operands[1:])) == 1:
                x, rate, _ = graph[x].operands
            fused[place] = Node(operation, (x, _ONE, _ONE, rate))
        elif operation == "scale":
            x, forward, reverse = operands
            fused[place] = Node(operation, (*operands, _ONE))
            if graph[x].operation in FUNCTIONS and uses[x] == 1:
                function, (inner, _, _, rate) = fused[x]
                fused[place] = Node(function, (inner, forward, reverse, rate))
        elif node.inputs:
            fused[place] = node
    last = len(graph) - 1
    if not fused:  # the result is the voltage or a value itself
        return {last + 1: Node("scale", (last, _ONE, _ONE, _ONE))}
    needed = {last}
    for place in reversed(fused):
        if place in needed:
            needed.update(fused[place].operands)
    return {place: node for place, node in fused.items() if place in needed}
