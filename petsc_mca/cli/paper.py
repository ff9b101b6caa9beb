"""`petsc-mca paper`."""

from __future__ import annotations

import argparse
import itertools
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from petsc_mca.checks import counted, whole_number
from petsc_mca.cli.job import is_first_rank, note, show
from petsc_mca.errors import InputError
from petsc_mca.progress import progress_bar
from petsc_mca.store.write import atomic_file, check_destination, writing

if TYPE_CHECKING:
    from petsc_mca.studies.paper import Run

_CAP, _FULL_CAP = 3000, 1_000_000
_FILES = _CSV, _RESIDUALS, _STEPS = "paper.csv", "paper-residuals.png", "paper-steps.png"
_HISTORY_SIZE = 128  # the size nearest to it has its residuals drawn
_SECONDS_BETWEEN_NOTES = 10.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--full", action="store_true", help=f"do not stop the slow solves at {_CAP} steps"
    )
    parser.add_argument(
        "--sizes",
        type=int,
        nargs="+",
        metavar="N",
        help="of the N x N arrays (default 16 32 64 128 256 512)",
    )
    parser.add_argument("--seed", type=int, default=0, help="of all that is random (default 0)")
    parser.add_argument(
        "--save",
        type=Path,
        default=Path("results"),
        metavar="DIR",
        help=f"the folder for {', '.join(_FILES)} (default results)",
    )


def run(args: argparse.Namespace) -> None:
    from mpi4py import MPI

    from petsc_mca.grid.collective import together
    from petsc_mca.studies.paper import METHODS, SIZES

    comm = MPI.COMM_WORLD
    sizes = sorted({whole_number("--sizes", size, 1) for size in args.sizes or SIZES})
    seed, cap = whole_number("--seed", args.seed, 0), _FULL_CAP if args.full else _CAP
    with together(comm):
        if comm.rank == 0:
            _check_folder(args.save)

    runs: list[Run] = []
    for number, (size, method) in enumerate(itertools.product(sizes, METHODS), 1):
        label = f"[{number}/{len(sizes) * len(METHODS)}] {size} x {size}, {method}"
        runs.append(done := _measure_with_progress(label, method, size, cap, comm, seed))
        note(f"{label}: {_steps(done)} steps, {_seconds(done)} s")
        with together(comm):
            if comm.rank == 0:  # after each solve, so that an interruption loses only one
                _write_csv(args.save / _CSV, runs, comm.size)

    show(_report(runs, comm.size))
    with together(comm):
        if comm.rank == 0:
            _draw(args.save, runs)


def _check_folder(folder: Path) -> None:
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    for name in _FILES:
        check_destination(folder / name)


def _measure_with_progress(
    label: str, method: str, size: int, cap: int, comm: Any, seed: int
) -> Run:
    from petsc_mca.studies.paper import measure

    if size <= _HISTORY_SIZE:  # a call to Python at each step would show in its time
        return measure(method, size, cap, comm, seed)
    line = {"bar_format": "{desc}: at step {n}{postfix}", "delay": _SECONDS_BETWEEN_NOTES}
    with progress_bar(None, "steps", is_first_rank(), logged=True, desc=label, **line) as bar:

        def report(step: int, residual: float) -> None:
            bar.set_postfix_str(f"relative residual {residual:.1e}", refresh=False)
            bar.update(step - bar.n)

        return measure(method, size, cap, comm, seed, report)


def _steps(run: Run) -> str:
    return f"{'' if run.converged else '>'}{run.steps}"


def _seconds(run: Run) -> str:
    return f"{'' if run.converged else '>'}{_rounded(run.seconds)}"


def _rounded(seconds: float) -> str:
    return f"{seconds:.0f}" if seconds >= 10 else f"{seconds:.2g}"


def _report(runs: list[Run], ranks: int) -> str:
    """Return both tables and their notes, which read as plain text and as Markdown."""
    parts = [
        "Steps of GMRES(20) to a true relative residual of 1e-6 (published):",
        _table(runs, _steps, lambda steps, _: str(steps)),
        f"Seconds for set-up and solve on {counted(ranks, 'rank')} (published):",
        _table(runs, _seconds, lambda _, seconds: _rounded(seconds)),
        "The paper's one proposed method stands beside both kronecker and exact.",
    ]
    if ranks > 1:
        parts.append("ILU is sequential, and ran on one rank.")
    if capped := [run.steps for run in runs if not run.converged]:
        advice = "; --full runs it to the end" if capped[0] == _CAP else ""
        parts.append(f"A solve marked > was capped at {capped[0]} steps, unconverged{advice}.")
    return "\n\n".join(parts)


def _table(runs: list[Run], ours: Callable[[Run], str], theirs: Callable[[int, float], str]) -> str:
    def cell(run: Run) -> str:
        return ours(run) + (f" ({theirs(*run.published)})" if run.published else "")

    rows = [["n", *dict.fromkeys(run.method for run in runs)]]
    for size, of_size in itertools.groupby(runs, lambda run: run.size):
        rows.append([str(size), *map(cell, of_size)])
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * (width - 1) + ":" for width in widths])
    return "\n".join(f"| {' | '.join(map(str.rjust, row, widths))} |" for row in rows)


def _write_csv(path: Path, runs: list[Run], ranks: int) -> None:
    lines = ["size,method,steps,seconds,converged,residual,ranks,published_steps,published_seconds"]
    for run in runs:
        ours = (run.steps, f"{run.seconds:.6g}", int(run.converged), f"{run.residual:.6g}")
        used = 1 if run.method == "ilu" else ranks
        cells = (run.size, run.method, *ours, used, *(run.published or ("", "")))
        lines.append(",".join(map(str, cells)))
    with atomic_file(path) as file:
        file.writelines(f"{line}\n".encode() for line in lines)


def _draw(folder: Path, runs: list[Run]) -> None:
    from petsc_mca.plot.figure import save_figure
    from petsc_mca.plot.paper import plot_histories, plot_steps

    size = min((run.size for run in runs), key=lambda size: abs(size - _HISTORY_SIZE))
    try:
        histories = plot_histories([run for run in runs if run.size == size])
    except InputError as error:  # no Matplotlib, as on many clusters: the tables still stand
        note(f"wrote {folder / _CSV}\npetsc-mca: warning: no figures were drawn: {error}")
        return
    save_figure(histories, folder / _RESIDUALS)
    save_figure(plot_steps(runs), folder / _STEPS)
    note(f"wrote {', '.join(str(folder / name) for name in _FILES)}")
