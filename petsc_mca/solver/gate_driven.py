"""Arrays whose inputs switch the rows' transistors."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from petsc_mca.checks import Array
from petsc_mca.circuit.gated_columns import USUAL_SUPPLY, GatedColumns, GateInputs, gate_inputs
from petsc_mca.devices.wrappers import has_transistor
from petsc_mca.errors import InputError
from petsc_mca.grid.collective import (
    abort_on_uncaught_exception,
    check_same,
    communicator,
    together,
)
from petsc_mca.grid.slab import Slab
from petsc_mca.progress import progress_bar
from petsc_mca.solver.columns import Columns, Fields
from petsc_mca.solver.gradient_checks import checked_weights
from petsc_mca.solver.measured_range import check_gated
from petsc_mca.solver.rails import Rails

_CELLS_A_ROUND = 2**23  # between two updates of the progress bar


@dataclass(frozen=True, eq=False)
class GateSolution:
    """What `GateDriven.solve` returns, in volts and amperes. All of it is whole on every rank.

    In a batch, every array has a leading axis of length p. The (m, n) fields are solved for when
    one of them is first read, which one rank may do alone. `newton_iterations` is the most that
    any column took.
    """

    array: GateDriven
    gates: Array = field(repr=False)
    voltage: Array = field(repr=False)
    output_currents: Array
    newton_iterations: int
    bottom: Array | float = field(default=0.0, repr=False)
    _comm: MPI.Comm = field(default_factory=lambda: MPI.COMM_SELF, repr=False)

    @property
    def source_line_voltages(self) -> Array:
        return self._get("source_line_voltages")

    @property
    def bit_line_voltages(self) -> Array:
        return self._get("bit_line_voltages")

    @property
    def device_voltages(self) -> Array:
        """Source line less bit line. Where the gate is off, it lies across the transistor."""
        return self._get("device_voltages")

    @property
    def device_currents(self) -> Array:
        """From source line to bit line."""
        return self._get("device_currents")

    def gather(self) -> GateSolution:
        """Return this solution, which is whole already."""
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_comm"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _comm=MPI.COMM_SELF)

    @property
    def _inputs(self) -> GateInputs:
        return GateInputs(self.gates, self.voltage, self.bottom + np.zeros(self.voltage.shape))

    def _get(self, name: str, keep: bool = True) -> Array:
        return getattr(self._fields, name)

    @cached_property
    def _fields(self) -> Fields:
        found = _columns_of(self.array).fields(np.atleast_2d(self.gates), self._inputs.supply)
        return found if self.gates.ndim == 2 else Fields(*(values[0] for values in found))


class GateGradient(NamedTuple):
    """What `GateDriven.gradient` returns, whole on every rank."""

    device: Array
    """(m, n): by each device's conductance or state, summed over a batch."""
    gates: Array
    """(m,) or (p, m): by each gate, as if it were a factor on the currents of its row's cells."""
    voltage: Array
    """(n,): by each column's supply."""


