from collections.abc import Sequence

from petsc_mca.checks import Array
from petsc_mca.devices._kernels import Compiled

LANES: int  # what suits this processor
MOST_LANES: int

# segment, each, start, end, lumped; the middle three have a last axis of lanes
Wires = tuple[float, Array | None, Array, Array, Array]

def room(m: int, n: int, memories: int, spacing: int) -> int:
    """Return the numbers that each lane needs."""

class Relaxation:
    def __init__(
        self, m: int, n: int, lanes: int, accuracy: float, spacing: int, is_floating: bool
    ) -> None: ...
    def run(
        self,
        devices: Compiled,
        word: Wires,
        bit: Wires,
        drive: Sequence[Array],
        currents: Array,
        report: Array,
        deviations: Array | None,
    ) -> None:
        """All arrays have a row for each member, as csrc/relax.h describes it.

        Member `k` has the devices and wires of lane ``k % lanes``.
        """
