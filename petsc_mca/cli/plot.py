"""`petsc-mca plot`."""

from __future__ import annotations

import argparse
import os

from petsc_mca.cli.job import on_first_rank, show
from petsc_mca.cli.table import Sweeps, add_table_flags, check_table_flags
from petsc_mca.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("directory", nargs="?", metavar="DIR", help="a run that solve --save wrote")
    parser.add_argument(
        "--output",
        metavar="FILE",
        help=".png, .pdf or .svg (default DIR/overview.png, or curves.png for --table)",
    )
    parser.add_argument(
        "--member", type=int, default=0, metavar="K", help="of a batch, counted from 0 (default 0)"
    )
    add_table_flags(parser)


def run(args: argparse.Namespace) -> None:
    check_table_flags(args)
    if (args.directory is None) == (args.table is None):
        raise InputError("give either DIR, a saved run, or --table FILE, a measured sweep")
    if args.table is not None:
        on_first_rank(_draw_sweeps, args)
        return
    from petsc_mca.plot.overview import plot_solution

    path = os.path.join(args.directory, "overview.png") if args.output is None else args.output
    plot_solution(args.directory, path, member=args.member)
    show(path)


def _draw_sweeps(args: argparse.Namespace) -> None:
    from petsc_mca.plot.curves import plot_curves
    from petsc_mca.plot.figure import check_picture, save_figure

    path = "curves.png" if args.output is None else args.output
    check_picture(path)
    sweeps = Sweeps(args)
    save_figure(plot_curves(sweeps.fit, sweeps.table()), path)
    sweeps.note()
    show(path)
