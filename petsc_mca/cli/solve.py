"""`petsc-mca solve`."""

from __future__ import annotations

import argparse
import time

from mpi4py import MPI

from petsc_mca.cli.circuit import add_circuit_flags, add_source_flags, build_crossbar, build_sources
from petsc_mca.cli.job import show_table
from petsc_mca.cli.summary import describe_array, describe_solution
from petsc_mca.grid.collective import together
from petsc_mca.io.write import check_destination, write_array


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_circuit_flags(parser)
    add_source_flags(parser)
    group = parser.add_argument_group("results")
    group.add_argument(
        "--output",
        metavar="FILE",
        help="the output currents in amperes, one row for each input vector: .csv or .npy",
    )


def run(args: argparse.Namespace) -> None:
    from petsc_mca.solver.solver import Solver

    comm = MPI.COMM_WORLD
    with together(comm):
        if args.output is not None and comm.rank == 0:
            read = (args.resistance, args.conductance, args.state, args.inputs)
            check_destination(args.output, (".csv", ".npy"), sources=read)
        crossbar = build_crossbar(args)
        sources = build_sources(args, crossbar)

    started = time.perf_counter()
    with Solver(crossbar) as solver:
        solution = solver.solve(*sources)
        seconds = time.perf_counter() - started
        with together(comm):
            if args.output is not None and comm.rank == 0:
                write_array(args.output, solution.output_currents)
        # A batch keeps no fields, so its first member stands for it in the summary.
        example = solver.solve(*sources.member(0)) if sources.left.ndim == 2 else solution
    ranks = f"{comm.size} rank{'s' * (comm.size > 1)}"
    show_table(
        describe_array(crossbar, comm)
        | describe_solution(solution, example, comm)
        | {"time": f"{seconds:.3f} s on {ranks}"}
    )
