"""Conductances that make up for the wires: a bounded least-squares fit of the effective matrix."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from petsc_mca.checks import (
    FINITE,
    NON_NEGATIVE,
    Array,
    Bounds,
    first_true,
    number,
    real_array,
    whole_number,
)
from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.circuit.wires import bit_segments, word_segments
from petsc_mca.devices.linear import Linear
from petsc_mca.devices.protocol import Shape
from petsc_mca.errors import CrossbarWarning, InputError
from petsc_mca.grid.collective import check_same, communicator, together
from petsc_mca.progress import progress_bar
from petsc_mca.runtime.options import ScopedOptions
from petsc_mca.runtime.tuning import tuned_machine
from petsc_mca.snes.settings import leaves_solver_alone
from petsc_mca.solver.core import Options
from petsc_mca.solver.solver import Solver
from petsc_mca.studies.groups import split
from petsc_mca.studies.misfit import Misfit, Trial

_TOLERANCE = Bounds(1e-10, 1.0, "between 1e-10 and 1")

# A step without the gradient costs half as much, and pays while it shrinks the misfit this much.
_WORTHWHILE = 0.7


@dataclass(frozen=True, eq=False)
class Compensation:
    """The best conductances found. Arrays are (m, n), in siemens, and whole on every rank.

    Attributes
    ----------
    conductance
        What to program.
    effective_conductance
        What the array then multiplies by.
    misfit, initial_misfit
        ``|effective - target| / |target|`` in the Frobenius norm, now and at the start.
    converged
        Whether the misfit, or else its gradient within the bounds, fell to the tolerance.
        A target beyond the bounds' reach converges with a large misfit.
    evaluations
        How often the effective matrix was computed.

    Examples
    --------
    >>> import petsc_mca as mca
    >>> target = [[1e-4, 2e-4], [3e-4, 4e-4]]
    >>> result = mca.compensate(mca.Crossbar(mca.Linear(target), 20, 20), target, 1e-6, 1e-3)
    >>> result.converged, result.misfit < 1e-4 < result.initial_misfit
    (True, True)
    """

    conductance: Array
    effective_conductance: Array
    misfit: float
    initial_misfit: float
    converged: bool
    evaluations: int


@dataclass(frozen=True)
class Effort:
    """When the search ends."""

    tolerance: float
    max_evaluations: int

    def __post_init__(self) -> None:
        vars(self).update(
            tolerance=number("tolerance", self.tolerance, _TOLERANCE),
            max_evaluations=whole_number("max_evaluations", self.max_evaluations, 1),
        )


def compensate(
    crossbar: Crossbar,
    target: ArrayLike,
    g_min: ArrayLike,
    g_max: ArrayLike,
    *,
    tolerance: float = 1e-4,
    max_evaluations: int = 200,
    comm: object = None,
    options: Options | None = None,
) -> Compensation:
    """Find the conductances within bounds whose effective matrix is closest to `target`.

    The minimum is a local one. A search that does not converge gives a `CrossbarWarning`, and
    returns its best. Collective: each rank holds the whole array and takes a share of the work.

    Parameters
    ----------
    crossbar
        The wires and terminals, with `Linear` devices as the first guess.
    target : (m, n), siemens
    g_min, g_max : scalar or (m, n), siemens
        Equal bounds hold a cell fixed, such as one known to be stuck.
    tolerance
        Of the misfit, or of its scaled gradient, relative to the target's norm.
    max_evaluations
        Of the effective matrix, with or without its gradient.
    comm, options
        As for `Solver`.

    Returns
    -------
    Compensation
        Its `conductance`, (m, n) in siemens, is what to program.

    Examples
    --------
    >>> import petsc_mca as mca
    >>> target = [[1e-4, 2e-4], [3e-4, 4e-4]]
    >>> result = mca.compensate(mca.Crossbar(mca.Linear(target), 20, 20), target, 1e-6, 1e-3)
    >>> bool((result.conductance > target).all())
    True
    """
    ranks = communicator(comm)
    with together(ranks):
        if not (isinstance(crossbar, Crossbar) and isinstance(crossbar.device, Linear)):
            raise InputError("compensation needs a Crossbar of Linear devices")
        effort, shape = Effort(tolerance, max_evaluations), crossbar.shape
        wanted = _per_cell("target", target, shape, FINITE)
        low = _per_cell("g_min", g_min, shape, NON_NEGATIVE)
        high = _per_cell("g_max", g_max, shape, NON_NEGATIVE)
        if cell := first_true(low > high):
            raise InputError(f"g_min is above g_max in cell {list(cell)}: {low[cell]:g} S")
        if not wanted.any():
            raise InputError("target is 0 everywhere, so no misfit can be measured against it")
    check_same(ranks, shape=shape, tolerance=tolerance, max_evaluations=max_evaluations)
    result = fit(crossbar, wanted, low, high, effort, ranks, options, shown=True)
    if not result.converged:
        message = (
            f"compensation did not converge in {result.evaluations} evaluations; the misfit went "
            f"from {result.initial_misfit:.3g} to {result.misfit:.3g}"
        )
        warnings.warn(message, CrossbarWarning, stacklevel=2)
    return result


def fit(
    crossbar: Crossbar,
    target: Array,
    low: Array,
    high: Array,
    effort: Effort,
    comm: MPI.Comm,
    options: Options | None,
    shown: bool = False,
) -> Compensation:
    """Do the work of `compensate` on checked (m, n) arrays, without its warning. Collective."""
    with together(comm):
        assert isinstance(crossbar.device, Linear)
        start = np.clip(np.asarray(crossbar.device.conductance), low, high)
    if start.shape[0] > start.shape[1]:  # the reciprocal circuit has fewer inputs to drive
        flipped = _flip(target), _flip(low), _flip(high)
        result = fit(_reciprocal(crossbar, start), *flipped, effort, comm, options, shown)
        return replace(
            result,
            conductance=_flip(result.conductance),
            effective_conductance=_flip(result.effective_conductance),
        )
    with ExitStack() as stack:
        stack.enter_context(tuned_machine())
        with together(comm):
            if isinstance(options, Mapping | None):  # solves must be finer than the tolerance
                accuracy = np.clip(effort.tolerance / 100, 1e-12, 1e-6)
                options = {"mca_accuracy": accuracy, **(options or {})}
            first = replace(crossbar, device=Linear(start))
            solver = stack.enter_context(Solver(first, MPI.COMM_SELF, options))
            may_merge = leaves_solver_alone(ScopedOptions(options, ""))
        private = stack.enter_context(split(comm, comm.size)).comm  # merging sends messages
        bar = progress_bar(effort.max_evaluations, "evaluations", shown and comm.rank == 0)
        misfit = Misfit(solver, target, private, may_merge)
        return _Search(misfit, start, low, high, effort, stack.enter_context(bar).update).run()


class _Finished(Exception):
    """Ends SciPy's minimiser from within, which has no test like ours."""


