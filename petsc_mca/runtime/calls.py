"""The functions of PETSc's C interface that some supported petsc4py does not wrap."""

from __future__ import annotations

import ctypes
import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from petsc_mca.checks import Array
from petsc_mca.runtime.petsc import PETSc, call


def help_is_wanted() -> bool:
    wanted = ctypes.c_int(0)
    call("PetscOptionsHasHelp", None, ctypes.byref(wanted))
    return bool(wanted.value)


def was_read(name: str) -> bool:
    """Tell whether anything has asked PETSc's database for the option `name`."""
    used = ctypes.c_int(0)
    call("PetscOptionsUsed", None, name.encode(), ctypes.byref(used))
    return bool(used.value)


def saw_command_line() -> bool:
    """Tell whether PETSc was started with any arguments."""
    count, words = ctypes.c_int(0), ctypes.c_void_p()
    call("PetscGetArgs", ctypes.byref(count), ctypes.byref(words))
    return count.value > 1


def set_pc_type(handle: int, name: str) -> None:
    """Set the type of a PC of which only the handle is known."""
    call("PCSetType", ctypes.c_void_p(handle), name.encode())


def set_initial_function(snes: PETSc.SNES, residual: PETSc.Vec) -> None:
    """Spare the next solve its first evaluation."""
    call("SNESSetInitialFunction", ctypes.c_void_p(snes.handle), ctypes.c_void_p(residual.handle))


def solve_snes(snes: PETSc.SNES, x: PETSc.Vec) -> None:
    """Solve, in a way that lets an exception from a callback pass.

    From Python 3.12 on, the garbage collector can run inside petsc4py's error handler. It then
    discards the exception, and the handler crashes (seen with petsc4py 3.22).
    """
    must_pause = sys.version_info >= (3, 12) and gc.isenabled()
    try:
        if must_pause:
            gc.disable()
        snes.solve(None, x)
    finally:
        if must_pause:
            gc.enable()


def end_broken_solve(ksp: PETSc.KSP) -> None:
    """Close a `KSPSolve` that an exception may have left: its PC refuses a third open one.

    Closing once too often does no harm, except to the PCs that transform the system meanwhile.
    """
    pc = ksp.getPC()
    if pc.getType() not in ("eisenstat", "deflation", "bddc", "hpddm"):
        call("PCPostSolve", ctypes.c_void_p(pc.handle), ctypes.c_void_p(ksp.handle))


def register_python_pc(name: str, python_class: str) -> None:
    """Make ``-pc_type NAME`` select a Python PC."""
    call("PCRegister", name.encode(), _pc_constructor(name, python_class))


@cache  # PETSc keeps the pointer, so the function must live for ever
def _pc_constructor(name: str, python_class: str) -> Any:
    def create(handle: int) -> int:
        try:
            set_pc_type(handle, "python")
            call("PCPythonSetType", ctypes.c_void_p(handle), python_class.encode())
            # Under any other name, each setFromOptions that sees -pc_type NAME would start over.
            call("PetscObjectChangeTypeName", ctypes.c_void_p(handle), name.encode())
        except PETSc.Error as error:
            return error.ierr
        return 0

    return ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p)(create)


@contextmanager
def diagonal_block_values(
    matrix: PETSc.Mat, entries: int, fill_columns: Callable[[NDArray[Any]], None] | None
) -> Iterator[Array]:
    """Yield, for writing, the values of this rank's diagonal block of a preallocated AIJ matrix.

    The first time, `fill_columns` must write their column indices.
    """
    block, address = ctypes.c_void_p(), ctypes.c_void_p()
    call("MatGetDiagonalBlock", ctypes.c_void_p(matrix.handle), ctypes.byref(block))
    call("MatSeqAIJGetArray", block, ctypes.byref(address))
    try:
        storage = memoryview((ctypes.c_double * entries).from_address(address.value or 0))
        if fill_columns:  # PETSc copies the indices, so they can borrow the values' memory
            fill_columns(np.frombuffer(storage, PETSc.IntType, entries))
            call("MatSeqAIJSetColumnIndices", block, address)
        yield np.frombuffer(storage)
    finally:
        call("MatSeqAIJRestoreArray", block, ctypes.byref(address))


@contextmanager
def csr_storage(matrix: PETSc.Mat) -> Iterator[tuple[NDArray[Any], NDArray[Any], Array]]:
    """Yield, for reading, a sequential AIJ matrix's own row starts, columns and values."""
    handle, index = ctypes.c_void_p(matrix.handle), np.ctypeslib.as_ctypes_type(PETSc.IntType)
    rows, done = index(), ctypes.c_int()
    starts, columns, values = ctypes.c_void_p(), ctypes.c_void_p(), ctypes.c_void_p()
    pattern = handle, index(0), 0, 0, *map(ctypes.byref, (rows, starts, columns, done))

    def view(address: ctypes.c_void_p, kind: Any, count: int) -> NDArray[Any]:
        return np.frombuffer((kind * count).from_address(address.value or 0), kind)

    with ExitStack() as stack:
        call("MatGetRowIJ", *pattern)
        stack.callback(call, "MatRestoreRowIJ", *pattern)
        call("MatSeqAIJGetArrayRead", handle, ctypes.byref(values))
        stack.callback(call, "MatSeqAIJRestoreArrayRead", handle, ctypes.byref(values))
        first = view(starts, index, rows.value + 1)
        entries = int(first[-1])
        yield first, view(columns, index, entries), view(values, ctypes.c_double, entries)
