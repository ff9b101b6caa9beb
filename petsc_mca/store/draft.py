"""One result that all ranks of a job write."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path

from mpi4py import MPI

from petsc_mca.errors import InputError
from petsc_mca.grid.collective import together
from petsc_mca.store.network_files import forget_names
from petsc_mca.store.write import PathLike, as_path, writing


@contextmanager
def joint_draft(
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
        first_draft, first_name = comm.bcast((draft, name))
        with together(comm), writing(path):
            if name != first_name:
                raise InputError(
                    f"the ranks write one result together, but name it {first_name} and {name}"
                )
            forget_names(first_draft)
            if not first_draft.exists():
                raise InputError(
                    f"{path} cannot be written: rank {comm.rank} does not see it; choose a file "
                    "system that all nodes share"
                )
        yield first_draft
        with together(comm), writing(path):
            stack.close()


def in_turn(comm: MPI.Comm, path: PathLike, write: Callable[[], object]) -> None:
    """Have each rank open, write and close, which NFS keeps in order without locks. Collective."""
    for turn in range(comm.size):
        with together(comm), writing(path):
            if turn == comm.rank:
                write()
