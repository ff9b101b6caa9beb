"""The circuit's linear system, for other programs: PETSc binary and Matrix Market."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.circuit.sources import Edges
from petsc_mca.equations.wiring import has_ideal_wires
from petsc_mca.errors import InputError
from petsc_mca.grid.collective import together
from petsc_mca.solver.gate_driven import GateSolution
from petsc_mca.solver.solution import Solution, check_solution
from petsc_mca.store.draft import in_turn, joint_draft
from petsc_mca.store.nodal import LAYERS, NodalSystem
from petsc_mca.store.write import PathLike, as_path, atomic_file, check_destination, writing

SUFFIXES = (".petsc", ".bin", ".dat", ".mtx")

_MAT_CLASS_ID, _VEC_CLASS_ID = 1211216, 1211214  # with which PETSc's binary objects begin

# A file is its sections in order, and a section is each rank's bytes in order.
Sections = Iterator[Iterable[bytes]]


def export_system(
    solution: Solution, matrix: PathLike | None = None, rhs: PathLike | None = None
) -> None:
    """Write the Jacobian (S) and right-hand side (A) whose solution is the node voltages (V).

    The order is all word-line nodes and then all bit-line nodes, each row by row, on any number
    of ranks. Nonlinear devices are linearised at `solution`. Collective.

    Parameters
    ----------
    solution
        For a batch of linear solves, `rhs` gets one vector for each member.
    matrix, rhs
        Names that end in .mtx for Matrix Market, or in .petsc, .bin or .dat for PETSc binary.

    Examples
    --------
    >>> import petsc_mca as mca
    >>> from scipy.io import mmread
    >>> mca.export_system(mca.solve(*mca.gallery.make("typical", (4, 3))), "J.mtx", "b.mtx")
    >>> mmread("J.mtx").shape, mmread("b.mtx").shape
    ((24, 24), (24, 1))
    """
    if isinstance(solution, GateSolution):
        raise InputError("a gate-driven array has no matrix to export")
    comm = check_solution(solution)._comm
    with together(comm):
        check_exportable(solution.crossbar, solution.sources)
        paths = [as_path(path) for path in (matrix, rhs) if path is not None]
        places = set(map(os.path.realpath, paths)) if comm.rank == 0 else paths
        if not paths or len(places) < len(paths):
            raise InputError("name a file for the matrix, another for the rhs, or both")
        for path in paths if comm.rank == 0 else ():
            check_destination(path, SUFFIXES)
    system = NodalSystem(solution)
    for target, as_text, as_binary in (
        (matrix, _market_matrix, _petsc_matrix),
        (rhs, _market_rhs, _petsc_rhs),
    ):
        if target is not None:
            is_text = Path(target).suffix.lower() == ".mtx"
            _write_in_turn(comm, target, (as_text if is_text else as_binary)(system))


def check_exportable(crossbar: Crossbar, sources: Edges) -> None:
    """Refuse a circuit that has no one matrix."""
    if has_ideal_wires(crossbar):
        raise InputError(
            "wires of 0 ohm have no matrix to export, as their conductance is infinite; "
            "give both layers some resistance"
        )
    if sources.left.ndim == 2 and not getattr(crossbar.device, "linear", False):
        raise InputError(
            "nonlinear devices have another matrix for each input vector; export one at a time"
        )


def _write_in_turn(comm: MPI.Comm, path: PathLike, sections: Sections) -> None:
    @contextmanager
    def drafting() -> Iterator[Path]:
        with atomic_file(path) as file:
            yield Path(file.name)

    def append(section: Iterable[bytes]) -> None:
        with draft.open("ab") as file:
            file.writelines(section)

    with joint_draft(comm, path, drafting) as draft:
        for section in sections:
            in_turn(comm, path, partial(append, section))
        with together(comm), writing(path), draft.open("ab") as file:
            os.fsync(file.fileno())  # the first rank's would not reach other nodes' caches


def _once(system: NodalSystem, content: bytes) -> list[bytes]:
    return [content] if system.slab.comm.rank == 0 else []


def _market_matrix(system: NodalSystem) -> Sections:
    m, n, size = system.slab.m, system.slab.n, system.size
    header = (
        "%%MatrixMarket matrix coordinate real general\n"
        f"% A crossbar's Jacobian in siemens: -pc_mca_rows {m} -pc_mca_columns {n}\n"
        f"{size} {size} {system.entries}\n"
    )
    yield _once(system, header.encode())
    for layer in LAYERS:
        yield (
            _lines(
                "{} {} {!r}\n", rows.nodes.repeat(rows.lengths) + 1, rows.columns + 1, rows.values
            )
            for rows in system.matrix_rows(layer)
        )


def _market_rhs(system: NodalSystem) -> Sections:
    header = f"%%MatrixMarket matrix array real general\n{system.size} {len(system.members)}\n"
    yield _once(system, header.encode())
    for sources in system.members:
        for layer in LAYERS:
            yield (_lines("{!r}\n", block.ravel()) for block in system.rhs_rows(layer, sources))


def _lines(pattern: str, *columns: Any) -> bytes:
    return "".join(map(pattern.format, *(column.tolist() for column in columns))).encode()


def _petsc_matrix(system: NodalSystem) -> Sections:
    index = _index_type(system.entries)
    header = [_MAT_CLASS_ID, system.size, system.size, system.entries]
    yield _once(system, np.array(header, index).tobytes())
    for part, dtype in (("lengths", index), ("columns", index), ("values", ">f8")):
        for layer in LAYERS:
            yield (getattr(r, part).astype(dtype).tobytes() for r in system.matrix_rows(layer))


def _petsc_rhs(system: NodalSystem) -> Sections:
    header = np.array([_VEC_CLASS_ID, system.size], _index_type(system.size)).tobytes()
    for sources in system.members:
        yield _once(system, header)
        for layer in LAYERS:
            yield (block.astype(">f8").tobytes() for block in system.rhs_rows(layer, sources))


def _index_type(largest: int) -> np.dtype[Any]:
    """PETSc reads big-endian integers of the width that it was built with."""
    from petsc_mca.runtime.petsc import PETSc

    if largest > np.iinfo(PETSc.IntType).max:
        raise InputError(f"{largest:,} entries are too many for this PETSc's files; use .mtx")
    return np.dtype(PETSc.IntType).newbyteorder(">")
