"""One result that all ranks of a job write."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path

from mpi4py import MPI

from petsc_mca.errors import InputError
from petsc_mca.grid.collective import together
from petsc_mca.io.write import PathLike, as_path, writing
from petsc_mca.solver.solution import Solution


def check_solution(solution: object) -> Solution:
    """Return `solution` if it is one."""
    if not isinstance(solution, Solution):
        raise InputError(
            f"solution must be what solve or load returns, not a {type(solution).__name__}"
        )
    return solution


@contextmanager
def shared_draft(
    comm: MPI.Comm, path: PathLike, drafting: Callable[[], AbstractContextManager[Path]]
) -> Iterator[Path]:
    """Yield to all ranks the draft of `path` that the first one makes and completes. Collective.

    The block must raise on all ranks or on none.
    """
    draft = None
    with ExitStack() as stack:
        with together(comm), writing(path):
            name = as_path(path)
            if comm.rank == 0:
                draft = stack.enter_context(drafting()).absolute()
        shared, first_name = comm.bcast((draft, name))
        with together(comm), writing(path):
            if name != first_name:
                raise InputError(
                    f"the ranks write one result together, but name it {first_name} and {name}"
                )
            if not shared.exists():
                raise InputError(
                    f"{path} cannot be written: rank {comm.rank} does not see it; choose a file "
                    "system that all nodes share"
                )
        yield shared
        with together(comm), writing(path):
            stack.close()
