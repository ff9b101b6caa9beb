"""The tiles of one matrix as circuits: their results and derivatives, shared out between ranks."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI

from petsc_mca.checks import Array
from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.devices.formula.compiling import sensitivity_of
from petsc_mca.equations.wiring import quiet_about_isolated
from petsc_mca.errors import ConvergenceError, InputError
from petsc_mca.grid.collective import raise_on_all
from petsc_mca.grid.slab import Slab
from petsc_mca.progress import progress_bar
from petsc_mca.runtime.tuning import tuned_machine
from petsc_mca.solver.batch_gradient import batch_gradient
from petsc_mca.solver.core import Options
from petsc_mca.solver.gate_driven import GateDriven, GateSolution
from petsc_mca.solver.solver import Solver, solve
from petsc_mca.solver.transfer import Transfer, transfer_of
from petsc_mca.studies.groups import sensible_group_size, split
from petsc_mca.studies.threads import Job, workers
from petsc_mca.studies.tiling import Place, Tiling

_GRADIENT_ACCURACY = 1e-7  # of the solves for `currents_gradient`, whatever the currents had


class Tiles:
    """Methods are collective, and their arrays are laid out as `tiling` says.

    Parameters
    ----------
    array_at
        Returns the `Crossbar` or `GateDriven` array at a place.
    places
        Those that pass any current; by default, all.
    alone
        Each array is solved by one rank, as gradients need, and not by a group of spare ones.
    options
        Of the solver. With None, linear arrays are merged whatever PETSc's options say.
    """

    def __init__(
        self,
        tiling: Tiling,
        array_at: Callable[[Place], Any],
        comm: MPI.Comm,
        *,
        places: list[Place] | None = None,
        alone: bool = False,
        options: Options | None = None,
    ) -> None:
        self._tiling, self._array_at, self._comm = tiling, array_at, comm
        self._places = tiling.places if places is None else places
        self._alone, self._options = alone, options
        self._kept: dict[tuple[int, int, int], Transfer] = {}

    def matrices(self, keep: bool = False, accuracy: float = 0.0) -> Array:
        """Return the effective conductances. To `keep` the merges speeds one gradient.

        `accuracy` is as for `Transfer.matrix`.
        """
        found = np.zeros(self._tiling.shape)

        def enter(place: Place, group: MPI.Comm) -> Job | None:
            crossbar = self._array_at(place)
            out = found[place] if group.rank == 0 else np.empty(crossbar.shape)
            if self._options is None and (transfer := _transfer(crossbar, group, keep)):
                if keep:
                    self._kept[place.corner] = transfer
                return lambda: np.copyto(out, transfer.matrix(accuracy))
            with Solver(crossbar, group, self._options) as solver:
                out[...] = solver.effective_conductance()
            return None

        self.each(enter, found)
        return found

    def matrices_gradient(self, weights: Array) -> tuple[Array, float]:
        """Return the derivative of ``(weights * matrices).sum()`` by the cells, and that sum."""
        found, sums = np.zeros(self._tiling.shape), np.zeros(len(self._places))
        numbers = {place.corner: k for k, place in enumerate(self._places)}

        def differentiate(place: Place, group: MPI.Comm) -> Job:
            crossbar = self._array_at(place)
            transfer = self._kept.pop(place.corner, None) or _transfer(crossbar, group, True)
            if transfer is None:
                raise InputError(
                    f"the gradient of {self._tiling.name(place)} needs more memory than is left; "
                    "take smaller tiles"
                )
            sensitivity = sensitivity_of(crossbar.device, slice(0, crossbar.shape[0]))
            by_cell = sensitivity(np.ones(crossbar.shape))

            def finish() -> None:
                found[place] = transfer.gradient(weights[place]) * by_cell
                sums[numbers[place.corner]] = (weights[place] * transfer.matrix()).sum()

            return finish

        self.each(differentiate, found, sums)
        return found, float(sums.sum())

    def currents(self, drive: Array, accuracy: float, by_band: bool = True) -> Array:
        """Return (sheets, bands of rows, p, columns) for (p, rows) volts or gates.

        Unless `by_band`, the bands are added up into one. Gates switch the design's read voltage.
        """
        (sheets, _, columns), tiling = self._tiling.shape, self._tiling
        found = np.zeros((sheets, len(tiling.bands) if by_band else 1, len(drive), columns))
        options = {"mca_accuracy": accuracy, **(self._options or {})}

        def add(place: Place, group: MPI.Comm) -> None:
            array, inputs = self._array_at(place), drive[:, place.rows]
            solution: Any
            if isinstance(array, GateDriven):
                solution = array.solve(inputs, tiling.design.read_voltage, comm=group)
            else:
                solution = solve(array, inputs, comm=group, options=options)
            if group.rank == 0:
                found[self._outputs(place, by_band)] += solution.output_currents

        if len(drive):
            self.each(add, found)
        return found

    def currents_gradient(self, drive: Array, weights: Array) -> tuple[Array, Array]:
        """Return the derivatives of ``(weights * currents).sum()`` by the cells and by `drive`."""
        by_cells, by_drive = np.zeros(self._tiling.shape), np.zeros(drive.shape)

        def differentiate(place: Place, group: MPI.Comm) -> None:
            array, outputs = self._array_at(place), self._outputs(place)
            inputs = np.ascontiguousarray(drive[:, place.rows])
            if isinstance(array, GateDriven):
                supply = np.full(array.shape[1], self._tiling.design.read_voltage)
                solution = GateSolution(array, inputs, supply, np.zeros_like(weights[outputs]), 0)
                cells, rows, _ = array.gradient(solution, weights[outputs], comm=group)
            else:
                cells, rows = batch_gradient(array, inputs, weights[outputs], _GRADIENT_ACCURACY)
            by_cells[place] = cells
            by_drive[:, place.rows] += rows

        if len(drive):
            self.each(differentiate, by_cells, by_drive)
        return by_cells, by_drive

    def each(self, work: Callable[[Place, MPI.Comm], Job | None], *results: Array) -> None:
        """Do `work` on each array, in groups of ranks, and add up all ranks' `results`.

        It may return the rest of its work, which is then done in any thread.
        """
        comm, places, failure = self._comm, self._places, None
        cells = self._tiling.places[0].cells
        size = 1 if self._alone else sensible_group_size(comm.size, len(places), cells)
        with (
            split(comm, size) as group,
            tuned_machine(),
            progress_bar(len(places), "arrays", comm.rank == 0) as bar,
            quiet_about_isolated(),  # what broken wires cut off is part of the design
        ):
            own = places[group.index :: group.count]
            try:
                with workers(len(own) if group.comm.size == 1 else 1) as start:
                    for place in own:
                        if rest := work(place, group.comm):
                            start(rest)
                        bar.update(group.count)
            except group.collective_errors as error:
                failure = error
                if isinstance(error, ConvergenceError):
                    failure = ConvergenceError(f"{self._tiling.name(place)}: {error}")
        raise_on_all(comm, failure)
        if comm.size > 1:
            for summed in results:
                comm.Allreduce(MPI.IN_PLACE, summed)

    def _outputs(self, place: Place, by_band: bool = True) -> tuple[int, int, slice, slice]:
        band = self._tiling.bands.index(place.rows) if by_band else 0
        return place.sheet, band, slice(None), place.columns


def _transfer(crossbar: Crossbar, group: MPI.Comm, with_gradient: bool) -> Transfer | None:
    """A merge that is kept must outlive its group's communicator."""
    slab = Slab.even(group if group.size > 1 else MPI.COMM_SELF, *crossbar.shape)
    return transfer_of(crossbar, slab, with_gradient)
