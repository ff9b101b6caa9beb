"""The gradient of a long batch on one rank."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from petsc_mca.checks import Array
from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.runtime.options import ScopedOptions
from petsc_mca.snes.settings import leaves_solver_alone
from petsc_mca.solver.batch_loop import add_gradients
from petsc_mca.solver.solver import Solver


def batch_gradient(
    crossbar: Crossbar, left: Array, weights: Array, accuracy: float
) -> tuple[Array, Array]:
    """Return what `Solver.gradient` would for (p, m) inputs: by the devices, and by `left`.

    It keeps the fields of a few members at a time.
    """
    by_device, by_left = np.zeros(crossbar.shape), np.zeros(left.shape)
    rest = np.flatnonzero(weights.any(axis=1))
    if rest.size and leaves_solver_alone(ScopedOptions(None, "")):
        rest = add_gradients(crossbar, left, weights, rest, accuracy, by_device, by_left)
    if rest.size:
        with Solver(crossbar, MPI.COMM_SELF, {"mca_accuracy": accuracy}) as solver:
            for k in rest:
                gradient = solver.gradient(solver.solve(left[k]), weights[k])
                by_device += gradient.device
                by_left[k] = gradient.left
    return by_device, by_left
