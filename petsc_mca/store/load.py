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
from petsc_mca.solver.gate_driven import GateDriven, GateSolution
from petsc_mca.solver.ideal import ideal_gated_outputs, ideal_outputs
from petsc_mca.solver.solution import Solution, promised_by
from petsc_mca.store.network_files import forget_names
from petsc_mca.store.npy import RunArray
from petsc_mca.store.results import Result, field_shapes
from petsc_mca.store.run_json import IDEAL_OUTPUTS, read_run_json, reading_run, rebuild_circuit
from petsc_mca.store.write import PathLike, as_path


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LoadedSolution(Solution):
    """A `Solution` whose fields come from files."""

    _files: dict[str, RunArray]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LoadedGateSolution(GateSolution):
    """Likewise."""

    _files: dict[str, RunArray]
    _known: dict[str, Array]

    def _get(self, name: str, keep: bool = True) -> Array:
        values = self._known[name] if name in self._known else self._files[name].whole()
        if keep:
            self._known[name] = values
        return values

    def __getstate__(self) -> dict[str, Any]:
        known = self._known | {name: self._get(name, keep=False) for name in self._files}
        return super().__getstate__() | {"_files": {}, "_known": known}


def load(directory: PathLike, comm: object = None) -> Any:
    """Return the run that `save` or ``--save`` wrote, on any number of ranks. Collective.

    Each rank reads its own rows of a field when it first uses it, or of a gate-driven array the
    whole field. `comm` is the world if None.

    Returns
    -------
    Solution
        With the `crossbar` and the `sources` that were solved. A gate-driven array's run is like
        the result of its `solve`.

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


def field_rows(solution: Result, name: str, rows: slice, member: int) -> Array:
    """Return some of this rank's rows of one member's field; of a loaded run, read no more."""
    if isinstance(solution, LoadedSolution | LoadedGateSolution) and solution._files:
        return solution._files[name].rows(rows, member)
    field = getattr(solution, name)
    first = solution.rows.start if isinstance(solution, Solution) else 0
    return (field[member] if field.ndim == 3 else field)[rows.start - first : rows.stop - first]


def ideal_outputs_of(solution: Result) -> Array:
    """Return the ideal product; a loaded run, which may lack its model, stores it. Collective."""
    if (known := getattr(solution, "_known", {}).get(IDEAL_OUTPUTS)) is not None:
        return known
    if isinstance(solution, GateSolution):
        with together(solution._comm):
            return ideal_gated_outputs(solution.array, solution._inputs)
    return ideal_outputs(solution.crossbar, solution.sources, solution.rows, solution._comm)


def _open(folder: Path, run: dict[str, Any], slab: Slab) -> Result:
    def array_in(file: str, shape: tuple[int, ...] | None = None) -> RunArray:
        if file not in run["files"]:
            raise ValueError(f"{file} is not in its list of files")
        array = RunArray(folder / file)
        if shape not in (None, array.shape):
            raise ValueError(f"{file} has shape {array.shape}, and should have {shape}")
        return array

    def parameter(file: str) -> Array | LazyArray:
        array, cells = array_in(file), (slab.m, slab.n)
        return LazyArray(cells, array.rows) if array.shape == cells else array.whole()

    crossbar, sources = rebuild_circuit(run["circuit"], parameter)
    batch, (cells, edges) = sources[0].shape[:-1], field_shapes(crossbar.shape, sources)
    fields = {name: array_in(f"{name}.npy", shape) for name, shape in cells.items()}
    known = {name: array_in(f"{name}.npy", shape).whole() for name, shape in edges.items()}

    def own_rows(name: str) -> Array:
        if not batch:
            return fields[name].rows(slab.own)
        return np.stack([fields[name].rows(slab.own, member) for member in range(*batch)])

    convergence = run["convergence"]
    if isinstance(crossbar, GateDriven):
        gates, voltage, bottom = sources
        found = known["output_currents"], int(convergence["newton_iterations"])
        return LoadedGateSolution(
            crossbar, gates, voltage, *found, bottom, slab.comm, _files=fields, _known=known
        )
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
        _known=known,
        _files=fields,
    )
