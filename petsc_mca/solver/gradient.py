"""Derivatives of the output currents, from the adjoint circuit.

The Jacobian is symmetric, so the adjoint is a crossbar too: the devices' differential
conductances, with the weights as voltages on the outputs. An extra current through a device then
changes the weighted outputs by minus that current times the device's adjoint voltage. With
transistors the adjoint is the transposed matrix, and the same holds.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from petsc_mca.checks import Array
from petsc_mca.circuit.sources import Edges
from petsc_mca.devices.access.cells import split
from petsc_mca.devices.formula.compiling import sensitivity_of
from petsc_mca.equations.devices import SlabDevices, blocks_of
from petsc_mca.equations.fields import State
from petsc_mca.equations.kirchhoff import Equations
from petsc_mca.equations.transistors import AccessDevices, AdjointDevices
from petsc_mca.errors import InputError
from petsc_mca.grid.collective import together
from petsc_mca.grid.slab import Slab
from petsc_mca.snes.newton import Newton
from petsc_mca.snes.strategy import converge
from petsc_mca.solver.batch_loop import Adjoint, solve_adjoints
from petsc_mca.solver.copying import Portable
from petsc_mca.solver.gradient_checks import checked_weights, falling_branch
from petsc_mca.solver.solution import Solution


@dataclass(frozen=True, eq=False)
class Gradient(Portable):
    """The derivatives of ``output_weights @ output_currents``.

    Attributes
    ----------
    device : (m, n); under MPI, this rank's `rows`
        With respect to each device's conductance or state. For a batch, summed over it.
    left : (m,), or (p, m) for a batch
        With respect to each input voltage; whole on every rank.

    Examples
    --------
    >>> import petsc_mca as mca
    >>> with mca.Solver(mca.Crossbar(mca.Linear([[1e-3, 2e-3]]), 0, 0)) as solver:
    ...     gradient = solver.gradient(solver.solve(left=0.5), output_weights=[1, 3])
    >>> gradient.device, gradient.left
    (array([[0.5, 1.5]]), array([0.007]))
    """

    device: Array
    left: Array
    rows: range
    _comm: MPI.Comm = field(repr=False)

    def gather(self) -> Gradient:
        """Return this gradient with all rows on every rank. Collective."""
        slab = Slab.even(self._comm, self.left.shape[-1], self.device.shape[1])
        return replace(
            self, device=slab.whole(self.device), rows=range(slab.m), _comm=MPI.COMM_SELF
        )


def adjoint_gradient(
    newton: Newton,
    equations: Equations,
    solution: Solution,
    output_weights: ArrayLike,
    comm: MPI.Comm,
) -> Gradient:
    """Return the gradient of a `solution` of the solver that now holds `equations`. Collective."""
    slab = equations.slab
    with together(slab.comm):
        states = _states_of(solution, slab)
        shape = solution.output_currents.shape
        weights = checked_weights(output_weights, shape)

    weights = np.broadcast_to(weights, (len(states), slab.n))
    device, left = np.zeros(slab.shape), np.empty((len(states), slab.m))
    with together(slab.comm):
        blocks = list(blocks_of(slab))
        rest = split(solution.crossbar.device)[0]
        sensitivities = [sensitivity_of(rest, rows) for rows, _ in blocks]
    ready: Iterable[Adjoint | None] = [None] * len(states)
    if len(states) > 1 and newton.is_default() and states[0].devices.is_symmetric:
        wires = Equations(states[0].wiring, states[0].devices)
        accuracy = newton.settings.accuracy
        ready = solve_adjoints(wires, lambda k: _slopes(states[k]), weights, accuracy)
    for k, (state, known) in enumerate(zip(states, ready, strict=True)):
        across, entering = known or _by_snes(newton, equations, state, weights[k])
        left[k] = -entering
        state.wiring.blank(across, 0.0)
        with together(slab.comm):
            if isinstance(state.devices, AccessDevices):
                points = state.devices.points(state.voltages)
                for (local, point), sensitivity in zip(points, sensitivities, strict=True):
                    device[local] -= across[local] * point.share * sensitivity(point.inner)
                continue
            for (_, local), sensitivity in zip(blocks, sensitivities, strict=True):
                device[local] -= across[local] * sensitivity(state.voltages.across_devices(local))
    return Gradient(device, left.reshape(*shape[:-1], slab.m), slab.rows, comm)


def _by_snes(newton: Newton, equations: Equations, state: State, weights: Array) -> Adjoint:
    slab = equations.slab
    if isinstance(state.devices, AccessDevices):
        _slopes(state)  # refuses a falling branch
        sides = np.empty((2, *slab.shape))
        for local, point in state.devices.points(state.voltages):
            sides[:, local] = point.by_word, point.by_bit
        equations = Equations(state.wiring, AdjointDevices(slab, *sides))
    elif not (equations.linear and state.devices is equations.devices):
        equations = Equations(state.wiring, SlabDevices(slab, _slopes(state)))
    word, bit = np.zeros(slab.m), np.zeros(slab.n)
    converge(newton, equations, Edges(word, word, bit, weights))
    entering = equations.word_terminal_currents(newton.x)[0]
    return Adjoint(equations.voltages(newton.x).across_devices(), entering)


def _states_of(solution: Solution, slab: Slab) -> Sequence[State]:
    if not isinstance(solution, Solution):
        raise InputError(f"solution must be a Solution, not a {type(solution).__name__}")
    if not solution._states and solution.sources.left.ndim == 1:
        raise InputError("solution was loaded or unpickled; solve it again with this Solver")
    if not solution._states:
        raise InputError("the gradient of a batch needs solve(..., fields=True)")
    if solution._states[0].devices.slab is not slab:
        raise InputError("solution comes from another Solver")
    return solution._states


def _slopes(state: State) -> Array:
    """Return the conductances of the adjoint circuit's devices. Collective."""
    slab = state.devices.slab
    if state.devices.conductance is not None:
        return state.devices.conductance
    with together(slab.comm):
        slopes = state.devices.evaluate(state.voltages)[1]
        if slopes.min(initial=0.0) < 0:
            i, j = np.argwhere(slopes < 0)[0]
            raise falling_branch((slab.rows[i], int(j)))
    return slopes
