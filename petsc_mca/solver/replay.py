"""The fields of a batch that was solved without keeping them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

from petsc_mca.checks import Array
from petsc_mca.circuit.sources import Edges
from petsc_mca.equations.fields import CELL_FIELDS


@dataclass(eq=False)
class Replay:
    """Solves the batch again when a field is first asked for, with no other rank's help."""

    make_solver: Callable[..., Any]  # from a communicator
    batch: Edges
    rows: slice
    _solution: Any = None

    def __call__(self, name: str) -> Array:
        if self._solution is None:
            with self.make_solver(comm=MPI.COMM_SELF) as solver:
                self._solution = solver.solve(*self.batch, fields=True)
        whole = getattr(self._solution, name)
        return whole[:, self.rows] if name in CELL_FIELDS else whole

    def __reduce__(self) -> tuple[Any, ...]:
        return Replay, (self.make_solver, self.batch, self.rows)
