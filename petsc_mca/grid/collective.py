"""Failures under MPI: raised on all ranks together, or else the end of the job."""

from __future__ import annotations

import pickle
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import TracebackType
from typing import Any, TypeVar, cast

from mpi4py import MPI

from petsc_mca.errors import InputError

T = TypeVar("T")


def raise_on_all(comm: MPI.Comm, error: BaseException | None) -> None:
    """Raise the error of the first rank that has one, on every rank. Collective."""
    if comm.size == 1:
        if error is not None:
            raise error
        return
    first = comm.allreduce(comm.size if error is None else comm.rank, op=MPI.MIN)
    if first == comm.size:
        return
    copy = comm.bcast(_portable(error) if comm.rank == first else None, root=first)
    raise error if error is not None and comm.rank == first else copy


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Run a block that does not communicate; if it raises on any rank, raise on all. Collective."""
    failure = None
    try:
        yield
    except Exception as error:
        failure = error
    raise_on_all(comm, failure)


def from_first_rank(comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Run `work` on the first rank alone. All get its result, warnings or error. Collective."""
    failure, result, caught = None, None, []
    if comm.rank == 0:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                result = work()
            except BaseException as error:
                failure = error
    raise_on_all(comm, failure)
    result, messages = comm.bcast((result, [_portable(one.message) for one in caught]))
    for message in messages:
        warnings.warn(message, stacklevel=2)
    return cast(T, result)


def check_same(comm: MPI.Comm, **arguments: object) -> None:
    """Refuse arguments on which ranks disagree, since they would wait for each other for ever."""
    if comm.size == 1:
        return
    first = comm.bcast(arguments)
    with together(comm):
        for name, value in arguments.items():
            if value != first[name]:
                raise InputError(
                    f"{name} differs between ranks; give every rank the same arguments"
                )


def communicator(comm: object) -> MPI.Comm:
    """Return a user's communicator, from mpi4py or petsc4py, as mpi4py's. None is the world."""
    if comm is None:
        return MPI.COMM_WORLD
    if hasattr(comm, "tompi4py"):
        comm = comm.tompi4py()
    if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
        raise InputError(f"comm must be a communicator of mpi4py or petsc4py, not {comm!r}")
    return comm


def abort_on_uncaught_exception() -> None:
    """Make an uncaught exception end the whole job, since the other ranks would wait for ever."""
    report = sys.excepthook
    if MPI.COMM_WORLD.size == 1 or getattr(report, "__module__", None) == __name__:
        return

    def report_and_abort(
        kind: type[BaseException], error: BaseException, trace: TracebackType | None
    ) -> None:
        try:
            report(kind, error, trace)
            sys.stdout.flush()
            sys.stderr.flush()
            time.sleep(0.5)  # an abort makes MPICH's launcher drop what it has not yet passed on
        finally:
            MPI.COMM_WORLD.Abort(1)

    sys.excepthook = report_and_abort


def _portable(error: object) -> Any:
    try:
        return pickle.loads(pickle.dumps(error))  # our own ranks' data, on its way through MPI
    except Exception:
        return RuntimeError(f"another rank failed with {error!r}")
