"""Opening a saved run."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.devices.parameters import LazyArray
from petsc_mca.equations.fields import CELL_FIELDS, EDGE_FIELDS
from petsc_mca.errors import InputError
from petsc_mca.grid.collective import communicator, together
from petsc_mca.grid.slab import Slab
from petsc_mca.solver.ideal import ideal_outputs
from petsc_mca.solver.solution import Solution, promised_by
from petsc_mca.store.network_files import forget_names
from petsc_mca.store.npy import NpyFile
from petsc_mca.store.run_json import IDEAL_OUTPUTS, read_run_json, reading_run, rebuild_circuit
from petsc_mca.store.write import PathLike, as_path


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LoadedSolution(Solution):
    """A `Solution` whose fields come from files."""

    _files: dict[str, NpyFile]


def load(directory: PathLike, comm: object = None) -> Solution:
    """Return the run that `save` or ``--save`` wrote, on any number of ranks. Collective.

    Each rank reads its own rows of a field when it first uses it. `comm` is the world if None.

    Returns
    -------
    Solution
        With the `crossbar` and the `sources` that were solved.

    Examples
    --------
    >>> import petsc_mca as mca
    >>> mca.save(mca.solve(*mca.gallery.make("typical", (4, 3))), "run1")
    >>> mca.load("run1").crossbar.shape
    (4, 3)
    """
    ranks = communicator(comm)
    with together(ranks):
        folder = as_path(directory)
        forget_names(folder)
        run = read_run_json(folder)
        with reading_run(folder):
            solution = _open(folder, run, Slab.even(ranks, *run["circuit"]["shape"]))
    first = ranks.bcast(run)
    with together(ranks):
        if not first == run == read_run_json(folder):
            raise InputError(f"{folder} was replaced while it was being opened; try again")
    return solution


def field_rows(solution: Solution, name: str, rows: slice, member: int) -> Array:
    """Return some of this rank's rows of one member's field; of a loaded run, read no more."""
    if isinstance(solution, LoadedSolution):
        return solution._files[name].rows(rows, member)
    field, first = getattr(solution, name), solution.rows.start
    return (field[member] if field.ndim == 3 else field)[rows.start - first : rows.stop - first]


def ideal_outputs_of(solution: Solution) -> Array:
    """Return the ideal product; a loaded run, which may lack its model, stores it. Collective."""
    if IDEAL_OUTPUTS in solution._known:
        return solution._known[IDEAL_OUTPUTS]
    return ideal_outputs(solution.crossbar, solution.sources, solution.rows, solution._comm)


def _open(folder: Path, run: dict[str, Any], slab: Slab) -> Solution:
    def array_in(file: str, shape: tuple[int, ...] | None = None) -> NpyFile:
        if file not in run["files"]:
            raise ValueError(f"{file} is not in its list of files")
        array = NpyFile(folder / file)
        if shape not in (None, array.shape):
            raise ValueError(f"{file} has shape {array.shape}, and should have {shape}")
        return array

    def parameter(file: str) -> Array | LazyArray:
        array, cells = array_in(file), (slab.m, slab.n)
        return LazyArray(cells, array.rows) if array.shape == cells else array.whole()

    crossbar, sources = rebuild_circuit(run["circuit"], parameter)
    batch = sources.left.shape[:-1]
    fields = {name: array_in(f"{name}.npy", (*batch, *crossbar.shape)) for name in CELL_FIELDS}
    edges = zip((*EDGE_FIELDS, IDEAL_OUTPUTS), (*sources, sources.bottom), strict=True)

    def own_rows(name: str) -> Array:
        if not batch:
            return fields[name].rows(slab.own)
        return np.stack([fields[name].rows(slab.own, member) for member in range(*batch)])

    convergence = run["convergence"]
    return LoadedSolution(
        crossbar=crossbar,
        sources=sources,
        rows=slab.rows,
        newton_iterations=int(convergence["newton_iterations"]),
        linear_iterations=int(convergence["linear_iterations"]),
        residual_norm=float(convergence["residual_norm"]),
        residual_history=np.array([float(norm) for norm in convergence["residual_history"]]),
        options=dict(run["options"]),
        accuracy=convergence.get("accuracy", promised_by(run["options"], crossbar)),
        _comm=slab.comm,
        _compute=own_rows,
        _known={name: array_in(f"{name}.npy", edge.shape).whole() for name, edge in edges},
        _files=fields,
    )
