"""Fail, with the cause, unless PETSc is real and double precision and shares mpi4py's MPI."""

import ctypes
import sys

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc


def mpi_of(module: object) -> int | None:
    """Return the address of the MPI_Init that an extension module is linked to."""
    library = ctypes.CDLL(module.__file__)
    return ctypes.cast(getattr(library, "MPI_Init", None), ctypes.c_void_p).value


if np.dtype(PETSc.ScalarType) != np.float64:
    sys.exit(f"setup: PETSc has {np.dtype(PETSc.ScalarType)} scalars; it must be real and double")
if mpi_of(PETSc) != mpi_of(MPI):
    sys.exit("setup: mpi4py and PETSc use different MPI libraries; build both with the same mpicc")
version = ".".join(map(str, PETSc.Sys.getVersion()))
print(f"setup: PETSc {version}, real and double precision, on mpi4py's {MPI.get_vendor()[0]}")
