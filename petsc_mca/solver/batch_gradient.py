"""The gradient of a long batch on one rank, without the memory for all its fields."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from petsc_mca.checks import Array
from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.solver.solver import Solver

_KEPT_CELLS = 2**21  # of the fields held at once: about 32 MB
_FEWEST_MEMBERS = 8  # which fill the widest vector lanes


def batch_gradient(
    crossbar: Crossbar, left: Array, weights: Array, accuracy: float
) -> tuple[Array, Array]:
    """Return what `Solver.gradient` would for (p, m) inputs: by the devices, and by `left`."""
    by_device, by_left = np.zeros(crossbar.shape), np.zeros(left.shape)
    members = np.flatnonzero(weights.any(axis=1))
    size = max(_KEPT_CELLS // by_device.size, _FEWEST_MEMBERS)
    if members.size:
        with Solver(crossbar, MPI.COMM_SELF, {"mca_accuracy": accuracy}) as solver:
            for part in np.split(members, range(size, len(members), size)):
                gradient = solver.gradient(solver.solve(left[part], fields=True), weights[part])
                by_device += gradient.device
                by_left[part] = gradient.left
    return by_device, by_left
