"""Output from one rank of a job, without starting MPI for a command that runs alone."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from contextlib import nullcontext

from petsc_mca.runtime.environment import launched_tasks

_LAUNCHER_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "PMI_RANK", "PMIX_RANK")


def is_launched() -> bool:
    """Tell whether mpiexec or srun started this process."""
    return launched_tasks() > 1 or any(name in os.environ for name in _LAUNCHER_VARIABLES)


def warn_of_plain_srun() -> None:
    """Open MPI 4 would abort as it starts. This is no refusal, as other MPIs ask Slurm itself."""
    is_plain = is_launched() and not any(name in os.environ for name in _LAUNCHER_VARIABLES)
    if is_plain and os.environ.get("SLURM_PROCID") == "0":
        print(
            f"petsc-mca: warning: srun started {launched_tasks()} tasks without connecting them "
            "for MPI. If the job fails, use srun --mpi=pmix; `srun --mpi=list` shows the choices.",
            file=sys.stderr,
            flush=True,
        )


def is_first_rank() -> bool:
    if not is_launched() and "mpi4py.MPI" not in sys.modules:
        return True
    from mpi4py import MPI

    return not hasattr(MPI, "COMM_WORLD") or MPI.COMM_WORLD.rank == 0  # it may warn as it loads


def on_first_rank(work: Callable[..., None], *arguments: object) -> None:
    """Do `work` once. If it fails, all ranks do."""
    if is_launched():
        from petsc_mca.grid.collective import communicator, together
    with together(communicator(None)) if is_launched() else nullcontext():
        if is_first_rank():
            work(*arguments)


def show(text: str) -> None:
    """Print a result, once."""
    if is_first_rank():
        print(text, flush=True)


def note(text: str) -> None:
    """Print progress or a complaint, once."""
    if is_first_rank():
        print(text, file=sys.stderr, flush=True)


def show_table(rows: dict[str, str]) -> None:
    """Print labelled values in two columns, once."""
    width = max(map(len, rows)) + 2
    lines = (f"{label:<{width}}{value}" for label, value in rows.items())
    show("\n".join(line.replace("\n", "\n" + " " * width) for line in lines))
