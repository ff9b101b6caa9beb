"""`petsc-mca solve`."""

from __future__ import annotations

import argparse
import os
import time
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.circuit.sources import Edges
from petsc_mca.cli.circuit import (
    add_circuit_flags,
    add_source_flags,
    build_crossbar,
    build_sources,
    input_files,
)
from petsc_mca.cli.gates import add_gate_flags, build_gate_driven, check_gate_flags
from petsc_mca.cli.job import show_table
from petsc_mca.cli.summary import describe_array, describe_currents, describe_solution, time_since
from petsc_mca.cli.table import Sweeps
from petsc_mca.errors import InputError
from petsc_mca.grid.collective import together
from petsc_mca.solver.gate_driven import GateDriven
from petsc_mca.solver.ideal import edge_currents
from petsc_mca.store.export import SUFFIXES, check_exportable, export_system
from petsc_mca.store.write import check_destination, check_suffix, write_array

_FILE_FLAGS = {"output": (".csv", ".npy"), "export_matrix": SUFFIXES, "export_rhs": SUFFIXES}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_circuit_flags(parser)
    add_source_flags(parser)
    add_gate_flags(parser)
    group = parser.add_argument_group("results")
    group.add_argument(
        "--output",
        metavar="FILE",
        help="the output currents in amperes, one row for each input vector: .csv or .npy",
    )
    group.add_argument(
        "--output-edge",
        choices=Edges._fields,
        default="bottom",
        help="where those currents are: left for a transposed read with --bottom (default bottom)",
    )
    group.add_argument("--save", metavar="DIR", help="every field as .npy, and run.json")
    group.add_argument(
        "--export-matrix",
        metavar="FILE",
        help="the Jacobian: .mtx for Matrix Market; .petsc, .bin or .dat for PETSc binary",
    )
    group.add_argument("--export-rhs", metavar="FILE", help="its right-hand side, likewise")


def run(args: argparse.Namespace) -> None:
    comm, sweeps = MPI.COMM_WORLD, Sweeps(args)
    with together(comm):
        check_gate_flags(args)
        if comm.rank == 0:
            _check_files(args)
        crossbar = build_crossbar(args, sweeps)
    solve = _solve_crossbar if args.gates is None else _solve_gate_driven
    solve(args, crossbar, sweeps, comm)


def _solve_gate_driven(
    args: argparse.Namespace, crossbar: Crossbar, sweeps: Sweeps, comm: MPI.Comm
) -> None:
    with together(comm):
        array, inputs = build_gate_driven(args, crossbar, GateDriven)
    _check_results(args, array, inputs, comm)
    started = time.perf_counter()
    solution = array.solve(*inputs)
    results = {
        "gate patterns": f"{len(np.atleast_2d(inputs.gates)):,}, at {inputs.voltage[0]:g} V",
        "Newton steps": str(solution.newton_iterations),
        "output currents": describe_currents(solution.output_currents),
        "time": time_since(started, comm),
    }
    summary = describe_array(array, comm) | sweeps.describe() | results
    _write_results(args, solution, comm)
    show_table(summary)


def _solve_crossbar(
    args: argparse.Namespace, crossbar: Crossbar, sweeps: Sweeps, comm: MPI.Comm
) -> None:
    from petsc_mca.solver.solver import Solver

    with together(comm):
        sources = build_sources(args, crossbar)
    _check_results(args, crossbar, sources, comm)

    started = time.perf_counter()
    with Solver(crossbar) as solver:
        solution = solver.solve(*sources, fields=args.save is not None)
        taken = time_since(started, comm)
        # A batch need keep no fields, so its first member stands for it in the summary.
        example = solver.solve(*sources.member(0)) if sources.left.ndim == 2 else solution
    summary = (
        describe_array(crossbar, comm)
        | sweeps.describe()
        | describe_solution(solution, example, args.output_edge, comm)
        | {"time": taken}
    )
    _write_results(args, solution, comm)
    show_table(summary)


def _files(args: argparse.Namespace) -> dict[str, str]:
    return {flag: getattr(args, flag) for flag in _FILE_FLAGS if getattr(args, flag) is not None}


def _exports(args: argparse.Namespace) -> bool:
    return args.export_matrix is not None or args.export_rhs is not None


def _check_files(args: argparse.Namespace) -> None:
    """Refuse, before anything is read, a file that could not be written."""
    read = input_files(args, *_FILE_FLAGS, "save", "output_edge")
    for flag, path in _files(args).items():
        is_in_run = args.save and Path(args.save).resolve() == Path(path).resolve().parent
        if is_in_run and not os.path.exists(args.save):  # its folder is yet to be made
            check_suffix(path, _FILE_FLAGS[flag])
        else:
            check_destination(path, _FILE_FLAGS[flag], sources=read)


def _check_results(args: argparse.Namespace, crossbar: Any, sources: Any, comm: MPI.Comm) -> None:
    """Refuse, before the solve, the results that this circuit could not give. Collective."""
    paths: list[str | Path] = [*_files(args).values()]
    if args.save is not None:
        from petsc_mca.store.save import check_run_destination

        paths += [args.save, *check_run_destination(args.save, crossbar, sources, comm)]
    with together(comm):
        # On NFS, another node would remember that these names did not exist.
        places = list(map(os.path.realpath, paths)) if comm.rank == 0 else []
        for path, place in zip(paths, places, strict=False):
            if places.count(place) > 1:
                raise InputError(f"{path} would be written twice; give each result its own name")
        edge = args.output_edge
        if edge != "bottom" and np.isinf(getattr(crossbar, f"r_{edge}")).all():
            raise InputError(
                f"the {edge} edge is open, so no current flows there; connect it with --r-{edge} 0"
            )
        if _exports(args):
            check_exportable(crossbar, sources)
    if args.save is not None and sources[0].ndim == 2:
        copies = 1 if args.gates is None else 2 * comm.size  # each rank has all of those fields
        _check_batch_fits(len(sources[0]), copies * sources[0].size * crossbar.shape[1], comm)


def _check_batch_fits(members: int, cells: int, comm: MPI.Comm) -> None:
    from petsc_mca.runtime.memory import check_memory

    check_memory(
        comm,
        32 * cells // comm.size,  # the two layers' voltages, and one field twice as it is stacked
        f"--save keeps the fields of all {members} input vectors, which",
        "save fewer at a time, or use --output for the currents alone",
    )


def _write_results(args: argparse.Namespace, solution: Any, comm: MPI.Comm) -> None:
    if args.save is not None:
        from petsc_mca.store.save import save

        save(solution, args.save)
    with together(comm):
        if args.output is not None and comm.rank == 0:
            write_array(args.output, edge_currents(solution, args.output_edge))
    if _exports(args):
        export_system(solution, args.export_matrix, args.export_rhs)
