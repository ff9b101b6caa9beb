"""Starts MPI and PETSc, in that order. Import PETSc from here, and from nowhere else."""

from __future__ import annotations

import ctypes
import re
import sys
from typing import Any

import mpi4py.MPI  # noqa: F401  (whoever starts MPI ends it, and PETSc must end first)
import numpy as np
import petsc4py

# PETSc's signal handler would replace Python's and the program's, and turn a closed pipe into
# MPI_Abort. A user who asks for a debugger needs it, though.
_SIGNAL_OPTIONS = {"-no_signal_handler", "-on_error_attach_debugger", "-start_in_debugger"}
_quiet = [] if _SIGNAL_OPTIONS & set(sys.argv) else ["-no_signal_handler", "true"]
_was_started = "petsc4py.PETSc" in sys.modules and sys.modules["petsc4py.PETSc"].Sys.isInitialized()
petsc4py.init([*(sys.argv or [""]), *_quiet])  # does nothing if the program has started PETSc

from petsc4py import PETSc  # noqa: E402

if _quiet and not _was_started:
    PETSc.Options().delValue(_quiet[0])

__all__ = ["PETSc", "call", "library"]

if np.dtype(PETSc.ScalarType) != np.float64:
    raise ImportError(
        f"petsc_mca needs a PETSc with real, double-precision scalars; the one behind "
        f"{PETSc.__file__} has {np.dtype(PETSc.ScalarType).name}"
    )

library = ctypes.PyDLL(PETSc.__file__)  # PyDLL keeps the interpreter's lock, for callbacks


def call(function: str, *arguments: Any) -> None:
    """Call a function of PETSc's C interface that some supported petsc4py does not wrap."""
    code = getattr(library, function)(*arguments)
    if code:
        raise PETSc.Error(code)


# Newer PETSc warns at exit of options that nothing read. A script's own flags are no such mistake.
for _flag in sys.argv:
    if re.fullmatch(r"-[A-Za-z]|--[A-Za-z]\S*", _flag):
        call(
            "PetscOptionsHasName",
            None,
            None,
            _flag.encode(errors="replace"),
            ctypes.byref(ctypes.c_int()),
        )
