"""The graph while it is being recorded, and the algebra that keeps it short."""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple, NoReturn

import numpy as np

from petsc_mca.devices.formula.graph import Formula, Graph, Node, Unrecordable

_MOST_NODES = 4000  # ends a loop that would go on until its values have converged


class Term(NamedTuple):
    """A factor times a node, or with no `core` the factor alone.

    The factor is `forward`, and `reverse` below 0 V. Factors are multiplied at once, so however a
    product is bracketed, it costs the kernel one step.
    """

    forward: Any
    reverse: Any
    core: int | None

    @property
    def is_constant(self) -> bool:
        return self.core is None and _is_same(self.forward, self.reverse)

    @property
    def number(self) -> float | None:
        """Its value, if that is one for all cells and voltages."""
        return self.forward if self.is_constant and isinstance(self.forward, float) else None


def constant(value: Any) -> Term:
    return Term(value, value, None)


class Tape:
    """Equal operations on equal operands are one node."""

    def __init__(self) -> None:
        self.refusal: str | None = None
        self._places: dict[Node, int] = {}
        self._nodes: list[Node] = []
        self._slots: dict[float | tuple[int], int] = {}
        self._values: list[Any] = []
        self._folded: dict[tuple[Any, ...], tuple[Any, ...]] = {}
        self.voltage = self._term("voltage")

    def refuse(self, why: str) -> NoReturn:
        """End the recording, even if the function catches the exception."""
        self.refusal = self.refusal or why
        raise Unrecordable(why)

    def state(self, values: Any) -> Term:
        return self._term("state", self._slot(values))

    def apply(self, operation: str, *terms: Term) -> Term:
        return self._term(operation, *map(self._place, terms))

    def whole(self, term: Term) -> Term:
        """Return the same value with its factor taken into the node."""
        return Term(1.0, 1.0, self._place(term))

    def multiply(self, x: Term, y: Term) -> Term:
        core = x.core if y.core is None else y.core
        if x.core is not None and y.core is not None:
            core = self._term("multiply", x.core, y.core).core
        return Term(self._times(x.forward, y.forward), self._times(x.reverse, y.reverse), core)

    def divide(self, x: Term, y: Term) -> Term:
        if y.core is None:
            inverses = (self._fold(np.divide, 1.0, factor) for factor in (y.forward, y.reverse))
            return self.multiply(x, Term(next(inverses), next(inverses), None))
        return x._replace(core=self.apply("divide", Term(1.0, 1.0, x.core), y).core)

    def subtract(self, x: Term, y: Term) -> Term:
        """``exp(u) - 1`` and its multiples become `expm1`, which keeps its digits near 0."""
        for power, other, sign in (x, y, 1.0), (y, x, -1.0):
            if power.core is not None and other.is_constant:
                operation, operands = self._nodes[power.core]
                if operation == "exp" and all(map(_is_same, power[:2], other[:2])):
                    excess = power._replace(core=self._term("expm1", *operands).core)
                    return self.multiply(constant(sign), excess)
        return self.apply("subtract", x, y)

    def where(self, condition: Term, x: Term, y: Term) -> Term:
        if condition.number is not None:
            return x if condition.number else y
        test = self._place(condition)
        if x.core == y.core:
            sides = self._place(constant(0.0)), self._place(self.voltage)
            if self._nodes[test] == ("less_equal", sides):
                return Term(x.forward, y.reverse, x.core)
            if self._nodes[test] == ("less", sides[::-1]):
                return Term(y.forward, x.reverse, x.core)
        return self._term("where", test, self._place(x), self._place(y))

    def formula(self, result: Term) -> Formula:
        last = self._place(result)
        graph, slots = _pruned(tuple(self._nodes[: last + 1]))
        return Formula(graph, tuple([self._values[slot] for slot in slots]))

    def _term(self, operation: str, *operands: int) -> Term:
        node = Node(operation, operands)
        place = self._places.setdefault(node, len(self._nodes))
        if place == len(self._nodes):
            self._nodes.append(node)
            if place > _MOST_NODES:
                self.refuse(f"takes more than {_MOST_NODES:,} operations")
        return Term(1.0, 1.0, place)

    def _place(self, term: Term) -> int:
        """Return the node that has the term's whole value."""
        forward, reverse, core = term
        if core is not None and _is_same(forward, 1.0) and _is_same(reverse, 1.0):
            return core
        if term.is_constant:
            whole = self._term("constant", self._slot(forward))
        else:
            operands = Term(1.0, 1.0, core), constant(forward), constant(reverse)
            whole = self.apply("scale", *operands)
        return self._place(whole)

    def _slot(self, value: Any) -> int:
        slot = self._slots.setdefault(_key(value), len(self._values))
        if slot == len(self._values):
            self._values.append(value)
        return slot

    def _times(self, one: Any, other: Any) -> Any:
        if _is_same(one, 1.0):
            return other
        return one if _is_same(other, 1.0) else self._fold(np.multiply, one, other)

    def _fold(self, operation: np.ufunc, one: Any, other: Any) -> Any:
        """Compute a constant once. The operands are kept, so that their ids stay their own."""
        key = operation, _key(one), _key(other)
        if key not in self._folded:
            result = operation(one, other)
            self._folded[key] = result if result.ndim else float(result), one, other
        return self._folded[key][0]


def _key(value: Any) -> float | tuple[int]:
    return value if isinstance(value, float) else (id(value),)


def _is_same(one: Any, other: Any) -> bool:
    return one is other or (isinstance(one, float) and isinstance(other, float) and one == other)


@lru_cache(maxsize=256)
def _pruned(nodes: Graph) -> tuple[Graph, tuple[int, ...]]:
    """Return what the last node needs, and the old places of the values that are left."""
    needed = {len(nodes) - 1}
    for place in reversed(range(len(nodes))):
        if place in needed:
            needed.update(nodes[place].inputs)
    places = {old: new for new, old in enumerate(sorted(needed))}
    graph: list[Node] = []
    slots: list[int] = []
    for node in (nodes[old] for old in places):
        operands = tuple(places[old] for old in node.inputs)
        if node.operands and not node.inputs:
            operands = (len(slots),)
            slots += node.operands
        graph.append(Node(node.operation, operands))
    return tuple(graph), tuple(slots)
