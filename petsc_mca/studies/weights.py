"""A matrix of signed weights, held by pairs of crossbars."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Callable
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from petsc_mca.checks import FINITE, NON_NEGATIVE, Array, number, real_array, whole_number
from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.devices.linear import Linear
from petsc_mca.devices.protocol import Shape
from petsc_mca.errors import ConvergenceError, CrossbarWarning, InputError
from petsc_mca.grid.collective import check_same, communicator, raise_on_all, together
from petsc_mca.grid.merging.tree import inputs_to_outputs
from petsc_mca.grid.slab import Slab
from petsc_mca.progress import progress_bar
from petsc_mca.runtime.options import ScopedOptions
from petsc_mca.snes.settings import leaves_solver_alone
from petsc_mca.solver.solver import Options, Solver, solve
from petsc_mca.solver.transfer import solves_worth
from petsc_mca.studies.compensation import Effort, fit
from petsc_mca.studies.groups import sensible_group_size, split

_Place = tuple[int, slice, slice]  # of one array in the (2, m, n) conductances

# A result is a difference of two arrays' currents, so a vector that is solved needs more digits.
_CAREFUL, _CAREFUL_COST = {"mca_accuracy": 1e-10}, 2  # in plain solves, with the set-up


class TiledWeights:
    """An (m, n) matrix on crossbars of linear devices, wires included.

    A weight is the difference of two conductances at the same place in two arrays, one of which
    stays at `g_min`; the largest magnitude takes the other to `g_max`. The outputs of the tiles
    are added exactly. Construction is collective: ranks share out the arrays and solve them.

    Parameters
    ----------
    weights : (m, n)
    g_min, g_max : siemens
    tile : int or (rows, columns), optional
        The size of one array; those at the matrix's far edges are cut to fit. By default, (m, n).
    r_word_line, r_bit_line, r_left, r_bottom : ohms
        As for `Crossbar`, but each one number.
    comm, options
        As for `Solver`.

    Attributes
    ----------
    conductance : (2, m, n), siemens
        What the positive and the negative arrays are programmed to.
    effective_weights : (m, n)
        What the arrays multiply by, in the weights' units.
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
        comm: object = None,
        options: Options | None = None,
    ) -> None:
        self._comm, self._options = communicator(comm), options
        wires = {
            "r_word_line": r_word_line,
            "r_bit_line": r_bit_line,
            "r_left": r_left,
            "r_bottom": r_bottom,
        }
        with together(self._comm):
            self._weights = matrix = _checked_weights(weights)
            low, high = number("g_min", g_min, NON_NEGATIVE), number("g_max", g_max, NON_NEGATIVE)
            if low >= high:
                raise InputError(f"g_min ({low:g} S) must be below g_max ({high:g} S)")
            self._wires = {name: number(name, r, NON_NEGATIVE) for name, r in wires.items()}
            size = _checked_tile(tile, matrix.shape)
        check_same(self._comm, shape=matrix.shape, tile=size)
        self._places, self._bounds = _places(matrix.shape, size), (low, high)
        self._siemens_a_weight = (high - low) / (np.abs(matrix).max() or 1.0)
        parts = np.maximum([matrix, -matrix], 0.0)
        self._ideal = np.minimum(low + parts * self._siemens_a_weight, high)
        self.conductance, self.converged = self._ideal.copy(), True
        # One rank can wait to see whether it is asked for more vectors than the matrices are worth.
        slab = Slab.even(MPI.COMM_SELF, *self._ideal[self._places[0]].shape)
        self._vectors_left = solves_worth(slab, inputs_to_outputs(slab)) / _CAREFUL_COST
        if options or self._comm.size > 1 or not leaves_solver_alone(ScopedOptions(options, "")):
            self._program(self._as_mapped)

    @cached_property
    def effective_weights(self) -> Array:
        self._program(self._as_mapped)
        return vars(self)["effective_weights"]

    @cached_property
    def misfit(self) -> float:
        distance = np.linalg.norm(self.effective_weights - self._weights)
        return float(distance / (np.linalg.norm(self._weights) or 1.0))

    def multiply(self, inputs: ArrayLike) -> Array:
        """Return the arrays' ``inputs @ weights``, for signed inputs of shape (m,) or (p, m).

        The circuit is linear, so the volts that stand for an input of 1 do not matter.
        """
        vectors, m = real_array("inputs", inputs), len(self._weights)
        if vectors.ndim not in (1, 2) or vectors.shape[-1] != m:
            raise InputError(f"inputs has shape {vectors.shape}; it must be ({m},) or (p, {m})")
        FINITE.check("inputs", vectors)
        self._vectors_left -= vectors.size // m
        if "effective_weights" in vars(self) or self._vectors_left < 0 or not vectors.size:
            return vectors @ self.effective_weights
        currents = np.zeros((*vectors.shape[:-1], self._weights.shape[1]))
        for sign, rows, columns in self._places:
            crossbar = Crossbar(Linear(self._ideal[sign, rows, columns]), **self._wires)
            solution = solve(crossbar, vectors[..., rows], comm=self._comm, options=_CAREFUL)
            currents[..., columns] += (-1) ** sign * solution.output_currents
        return currents / self._siemens_a_weight

    def compensated(self, *, tolerance: float = 1e-4, max_evaluations: int = 200) -> TiledWeights:
        """Return a copy in which each array is fitted, as by `compensate`, to its ideal values.

        Collective.
        """
        with together(self._comm):
            effort = Effort(tolerance, max_evaluations)
        check_same(self._comm, tolerance=tolerance, max_evaluations=max_evaluations)

        def fitted(crossbar: Crossbar, ideal: Array, comm: MPI.Comm) -> tuple[Array, Array, bool]:
            low, high = (np.full(ideal.shape, bound) for bound in self._bounds)
            result = fit(crossbar, ideal, low, high, effort, comm, self._options)
            return result.conductance, result.effective_conductance, result.converged

        other = copy.copy(self)
        if unfinished := other._program(fitted):
            message = (
                f"compensation did not converge in {unfinished} of {len(self._places)} arrays; "
                f"the weights' misfit went from {self.misfit:.3g} to {other.misfit:.3g}"
            )
            warnings.warn(message, CrossbarWarning, stacklevel=2)
        return other

    def _as_mapped(
        self, crossbar: Crossbar, ideal: Array, comm: MPI.Comm
    ) -> tuple[Array, Array, bool]:
        with Solver(crossbar, comm, self._options) as solver:
            return ideal, solver.effective_conductance(), True

    def _program(
        self, method: Callable[[Crossbar, Array, MPI.Comm], tuple[Array, Array, bool]]
    ) -> int:
        """Set the attributes by `method` on each array, and count those that did not converge."""
        comm, places = self._comm, self._places
        size = sensible_group_size(comm.size, len(places), self._ideal[places[0]].size)
        found, unfinished = np.zeros((2, *self._ideal.shape)), 0
        failure: Exception | None = None
        bar = progress_bar(len(places), "arrays", shown=comm.rank == 0)
        with split(comm, size) as group, bar:
            for place in places[group.index :: group.count]:
                ideal = self._ideal[place]
                if not ideal.any():  # all open: it passes no current, and is meant to pass none
                    continue
                try:
                    *arrays, done = method(
                        Crossbar(Linear(ideal), **self._wires), ideal, group.comm
                    )
                except group.collective_errors as error:
                    failure = _with_place(error, place)
                    break
                if group.comm.rank == 0:
                    found[(slice(None), *place)] = arrays
                    unfinished += not done
                bar.update(group.count)
        raise_on_all(comm, failure)
        comm.Allreduce(MPI.IN_PLACE, found)
        unfinished = comm.allreduce(unfinished)
        self.conductance, (positive, negative) = found
        self.effective_weights = (positive - negative) / self._siemens_a_weight
        vars(self).pop("misfit", None)
        self.converged = not unfinished
        return unfinished


