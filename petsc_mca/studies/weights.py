"""A matrix of signed weights, held by pairs of crossbars."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Callable
from functools import cached_property

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from petsc_mca.checks import FINITE, Array, real_array
from petsc_mca.devices.protocol import Device, Shape
from petsc_mca.errors import CrossbarWarning, InputError
from petsc_mca.grid.collective import check_same, communicator, together
from petsc_mca.grid.merging.tree import inputs_to_outputs
from petsc_mca.grid.slab import Slab
from petsc_mca.runtime.options import ScopedOptions
from petsc_mca.snes.settings import leaves_solver_alone
from petsc_mca.solver.core import Options
from petsc_mca.solver.transfer import solves_worth
from petsc_mca.studies.compensation import Effort, fit
from petsc_mca.studies.gains import apply_gains, fit_with_gains, gains_for, probes
from petsc_mca.studies.tiles import Tiles
from petsc_mca.studies.tiling import Design, Place, Tiling, largest_of, shares_of

# A result is a difference of two arrays' currents, so a vector that is solved needs more digits.
_CAREFUL = 1e-10
_CAREFUL_COST = 2  # in plain solves, with the set-up
_OF_A_FIT = 1e-7  # the accuracy of its matrices, unless its tolerance is too near to that


class TiledWeights:
    """An (m, n) matrix on crossbars, wires included.

    A weight is the difference of two conductances, one of which stays at `g_min`; the largest
    magnitude takes the other to `g_max`. The outputs of the tiles are added exactly. Construction
    is collective: ranks share out the arrays and solve them.

    Parameters
    ----------
    weights : (m, n)
    g_min, g_max : siemens
    tile : int or (rows, columns), optional
        The size of one array; those at the matrix's far edges are cut to fit. By default, all.
    r_word_line, r_bit_line, r_left, r_bottom : ohms
        As for `Crossbar`, but each one number.
    pairs : {"arrays", "columns", "rows"}
        Where a weight's two cells are: at the same place in two arrays, in neighbouring columns,
        or in neighbouring rows that are driven at opposite voltages.
    cell : function, optional
        From the conductances of one array to its device model; `Linear` by default.
    read_voltage : volts
        What an input of 1 stands for. It matters for nonlinear cells only.
    gain : bool
        Multiply each output of each band of tiles by a digital factor, fitted by least squares.
    comm, options
        As for `Solver`.

    Attributes
    ----------
    conductance : (2, m, n), siemens
        What the positive and the negative cells are programmed to.
    effective_weights : (m, n)
        What the arrays multiply by, in the weights' units. Nonlinear cells have none.
    gains : (bands, n)
        The digital factors, which `effective_weights` include; all 1 without `gain`.
    misfit
        ``|effective_weights - weights| / |weights|`` in the Frobenius norm.
    converged
        False if the compensation of any array stopped short.

    Examples
    --------
    >>> import petsc_mca as mca
    >>> tiles = mca.TiledWeights([[1.0, -2.0], [0.5, 4.0]], g_min=1e-6, g_max=1e-4)
    >>> tiles.multiply([1.0, 1.0]).round(2)
    array([1.5, 2. ])
    """

    def __init__(
        self,
        weights: ArrayLike,
        g_min: float,
        g_max: float,
        *,
        tile: int | Shape | None = None,
        r_word_line: float = 2.5,
        r_bit_line: float = 2.5,
        r_left: float = 0.0,
        r_bottom: float = 0.0,
        pairs: str = "arrays",
        cell: Callable[[Array], Device] | None = None,
        read_voltage: float = 0.2,
        gain: bool = False,
        comm: object = None,
        options: Options | None = None,
    ) -> None:
        self._comm, self._options = communicator(comm), options
        with together(self._comm):
            self._weights = matrix = _checked_weights(weights)
            arrays = tile, r_word_line, r_bit_line, r_left, r_bottom, pairs, cell
            self._design = design = Design(g_min, g_max, *arrays, read_voltage, gain=gain)
            is_linear = design.is_linear
        check_same(self._comm, shape=matrix.shape, tile=design.tile, pairs=pairs, gain=gain)
        self._tiling = tiling = Tiling(matrix.shape, design)
        self.conductance = tiling.conductances(shares_of(matrix, largest_of(matrix)))
        self.converged = True
        self._ideal = tiling.lay_out(self.conductance).copy()
        # One rank can wait to see whether it is asked for more vectors than the matrices are worth.
        slab = Slab.even(MPI.COMM_SELF, *self._ideal[tiling.places[0]].shape)
        self._vectors_left = solves_worth(slab, inputs_to_outputs(slab)) / _CAREFUL_COST
        is_alone = self._comm.size == 1 and leaves_solver_alone(ScopedOptions(options, ""))
        if is_linear and (options or not is_alone):
            self.effective_weights = self._merged()
        if design.gain and not is_linear:
            self.gains = self._gains_by_probes()

    @cached_property
    def effective_weights(self) -> Array:
        if not self._design.is_linear:
            raise InputError("nonlinear cells have no effective weights; call multiply")
        return self._merged()

    @cached_property
    def gains(self) -> Array:
        if self._design.gain:
            self.effective_weights = self._merged()  # which sets them
            return vars(self)["gains"]
        return np.ones((len(self._tiling.bands), self._weights.shape[1]))

    @cached_property
    def misfit(self) -> float:
        distance = np.linalg.norm(self.effective_weights - self._weights)
        return float(distance / (np.linalg.norm(self._weights) or 1.0))

    def multiply(self, inputs: ArrayLike) -> Array:
        """Return the arrays' ``inputs @ weights``, for signed inputs of shape (m,) or (p, m).

        With nonlinear cells it is collective, and ranks share out the arrays.
        """
        design, m = self._design, len(self._weights)
        comm = MPI.COMM_SELF if design.is_linear else self._comm
        with together(comm):
            vectors = real_array("inputs", inputs)
            if vectors.ndim not in (1, 2) or vectors.shape[-1] != m:
                raise InputError(f"inputs has shape {vectors.shape}; it must be ({m},) or (p, {m})")
            FINITE.check("inputs", vectors)
        check_same(comm, batch_size=vectors.shape[:-1])
        if not vectors.size:
            return vectors @ self._weights
        self._vectors_left -= vectors.size // m
        has_matrix = design.gain or "effective_weights" in vars(self) or self._vectors_left < 0
        if design.is_linear and has_matrix:
            return vectors @ self.effective_weights
        sums = self._partial_sums(np.atleast_2d(vectors), comm, by_band=design.gain)
        products = (sums * self.gains[:, None]).sum(axis=0) if design.gain else sums[0]
        return products.reshape(*vectors.shape[:-1], -1)

    def compensated(self, *, tolerance: float = 1e-4, max_evaluations: int = 200) -> TiledWeights:
        """Return a copy in which each array is fitted, as by `compensate`, to its ideal values.

        With `gain`, cells and gains are fitted together to the weights instead. Collective.
        """
        with together(self._comm):
            effort = Effort(tolerance, max_evaluations)
            if self._design.cell is not None:
                raise InputError("compensation is for plain linear cells, without a `cell`")
        check_same(self._comm, tolerance=tolerance, max_evaluations=max_evaluations)

        other = copy.copy(self)
        vars(other).pop("misfit", None)
        how = other._fit_with_gains(effort) if self._design.gain else other._fit_arrays(effort)
        if not other.converged:
            message = (
                f"compensation did not converge {how}; the weights' misfit went from "
                f"{self.misfit:.3g} to {other.misfit:.3g}"
            )
            warnings.warn(message, CrossbarWarning, stacklevel=2)
        return other

    def _fit_arrays(self, effort: Effort) -> str:
        """Return the words for a failure to converge."""
        design, ideal, tiling = self._design, self._ideal, self._tiling
        found, unfinished = np.zeros((2, *ideal.shape)), np.zeros(1, int)

        def enter(place: Place, group: MPI.Comm) -> None:
            cells = ideal[place]
            low, high = (np.full(cells.shape, bound) for bound in (design.g_min, design.g_max))
            result = fit(design.crossbar(cells), cells, low, high, effort, group, self._options)
            if group.rank == 0:
                found[(slice(None), *place)] = result.conductance, result.effective_conductance
                unfinished[0] += not result.converged

        self._tiles(ideal, self._comm).each(enter, found, unfinished)
        self.conductance, self.converged = tiling.pair_up(found[0]), not unfinished[0]
        self.effective_weights = self._as_weights(found[1])
        return f"in {unfinished[0]} of {len(tiling.places)} arrays"

    def _fit_with_gains(self, effort: Effort) -> str:
        """Likewise."""
        tiling = self._tiling
        accuracy = _OF_A_FIT if effort.tolerance >= 100 * _OF_A_FIT else 0.0

        def effective_of(pair: Array) -> Array:
            tiles = self._tiles(tiling.lay_out(pair), self._comm)
            return tiling.pair_up(tiles.matrices(accuracy=accuracy))

        fitted = fit_with_gains(self._weights, tiling, effective_of, effort)
        self.conductance, self.effective_weights, self.gains, self.converged = fitted
        return f"to a tolerance of {effort.tolerance:g}"

    def _merged(self) -> Array:
        effective = self._as_weights(self._tiles(self._ideal, self._comm).matrices())
        if self._design.gain:
            self.gains = apply_gains(effective, self._weights, self._tiling.weight_bands)
        return effective

    def _gains_by_probes(self) -> Array:
        vectors, bands = probes(len(self._weights)), self._tiling.weight_bands
        wanted = np.array([vectors[:, band] @ self._weights[band] for band in bands])
        return gains_for(self._partial_sums(vectors, self._comm, by_band=True), wanted)

    def _partial_sums(self, vectors: Array, comm: MPI.Comm, by_band: bool) -> Array:
        """Return (bands, p, n) for (p, m) `vectors`, or unless `by_band` their sum as one band."""
        volts, tiling = self._design.read_voltage, self._tiling
        currents = self._tiles(self._ideal, comm).currents(
            volts * tiling.drive(vectors), _CAREFUL, by_band
        )
        return tiling.read(currents) * (self._weights_a_siemens / volts)

    def _as_weights(self, conductances: Array) -> Array:
        positive, negative = self._tiling.pair_up(conductances)
        return (positive - negative) * self._weights_a_siemens

    @cached_property
    def _weights_a_siemens(self) -> float:
        return self._tiling.weights_a_siemens(largest_of(self._weights))

    def _tiles(self, cells: Array, comm: MPI.Comm) -> Tiles:
        design = self._design
        # An array that is all open passes no current, and is meant to pass none.
        places = [place for place in self._tiling.places if design.cell or cells[place].any()]
        is_plain = not self._options and leaves_solver_alone(ScopedOptions(None, ""))
        return Tiles(
            self._tiling,
            lambda place: design.crossbar(cells[place]),
            comm,
            places=places,
            options=None if is_plain else self._options or {},
        )


def _checked_weights(weights: ArrayLike) -> Array:
    matrix = real_array("weights", weights)
    if matrix.ndim != 2 or matrix.size == 0:
        raise InputError(f"weights has shape {matrix.shape}; it must be (inputs, outputs)")
    FINITE.check("weights", matrix)
    return matrix
