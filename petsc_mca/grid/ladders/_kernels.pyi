from collections.abc import Callable

from petsc_mca.checks import Array
from petsc_mca.devices._kernels import Compiled

class Ladders:
    strips: int
    """Of columns. Item `k` of the work is strip ``k % strips`` of pattern ``k // strips``."""

    def __init__(
        self,
        devices: Array | Compiled | Callable[[int, Array], tuple[Array, Array]],
        m: int,
        wires: tuple[float, float, Array, Array],
        from_top: bool,
        accuracy: float,
    ) -> None:
        """`devices` are conductances, a compiled curve, or a function of a row and its voltages."""
    def solve(
        self,
        gates: Array,
        voltage: Array,
        first: int,
        stop: int,
        outputs: Array,
        across: Array | None = None,
        currents: Array | None = None,
    ) -> int:
        """Do items `first` to `stop`, and return the most Newton steps that one took."""
    def differentiate(
        self,
        gates: Array,
        voltage: Array,
        weights: Array,
        outputs: Array,
        by_gate: Array,
        by_supply: Array,
        by_state: Array,
        across: Array | None,
    ) -> tuple[int, int] | None:
        """As csrc/ladders.h says, for (p, m) `gates`. Return a cell on a falling branch, if any."""

def solve_rails(wires: Array, slopes: Array, transposed: bool, x: Array) -> None: ...
