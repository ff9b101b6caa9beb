"""The set-up of the last small `solve`, kept for the next: making it costs as much as solving."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

from mpi4py import MPI

from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.equations.wiring import has_ideal_wires
from petsc_mca.runtime.options import every_option

_MOST_CELLS = 2**14  # which hold about 7 MB


def set_up_key(crossbar: object, comm: object, options: object) -> Hashable | None:
    """Return all that a set-up depends on but the circuit's values; None if it is not to be kept.

    A communicator of the user's may be freed, and options may speak when they are read.
    """
    is_alone = comm is MPI.COMM_SELF or (comm is None and MPI.COMM_WORLD.size == 1)
    is_plain = options is None or (isinstance(options, Mapping) and not options)
    if not (is_alone and is_plain and isinstance(crossbar, Crossbar)):
        return None
    m, n = crossbar.shape
    if m * n > _MOST_CELLS:
        return None
    return m, n, has_ideal_wires(crossbar), comm is None, every_option()
