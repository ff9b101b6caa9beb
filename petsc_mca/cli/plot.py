"""`petsc-mca plot`."""

from __future__ import annotations

import argparse
import os

from petsc_mca.cli.job import show


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("directory", metavar="DIR", help="a run that solve --save wrote")
    parser.add_argument(
        "--output", metavar="FILE", help=".png, .pdf or .svg (default DIR/overview.png)"
    )
    parser.add_argument(
        "--member", type=int, default=0, metavar="K", help="of a batch, counted from 0 (default 0)"
    )


def run(args: argparse.Namespace) -> None:
    from petsc_mca.plot.overview import plot_solution

    path = os.path.join(args.directory, "overview.png") if args.output is None else args.output
    plot_solution(args.directory, path, member=args.member)
    show(path)