def _checked_weights(weights: ArrayLike) -> Array:
    matrix = real_array("weights", weights)
    if matrix.ndim != 2 or matrix.size == 0:
        raise InputError(f"weights has shape {matrix.shape}; it must be (inputs, outputs)")
    FINITE.check("weights", matrix)
    return matrix


def _checked_tile(tile: Any, whole: tuple[int, ...]) -> Shape:
    size = whole if tile is None else tile
    rows, columns = size if isinstance(size, tuple | list) and len(size) == 2 else (size, size)
    return whole_number("tile", rows, 1), whole_number("tile", columns, 1)


def _places(whole: tuple[int, ...], tile: Shape) -> list[_Place]:
    """Return every array's place, the large ones first so that dealing them out is fair."""
    rows, columns = (
        [slice(start, min(start + step, count)) for start in range(0, count, step)]
        for count, step in zip(whole, tile, strict=True)
    )
    places = [(sign, i, j) for i, j, sign in product(rows, columns, (0, 1))]
    return sorted(places, key=lambda p: (p[1].start - p[1].stop) * (p[2].stop - p[2].start))


def _with_place(error: Exception, place: _Place) -> Exception:
    if not isinstance(error, ConvergenceError):
        return error
    sign, rows, columns = place
    return ConvergenceError(
        f"the {('positive', 'negative')[sign]} array of weights[{rows.start}:{rows.stop}, "
        f"{columns.start}:{columns.stop}]: {error}"
    )
