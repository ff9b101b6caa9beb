"""Threads for the merges of tiles, which run without Python's lock."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar

from petsc_mca.runtime.tuning import one_blas_thread

Job = Callable[[], None]

_JOBS_A_THREAD = 3  # that may be waiting, each with its circuit in memory

_threads = ContextVar("threads", default=1)


@contextmanager
def on_threads(count: int) -> Iterator[None]:
    """For a block: `workers` has so many threads, and BLAS none of its own."""
    token = _threads.set(count)
    try:
        with one_blas_thread():
            yield
    finally:
        _threads.reset(token)


@contextmanager
def workers(most: int) -> Iterator[Callable[[Job], None]]:
    """Yield what starts a job. All are done at the block's end, or the first failure is raised."""
    if (count := min(_threads.get(), most)) < 2:
        yield lambda job: job()
        return
    started: deque[Future[None]] = deque()

    def start(job: Job) -> None:
        started.append(pool.submit(job))
        if len(started) > _JOBS_A_THREAD * count:
            started.popleft().result()

    with ThreadPoolExecutor(count) as pool:  # whose threads end with it, so a fork finds none
        yield start
        for future in started:
            future.result()
