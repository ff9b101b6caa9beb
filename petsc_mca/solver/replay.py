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
    find_edges: Callable[[Edges], dict[str, Array]] | None = None  # which is far cheaper
    _solution: Any = None
    _edges: dict[str, Array] | None = None

    def __call__(self, name: str) -> Array:
        if self._solution is None and name not in CELL_FIELDS and self.find_edges:
            self._edges = self._edges or self.find_edges(self.batch)
            return self._edges[name]
        if self._solution is None:
            with self.make_solver(comm=MPI.COMM_SELF) as solver:
                self._solution = solver.solve(*self.batch, fields=True)
        whole = getattr(self._solution, name)
        return whole[:, self.rows] if name in CELL_FIELDS else whole

    def __reduce__(self) -> tuple[Any, ...]:
        return Replay, (self.make_solver, self.batch, self.rows, self.find_edges)
