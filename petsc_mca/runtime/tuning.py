"""How threads and pages are set while a solve runs."""

from __future__ import annotations

import ctypes
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache
from typing import Any

from mpi4py import MPI

from petsc_mca.grid import _kernels
from petsc_mca.runtime.petsc import library

_huge_page_users: set[object] = set()  # solves and plugins, which end in any order


@contextmanager
def tuned_machine() -> Iterator[None]:
    """For the length of a block: huge pages for PETSc, and one BLAS thread for each MPI rank."""
    with ExitStack() as stack:
        if MPI.COMM_WORLD.size > 1 and "OMP_NUM_THREADS" not in os.environ:
            stack.enter_context(_thread_pools().limit(limits=1))
        use_huge_pages(stack)
        yield


def use_huge_pages(until: ExitStack) -> None:
    """Put PETSc's large allocations on huge pages, unless it has another allocator than its own."""
    if not _huge_page_users:
        if not _allocator or _allocator.value != _DEFAULT_ALLOCATOR:
            return
        _allocator.value = _kernels.huge_page_allocator(_DEFAULT_ALLOCATOR)
    _huge_page_users.add(user := object())
    until.callback(_leave_huge_pages, user)


def _leave_huge_pages(user: object) -> None:
    _huge_page_users.remove(user)
    if not _huge_page_users:
        _allocator.value = _DEFAULT_ALLOCATOR


def one_blas_thread() -> AbstractContextManager[object]:
    """For a block: BLAS uses no threads, which would spin against the caller's own."""
    return _thread_pools().limit(limits=1, user_api="blas")


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (merging uses its BLAS, which must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


# Page faults cost a large solve more than its arithmetic does, and NumPy asks for huge pages but
# PETSc does not. Ours wraps PETSc's plain allocator, so what it returns is freed as usual.
try:
    _allocator = ctypes.c_void_p.in_dll(library, "PetscTrMalloc")
    _DEFAULT_ALLOCATOR = ctypes.cast(library.PetscMallocAlign, ctypes.c_void_p).value or 0
except (AttributeError, ValueError):
    _allocator, _DEFAULT_ALLOCATOR = ctypes.c_void_p(), 0