class GateDriven(GatedColumns):
    """A 1T1R array whose inputs switch the rows' gates, with a source line beside each bit line.

    ::

        voltage - r_source - r_source_line - (0,j) - ... - (m-1,j)
                                               | cell         | cell
                                             (0,j) - ... - (m-1,j) - r_bit_line - r_bottom - bottom

    A cell is open where its row's gate is off. All resistances are in ohms.

    Parameters
    ----------
    device
        A model of shape (m, n). ``Series(device, fet)`` adds a `Transistor`, or its resistance.
    r_source_line, r_bit_line : scalar, or a 2-D array that broadcasts to (m, n)
        One wire segment; 0 is an ideal layer, and inf in an array a break. Entry (i, j) is the
        segment beside node (i, j) that leads towards its line's source.
    r_source, r_bottom : scalar or (n,)
        The driver's and the sense amplifier's resistance.
    source_end : {"top", "bottom"}
        Where the supply enters the source lines.

    Examples
    --------
    >>> import petsc_mca as mca
    >>> array = mca.GateDriven(mca.Linear([[1e-4, 2e-4], [3e-4, 4e-4]]), 2.5, 2.5)
    >>> (1e6 * array.solve([[1, 0], [1, 1]], voltage=0.2).output_currents).round(1)  # uA
    array([[ 20. ,  39.9],
           [ 79.8, 119.5]])
    """

    def solve(
        self,
        gates: ArrayLike,
        voltage: ArrayLike = USUAL_SUPPLY,
        bottom: ArrayLike = 0.0,
        *,
        comm: object = None,
    ) -> GateSolution:
        """Return the steady state. Each output is within 1e-9 of itself. Collective.

        Parameters
        ----------
        gates : (m,), or (p, m) for a batch; of 0 and 1
        voltage, bottom : volts; a scalar or (n,)
            The sources of the source lines and of the bit lines.
        comm
            The ranks that share out the patterns and columns; by default, all.

        Returns
        -------
        GateSolution
            With `output_currents`, (n,) or (p, n), and the (m, n) `source_line_voltages`,
            `bit_line_voltages`, `device_voltages` and `device_currents`.
        """
        abort_on_uncaught_exception()
        ranks = communicator(comm)
        with together(ranks):
            inputs = gate_inputs(self.shape, gates, voltage, bottom)
        check_same(ranks, shape=self.shape, batch_size=inputs.gates.shape[:-1])
        patterns, steps = np.atleast_2d(inputs.gates), 0
        with together(ranks):
            outputs, columns = np.zeros((len(patterns), self.shape[1])), _columns_of(self)
            own = Slab.even(ranks, len(patterns) * columns.strips, 1).rows
            size = max(_CELLS_A_ROUND * columns.strips // (self.shape[0] * self.shape[1]), 1)
            with progress_bar(len(patterns), "patterns", shown=ranks.rank == 0) as bar:
                for start in range(0, len(own), size):
                    items = own[start : start + size]
                    steps = max(steps, columns.solve(patterns, inputs.supply, items, outputs))
                    bar.update((start + len(items)) * len(patterns) // len(own) - bar.n)
        slab = Slab.even(ranks, *self.shape)
        check_gated(self.device, slab, patterns, *inputs.supply)
        currents = slab.sum(outputs).reshape(inputs.output_shape)
        steps = int(slab.max(steps)[0])
        return GateSolution(self, *inputs[:2], currents, steps, inputs.bottom, ranks)

    def gradient(
        self, solution: GateSolution, output_weights: ArrayLike, *, comm: object = None
    ) -> GateGradient:
        """Return the derivatives of the sum of ``output_weights * solution.output_currents``.

        Collective: ranks share out the patterns.

        Parameters
        ----------
        solution
            From this array's `solve`.
        output_weights : (n,) or (p, n)

        Returns
        -------
        GateGradient
            Its `device` is (m, n), its `gates` has the gates' shape, and its `voltage` is (n,).
        """
        abort_on_uncaught_exception()
        ranks = communicator(comm)
        with together(ranks):
            if not isinstance(solution, GateSolution) or solution.array is not self:
                raise InputError("solution must come from this array's solve")
            shape, patterns = solution.output_currents.shape, np.atleast_2d(solution.gates)
            weights = checked_weights(output_weights, shape)
        check_same(ranks, shape=self.shape, batch_size=shape[:-1])
        with together(ranks):
            slab = Slab.even(ranks, *patterns.shape)
            weights = np.broadcast_to(weights, (len(patterns), shape[-1]))[slab.own]
            device, gates, supply = _columns_of(self).gradient(
                patterns[slab.own], solution._inputs.supply, weights
            )
        by_gates = slab.whole(gates).reshape(solution.gates.shape)
        return GateGradient(slab.sum(device), by_gates, slab.sum(supply))


def _columns_of(array: GatedColumns) -> Columns | Rails:
    is_even = isinstance(array.r_source_line, float) and isinstance(array.r_bit_line, float)
    return Columns(array) if is_even and not has_transistor(array.device) else Rails(array)
