from petsc_mca.checks import Array
from petsc_mca.devices._kernels import Compiled

LANES: int  # what suits this processor
MOST_LANES: int

Wires = tuple[float, Array | None, Array, Array, Array]  # segment, start, end, lumped

class Relaxation:
    x: Array
    def __init__(
        self, word: Wires, bit: Wires, accuracy: float, most_sweeps: int, lanes: int
    ) -> None: ...
    def run(
        self,
        devices: Compiled,
        base: Array,
        inflow: Array,
        counts: Array,
        currents: Array,
        leftover: Array,
        widest: Array,
    ) -> int: ...
