"""The gradient of a long batch on one rank, with circuit and adjoint side by side in lanes."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from petsc_mca.checks import Array
from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.circuit.sources import Edges, source_voltages
from petsc_mca.devices._kernels import Compiled
from petsc_mca.devices.law import Law, ohmic, side_by_side
from petsc_mca.devices.wrappers import sensitivity_of
from petsc_mca.equations.pieces import Mask
from petsc_mca.equations.wiring import Wiring
from petsc_mca.grid.relaxation._kernels import LANES
from petsc_mca.runtime.options import ScopedOptions
from petsc_mca.snes.settings import leaves_solver_alone
from petsc_mca.solver.lanes import Drive, Lanes, compiled_law, fits_lanes
from petsc_mca.solver.solver import Solver


def batch_gradient(
    crossbar: Crossbar, left: Array, weights: Array, accuracy: float
) -> tuple[Array, Array]:
    """Return what `Solver.gradient` would for (p, m) inputs: by the devices, and by `left`.

    It keeps the fields of a few members at a time.
    """
    by_device, by_left = np.zeros(crossbar.shape), np.zeros(left.shape)
    rest = np.flatnonzero(weights.any(axis=1))
    is_suited = fits_lanes(*crossbar.shape) and leaves_solver_alone(ScopedOptions(None, ""))
    law = compiled_law(crossbar.device, crossbar.shape[0]) if is_suited and rest.size else None
    if law and not (wiring := Wiring.of(crossbar)).has_floating_lines:
        lanes = _InLanes(crossbar, law, wiring, accuracy)
        groups = np.split(rest, range(LANES, len(rest), LANES))
        rest = np.hstack([k[~lanes.add(left, weights, k, by_device, by_left)] for k in groups])
    if rest.size:
        with Solver(crossbar, MPI.COMM_SELF, {"mca_accuracy": accuracy}) as solver:
            for k in rest:
                gradient = solver.gradient(solver.solve(left[k]), weights[k])
                by_device += gradient.device
                by_left[k] = gradient.left
    return by_device, by_left


class _InLanes:
    def __init__(self, crossbar: Crossbar, law: Law, wiring: Wiring, accuracy: float) -> None:
        self._shape, self._law, self._wiring = crossbar.shape, law, wiring
        self._lanes, self._devices = Lanes(wiring, accuracy), law.compiled(crossbar.shape)
        self._sensitivity = sensitivity_of(crossbar.device, slice(0, crossbar.shape[0]))

    def add(
        self, left: Array, weights: Array, members: np.ndarray, by_device: Array, by_left: Array
    ) -> Mask:
        """Enter the gradients of up to `LANES` members, and return for which that was possible."""
        sources = source_voltages(self._shape, left[members], 0.0, 0.0, 0.0)
        across, _, is_solved = self._solve(self._devices, sources)
        across[~is_solved] = 0.0
        slopes = [ohmic(self._law(voltage)[1]) for voltage in across]
        devices = side_by_side((slopes * LANES)[:LANES], self._shape)
        sources = source_voltages(self._shape, 0.0, 0.0, 0.0, weights[members])
        adjoint, edges, is_done = self._solve(devices, sources)
        is_done &= is_solved
        for lane in np.flatnonzero(is_done):
            by_device -= adjoint[lane] * self._sensitivity(across[lane])
            by_left[members[lane]] = -edges.left[lane]
        return is_done

    def _solve(self, devices: Compiled, sources: Edges) -> tuple[Array, Edges, Mask]:
        """Return the members' device voltages and terminal currents, and which are solved."""
        lanes, drive, count = self._lanes, Drive.of(self._wiring, sources), len(sources.left)
        currents, leftover = lanes.solve(devices, drive, range(count))
        word, bit = np.split(drive.base, [self._shape[0]], axis=1)
        across = np.array([np.subtract(*lanes.deviation(lane)) for lane in range(count)])
        across += word[:, :, None] - bit[:, None]
        return across, lanes.edges(currents), ~np.isnan(leftover)
