"""Opening a saved run."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.devices.parameters import LazyArray
from petsc_mca.errors import InputError
from petsc_mca.grid.collective import communicator, together
from petsc_mca.grid.slab import Slab
from petsc_mca.io.record import IDEAL_OUTPUTS, read_record, reading_run, rebuild_circuit
from petsc_mca.io.stored import StoredArray
from petsc_mca.io.write import PathLike, as_path
from petsc_mca.solver.fields import CELL_FIELDS, EDGE_FIELDS
from petsc_mca.solver.solution import Solution
from petsc_mca.studies.ideal import ideal_outputs


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LoadedSolution(Solution):
    """A `Solution` whose fields come from files."""

    _stored: dict[str, StoredArray]


def load(directory: PathLike, comm: object = None) -> Solution:
    """Return the run that `save` or ``--save`` wrote, on any number of ranks. Collective.

    Each rank reads its own rows of a field when it first uses it. `comm` is the world if None.
    """
    ranks = communicator(comm)
    with together(ranks):
        folder = as_path(directory)
        record = read_record(folder)
        with reading_run(folder):
            solution = _open(folder, record, Slab.even(ranks, *record["circuit"]["shape"]))
    first = ranks.bcast(record)
    with together(ranks):
        if not first == record == read_record(folder):
            raise InputError(f"{folder} was replaced while it was being opened; try again")
    return solution


def field_rows(solution: Solution, name: str, rows: slice, member: int) -> Array:
    """Return some of this rank's rows of one member's field; of a loaded run, read no more."""
    if isinstance(solution, LoadedSolution):
        return solution._stored[name].rows(rows, member)
    field, first = getattr(solution, name), solution.rows.start
    return (field[member] if field.ndim == 3 else field)[rows.start - first : rows.stop - first]


def ideal_outputs_of(solution: Solution) -> Array:
    """Return the ideal product; a loaded run, which may lack its model, stores it. Collective."""
    if isinstance(solution, LoadedSolution):
        return solution._known[IDEAL_OUTPUTS]
    return ideal_outputs(solution.crossbar, solution.sources, solution.rows, solution._comm)


def _open(folder: Path, record: dict[str, Any], slab: Slab) -> Solution:
    def stored(file: str, shape: tuple[int, ...] | None = None) -> StoredArray:
        if file not in record["files"]:
            raise ValueError(f"{file} is not in its list of files")
        array = StoredArray(folder / file)
        if shape not in (None, array.shape):
            raise ValueError(f"{file} has shape {array.shape}, and should have {shape}")
        return array

    def parameter(file: str) -> Array | LazyArray:
        array, cells = stored(file), (slab.m, slab.n)
        return LazyArray(cells, array.rows) if array.shape == cells else array.whole()

    crossbar, sources = rebuild_circuit(record["circuit"], parameter)
    batch = sources.left.shape[:-1]
    fields = {name: stored(f"{name}.npy", (*batch, *crossbar.shape)) for name in CELL_FIELDS}
    edges = zip((*EDGE_FIELDS, IDEAL_OUTPUTS), (*sources, sources.bottom), strict=True)

    def own_rows(name: str) -> Array:
        if not batch:
            return fields[name].rows(slab.own)
        return np.stack([fields[name].rows(slab.own, member) for member in range(*batch)])

    convergence = record["convergence"]
    return LoadedSolution(
        crossbar=crossbar,
        sources=sources,
        rows=slab.rows,
        newton_iterations=int(convergence["newton_iterations"]),
        linear_iterations=int(convergence["linear_iterations"]),
        residual_norm=float(convergence["residual_norm"]),
        residual_history=np.array([float(norm) for norm in convergence["residual_history"]]),
        options=dict(record["options"]),
        _comm=slab.comm,
        _compute=own_rows,
        _known={name: stored(f"{name}.npy", edge.shape).whole() for name, edge in edges},
        _stored=fields,
    )
