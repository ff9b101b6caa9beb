from collections.abc import Sequence
from typing import Any

from petsc_mca.checks import Array
from petsc_mca.devices.protocol import Curve

class Compiled:
    cells: int
    width: int
    memories: int
    address: int
    def __init__(
        self,
        kind: int,
        cells: int,
        parameters: Sequence[Array | float],
        parts: Sequence[Compiled],
        cubics: Any,
        steps: Any,
        first_memory: int,
    ) -> None: ...
    def evaluate(
        self, voltage: Array, current: Array, slope: Array, memory: Array | None = None
    ) -> None: ...

def divide(first: Curve, second: Curve, voltage: Array) -> tuple[Array, Array, Array, Array]: ...

THERMAL_VOLTAGE: float
DRAIN_OFFSET: float

class Channels:
    cells: int
    address: int
    def __init__(
        self, touches_word_line: bool, gate: Array, scale: Array | None = None, planes: Any = None
    ) -> None: ...
    def alone(self, across: Array, bit: Array, own: Array, out: Array) -> None: ...
    def in_series(
        self, rest: Compiled, across: Array, bit: Array, memory: Array | None, out: Array
    ) -> None: ...
