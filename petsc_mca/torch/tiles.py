"""The tiles of one matrix as circuits: their results and derivatives, in NumPy's arrays."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from mpi4py import MPI

from petsc_mca.checks import Array
from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.devices.wrappers import sensitivity_of
from petsc_mca.equations.devices import SlabDevices
from petsc_mca.equations.kirchhoff import Equations
from petsc_mca.equations.wiring import Wiring, quiet_about_isolated
from petsc_mca.grid.slab import Slab
from petsc_mca.runtime.tuning import one_blas_thread
from petsc_mca.solver.batch_gradient import batch_gradient
from petsc_mca.solver.gate_driven import GateDriven, GateSolution
from petsc_mca.solver.solver import solve
from petsc_mca.solver.transfer import Transfer
from petsc_mca.studies.tiling import Place, Tiling, share_arrays
from petsc_mca.torch.cells import programmed
from petsc_mca.torch.hardware import Hardware
from petsc_mca.torch.ranks import Ranks

_GRADIENT_ACCURACY = 1e-7


class Tiles:
    """Tiles programmed to the laid-out `cells`. Ranks share them out, so methods are collective.

    `key` tells this matrix from a model's others, and `draw` counts the samples of its variation.
    """

    def __init__(
        self,
        hardware: Hardware,
        tiling: Tiling,
        cells: Array,
        ranks: Ranks,
        key: tuple[int, ...],
        draw: int,
    ) -> None:
        ranks.check_alike("weights", cells)
        self._hardware, self._tiling, self._cells = hardware, tiling, cells
        self._ranks, self._key, self._draw = ranks, key, draw
        self._matrices: Array | None = None
        self._kept: dict[tuple[int, int, int], Transfer] = {}

    def matrices(self, keep: bool) -> Array:
        """Return the effective conductances, laid out. To `keep` the merges speeds one gradient."""
        if self._matrices is None:
            found = np.zeros(self._cells.shape)

            def merge(place: Place) -> None:
                transfer = _transfer(self._crossbar(place), keep)
                found[place] = transfer.matrix
                if keep:
                    self._kept[_corner(place)] = transfer

            self._each(merge, found)
            self._matrices = found
        return self._matrices

    def matrices_gradient(self, weights: Array) -> Array:
        """Return the derivative of ``(weights * matrices).sum()`` by the cells."""
        self._ranks.check_alike("gradients", weights)
        found = np.zeros(self._cells.shape)

        def differentiate(place: Place) -> None:
            crossbar = self._crossbar(place)
            transfer = self._kept.pop(_corner(place), None) or _transfer(crossbar, True)
            by_cell = sensitivity_of(crossbar.device, slice(0, crossbar.shape[0]))
            found[place] = transfer.gradient(weights[place]) * by_cell(np.ones(crossbar.shape))

        self._each(differentiate, found)
        return found

    def currents(self, drive: Array, accuracy: float) -> Array:
        """Return (sheets, bands of rows, p, columns) for (p, rows) volts or gates."""
        self._ranks.check_alike("inputs", drive)
        (sheets, _, columns), hardware = self._cells.shape, self._hardware
        found = np.zeros((sheets, len(self._tiling.bands), len(drive), columns))

        def solve_one(place: Place) -> None:
            inputs, options = drive[:, place.rows], {"mca_accuracy": accuracy}
            solution: Any
            if hardware.drive == "gates":
                solution = self._gate_driven(place).solve(
                    inputs, hardware.read_voltage, comm=MPI.COMM_SELF
                )
            else:
                solution = solve(self._crossbar(place), inputs, comm=MPI.COMM_SELF, options=options)
            found[self._outputs(place)] = solution.output_currents

        if len(drive):
            self._each(solve_one, found)
        return found

    def currents_gradient(
        self, drive: Array, currents: Array, weights: Array
    ) -> tuple[Array, Array]:
        """Return the derivatives of ``(weights * currents).sum()`` by the cells and by `drive`."""
        self._ranks.check_alike("gradients", weights)
        by_cells, by_drive = np.zeros(self._cells.shape), np.zeros(drive.shape)

        def differentiate(place: Place) -> None:
            inputs, own = np.ascontiguousarray(drive[:, place.rows]), weights[self._outputs(place)]
            if self._hardware.drive == "gates":
                array, outputs = self._gate_driven(place), currents[self._outputs(place)]
                supply = np.full(array.shape[1], self._hardware.read_voltage)
                solution = GateSolution(array, inputs, supply, outputs, 0)
                cells, rows, _ = array.gradient(solution, own, comm=MPI.COMM_SELF)
            else:
                cells, rows = batch_gradient(self._crossbar(place), inputs, own, _GRADIENT_ACCURACY)
            by_cells[place] = cells
            by_drive[:, place.rows] += rows

        if len(drive):
            self._each(differentiate, by_cells, by_drive)
        return by_cells, by_drive

    def _each(self, work: Callable[[Place], None], *results: Array) -> None:
        """Do the `work` of this rank's tiles, and add up the ranks' `results`."""
        comm, tiling = self._ranks.comm, self._tiling
        with one_blas_thread(), quiet_about_isolated():
            share_arrays(tiling, tiling.places, lambda place, _: work(place), comm, alone=True)
        for summed in results if comm.size > 1 else ():
            comm.Allreduce(MPI.IN_PLACE, summed)

    def _outputs(self, place: Place) -> tuple[int, int, slice, slice]:
        return place.sheet, self._tiling.bands.index(place.rows), slice(None), place.columns

    def _varied(self, place: Place, nominal: Any) -> Any:
        if (variation := self._hardware.variation) is None:
            return nominal
        key = np.random.SeedSequence([self._hardware.seed, *self._key, *_corner(place)])
        return variation.sample(nominal, self._draw, int(key.generate_state(1, np.uint64)[0]))

    def _devices(self, place: Place) -> Any:
        return programmed(self._hardware, self._cells[place], lambda d: self._varied(place, d))

    def _crossbar(self, place: Place) -> Crossbar:
        hardware, devices = self._hardware, self._devices(place)
        wires = {name: getattr(hardware, name) for name in ("r_left", "r_bottom")}
        crossbar = Crossbar(devices, hardware.r_word_line, hardware.r_bit_line, **wires)
        variation = hardware.variation
        if variation is None or not (variation.wire_spread or variation.wire_breaks):
            return crossbar
        return replace(self._varied(place, crossbar), device=devices)

    def _gate_driven(self, place: Place) -> GateDriven:
        hardware = self._hardware
        wires = hardware.r_word_line, hardware.r_bit_line, hardware.r_left, hardware.r_bottom
        return GateDriven(self._devices(place), *wires)


def _corner(place: Place) -> tuple[int, int, int]:
    return place.sheet, place.rows.start, place.columns.start


def _transfer(crossbar: Crossbar, with_gradient: bool) -> Transfer:
    devices = SlabDevices.load(crossbar.device, Slab.even(MPI.COMM_SELF, *crossbar.shape))
    return Transfer(Equations(Wiring.of(crossbar, devices), devices), with_gradient)