class _Search:
    """Corrects each cell by its own error while that pays, then follows the exact gradient."""

    def __init__(
        self,
        misfit: Misfit,
        start: Array,
        low: Array,
        high: Array,
        effort: Effort,
        count: Callable[[], object],
    ) -> None:
        self._misfit, self._low, self._high, self._effort = misfit, low, high, effort
        self._comm, self._count = misfit.comm, count
        self._norm = self._comm.bcast(float(np.linalg.norm(misfit.target)))
        self._goal = effort.tolerance * self._norm
        self._best = misfit.at(start, with_gradient=False)
        self._converged = self._best.distance <= self._goal

    def run(self) -> Compensation:
        initial = self._best.distance
        self._correct_cells()
        while not self._finished():
            # A new start renews the scaling, which is what a stalled line search lacks.
            before = self._best.distance
            self._descend()
            if self._best.distance >= before:
                break
        return Compensation(
            self._best.conductance,
            self._best.effective,
            self._best.distance / self._norm,
            initial / self._norm,
            self._converged,
            self._misfit.evaluations,
        )

    def _finished(self) -> bool:
        return self._converged or self._misfit.evaluations >= self._effort.max_evaluations

    def _try(self, conductance: Array, with_gradient: bool) -> Trial:
        trial = self._misfit.at(np.clip(conductance, self._low, self._high), with_gradient)
        self._count()
        if trial.distance <= self._best.distance:
            self._best, self._converged = trial, trial.distance <= self._goal
        return trial

    def _correct_cells(self) -> None:
        while not self._finished():
            conductance, effective, distance, _ = self._best
            step = (self._misfit.target - effective) / self._misfit.leverage(conductance)
            if self._try(conductance + step, False).distance > _WORTHWHILE * distance:
                return

    def _descend(self) -> None:
        """Run L-BFGS-B, in variables that give the Gauss-Newton matrix a diagonal near 1."""
        from scipy import optimize

        start, unit = self._best.conductance, self._best.distance
        scale = self._misfit.leverage(start) / unit
        low, high = ((bound - start) * scale for bound in (self._low, self._high))

        def evaluate(flat: Array) -> tuple[float, Array]:
            x = flat.reshape(start.shape)
            trial = self._try(start + x / scale, with_gradient=True)
            assert trial.gradient is not None
            gradient = trial.gradient / (scale * unit**2)
            free_step = np.linalg.norm(np.clip(x - gradient, low, high) - x) * unit
            # Two evaluations of one point may differ in their last digits.
            if trial.distance <= self._best.distance * (1 + 1e-9):
                self._converged |= self._comm.bcast(bool(free_step <= self._goal))
            if self._finished():
                raise _Finished
            return 0.5 * (trial.distance / unit) ** 2, gradient.ravel()

        # One rank steers: on unlike processors, copies of the minimiser could part ways.
        with suppress(_Finished):
            if self._comm.rank > 0:
                while (asked := self._comm.bcast(None)) is not None:
                    evaluate(asked)
                return
            if (low == high).all():
                evaluate(self._comm.bcast(np.zeros(start.size)))
            optimize.minimize(
                lambda x: evaluate(self._comm.bcast(x)),
                np.zeros(start.size),
                jac=True,
                method="L-BFGS-B",
                bounds=optimize.Bounds(low.ravel(), high.ravel()),
                options={"ftol": 0.0, "gtol": 0.0},
            )
            self._comm.bcast(None)


