from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from petsc_mca.checks import Array

LANES: int  # what suits this processor

class Front:
    k: int
    p: int
    r: int
    factors: int
    def __init__(
        self,
        k: int,
        p: int,
        r: int,
        halves: Sequence[Front] = (),
        places: Sequence[NDArray[np.int64]] = (),
        down: int = 0,
        across: int = 0,
    ) -> None: ...
    def merge(self, first: Array, second: Array) -> tuple[Array, Array]: ...
    def reduce(self, panel: Array, first: Array, second: Array) -> Array: ...
    def expand(self, panel: Array, voltages: Array) -> tuple[Array, Array]: ...
    def differentiate(self, panel: Array, derivative: Array) -> tuple[Array, Array]: ...

class Tiles:
    def __init__(
        self,
        tile: Front,
        leaves: list[tuple[int, int, Front, NDArray[np.int64]]],
        device: Array,
        word: Array,
        bit: Array,
        keep: bool,
        lanes: int,
    ) -> None: ...
    def merge(self, fronts: list[Front | None], keep_panels: bool) -> tuple[list[Array], Array]:
        """Do each merge after its halves; None is the next tile. Other threads run meanwhile."""
    def reduce(self, rhs: Array) -> list[Array]: ...
    def expand(self, voltages: list[Array], x: Array) -> None: ...
    def differentiate(self, derivatives: list[Array], gradient: Array) -> None: ...
