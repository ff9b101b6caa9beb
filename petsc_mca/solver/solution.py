"""What a solve returns."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from mpi4py import MPI

from petsc_mca.checks import Array
from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.circuit.sources import Edges
from petsc_mca.equations.fields import CELL_FIELDS, State
from petsc_mca.errors import InputError
from petsc_mca.grid.slab import Slab


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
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
            f"{self.newton_iterations} Newton and {self.linear_iterations} linear steps>"
        )

    def _get(self, name: str, keep: bool = True) -> Array:
        values = self._known[name] if name in self._known else self._compute(name)
        if keep:
            self._known[name] = values
        return values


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