def _per_cell(name: str, values: ArrayLike, shape: Shape, bounds: Bounds) -> Array:
    array = real_array(name, values)
    if array.shape not in ((), shape):
        raise InputError(f"{name} has shape {array.shape}; the crossbar has {shape}")
    bounds.check(name, array)
    return np.broadcast_to(array, shape)


def _flip(cells: Array) -> Array:
    """Mirror an array in the diagonal that swaps its left edge with its bottom edge."""
    return np.ascontiguousarray(cells[::-1, ::-1].T)


def _reciprocal(crossbar: Crossbar, conductance: Array) -> Crossbar:
    """Return the circuit seen from its outputs, whose effective matrix is the flipped one."""
    word, bit, shape = crossbar.r_word_line, crossbar.r_bit_line, crossbar.shape
    rows = slice(0, shape[0])
    return Crossbar(
        Linear(_flip(conductance)),
        r_word_line=bit if isinstance(bit, float) else _flip(bit_segments(bit, shape, rows)),
        r_bit_line=word if isinstance(word, float) else _flip(word_segments(word, shape, rows)),
        r_left=crossbar.r_bottom[::-1],
        r_right=crossbar.r_top[::-1],
        r_top=crossbar.r_right[::-1],
        r_bottom=crossbar.r_left[::-1],
    )
