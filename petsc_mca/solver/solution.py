"""What a solve returns."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from mpi4py import MPI

from petsc_mca.checks import Array
from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.circuit.sources import Edges
from petsc_mca.equations.fields import CELL_FIELDS, State
from petsc_mca.errors import InputError
from petsc_mca.grid.slab import Slab
from petsc_mca.solver.copying import Portable
from petsc_mca.solver.replay import Replay


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Portable):
    """The steady state of a crossbar, in volts and amperes. It outlives its solver.

    In a batch, every array has a leading axis of length p, and the counts are totals.
    Under MPI, the currents on the edges are whole on every rank, and the fields of shape (m, n)
    hold this rank's `rows`. A field is computed when first read, which one rank may do alone.

    Attributes
    ----------
    crossbar
        The circuit that was solved.
    sources
        Its source voltages, as `left`, `right`, `top` and `bottom`.
    rows
        The range of rows in this rank's fields.
    newton_iterations, linear_iterations
        Steps of SNES and of KSP.
    residual_norm
        The 2-norm of the currents that Kirchhoff's law leaves over; in a batch, the largest.
    residual_history
        That norm at the start and after each linear step; in a batch, of the last solve.
    options
        The PETSc options that were set, in code or on the command line.
    accuracy
        Each output current is within this share of the largest: 1e-6, or ``-mca_accuracy``.
        None if a SNES or KSP tolerance of yours has replaced that promise.

    Examples
    --------
    >>> import petsc_mca as mca
    >>> solution = mca.solve(mca.Crossbar(mca.Linear([[1e-3]]), 500, 500), left=1.0)
    >>> solution.output_currents, solution.word_line_voltages, solution.device_voltages
    (array([0.0005]), array([[0.75]]), array([[0.5]]))
    """

    crossbar: Crossbar
    sources: Edges
    rows: range
    newton_iterations: int
    linear_iterations: int
    residual_norm: float
    residual_history: Array
    _comm: MPI.Comm
    _compute: Callable[[str], Array]
    _known: dict[str, Array] = field(default_factory=dict)
    _states: Sequence[State] = ()
    options: Mapping[str, str] = field(default_factory=dict)
    accuracy: float | None = 1e-6

    _SHARED_BY_COPIES = ("_comm", "_compute", "_states", "_files")

    @property
    def output_currents(self) -> Array:
        """(n,): the current that leaves each bit line at the bottom."""
        return self._get("output_currents")

    @property
    def top_currents(self) -> Array:
        """(n,): the current that enters each bit line at the top."""
        return self._get("top_currents")

    @property
    def left_currents(self) -> Array:
        """(m,): the current that enters each word line at the left."""
        return self._get("left_currents")

    @property
    def right_currents(self) -> Array:
        """(m,): the current that leaves each word line at the right."""
        return self._get("right_currents")

    @property
    def word_line_voltages(self) -> Array:
        """(rows, n); NaN on a line that is connected to no source."""
        return self._get("word_line_voltages")

    @property
    def bit_line_voltages(self) -> Array:
        """(rows, n); NaN on a line that is connected to no source."""
        return self._get("bit_line_voltages")

    @property
    def device_voltages(self) -> Array:
        """(rows, n): word line less bit line, with the digits that subtracting them would lose."""
        return self._get("device_voltages")

    @property
    def device_currents(self) -> Array:
        """(rows, n): from word line to bit line."""
        return self._get("device_currents")

    @property
    def word_line_currents(self) -> Array:
        """(rows, n): the current that enters each word-line node from the left."""
        return self._get("word_line_currents")

    @property
    def bit_line_currents(self) -> Array:
        """(rows, n): the current that leaves each bit-line node downward."""
        return self._get("bit_line_currents")

    def gather(self) -> Solution:
        """Return this solution with all rows on every rank. Collective."""
        if self._comm.size == 1:
            return self
        slab = Slab.even(self._comm, *self.crossbar.shape)
        whole = {name: gather_rows(slab, self._get(name, keep=False)) for name in CELL_FIELDS}
        return replace(self, rows=range(slab.m), _comm=MPI.COMM_SELF, _known=self._known | whole)

    def __repr__(self) -> str:
        return (
            f"<Solution of a {self.crossbar.shape[0]} x {self.crossbar.shape[1]} crossbar: "
            f"{self.newton_iterations} Newton and {self.linear_iterations} linear steps"
            f"{'' if self.accuracy else ', to a tolerance of yours'}>"
        )

    def _portable(self) -> tuple[type, dict[str, Any]]:
        arguments = {f.name: getattr(self, f.name) for f in fields(Solution)} | {"_states": ()}
        if not isinstance(self._compute, Replay):
            known = self._known | {name: self._get(name, keep=False) for name in CELL_FIELDS}
            arguments |= {"_known": known, "_compute": known.__getitem__}
        return Solution, arguments

    def _get(self, name: str, keep: bool = True) -> Array:
        values = self._known[name] if name in self._known else self._compute(name)
        if keep:
            self._known[name] = values
        return values


def promised_by(options: Mapping[str, str], crossbar: Crossbar) -> float | None:
    """Return the `accuracy` that these options give, where the solves are not at hand."""
    names = ["snes_rtol", "snes_atol", "snes_stol"]
    if getattr(crossbar.device, "linear", False):
        names += ["ksp_rtol", "ksp_atol"]
    return None if options.keys() & names else float(options.get("mca_accuracy", 1e-6))


def check_solution(solution: object) -> Solution:
    """Return `solution` if it is one."""
    if not isinstance(solution, Solution):
        raise InputError(
            f"solution must be what solve or load returns, not a {type(solution).__name__}"
        )
    return solution


def gather_rows(slab: Slab, part: Array) -> Array:
    """Join the ranks' (..., rows, n) into (..., m, n). Collective."""
    return np.ascontiguousarray(np.moveaxis(slab.whole(np.moveaxis(part, -2, 0)), 0, -2))
