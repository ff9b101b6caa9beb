"""Faults of the PETSc and MPI around us, each as a sentence with its remedy.

This runs before the package is built, and when its dependencies are broken, so it imports only
the standard library until it is asked.
"""

from __future__ import annotations

import ctypes
import os
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple

# In this order: mpiexec within a Slurm job also passes on the size of Slurm's own step.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")

_REMEDIES = {
    "mpi4py.MPI": "Load your MPI's module and install mpi4py against it, or run `make setup`",
    "petsc4py.PETSc": "Load your PETSc's module, set PETSC_DIR to its real-scalar build, or run "
    "`make setup`. A petsc4py that was built against NumPy 1 needs numpy<2",
}


class Libraries(NamedTuple):
    """`mpi4py.MPI` and `petsc4py.PETSc`, each None if it does not start, and what is wrong."""

    mpi: Any
    petsc: Any
    faults: list[str]


def examine_libraries() -> Libraries:
    """Start MPI and PETSc as far as they go."""
    faults: list[str] = []

    def attempt(name: str, step: Callable[[], Any]) -> Any:
        try:
            return step()
        except Exception as error:
            cause = " ".join(f"{type(error).__name__}: {error}".split())
            remedy = _REMEDIES[name]
            faults.append(f"{name} does not import in {sys.executable} ({cause}). {remedy}.")
            return None

    def start_petsc() -> Any:
        petsc = import_module("petsc4py.lib").ImportPETSc()  # loaded, but not started
        if mpi and _mpi_init_of(mpi) != _mpi_init_of(petsc):  # starting it might crash
            faults.append(
                f"mpi4py ({mpi_name(mpi)}) and PETSc use different MPI libraries. Build mpi4py, "
                "PETSc and petsc4py with the same mpicc."
            )
            return None
        import_module("petsc4py").init()
        return petsc

    mpi = attempt("mpi4py.MPI", lambda: import_module("mpi4py.MPI"))
    petsc = attempt("petsc4py.PETSc", start_petsc)
    if petsc and scalar_name(petsc) != "float64":
        faults.append(
            f"PETSc has {scalar_name(petsc)} scalars, and petsc_mca needs real ones in double "
            "precision. Set PETSC_DIR and PETSC_ARCH to a build with --with-scalar-type=real "
            "--with-precision=double; on Debian, that of python3-petsc4py-real."
        )
    return Libraries(mpi, petsc, faults)


def launched_tasks() -> int:
    """Return how many processes the launcher says it has started, such as plain srun's tasks."""
    size = next((os.environ[name] for name in _SIZE_VARIABLES if name in os.environ), "1")
    return int(size) if size.isdecimal() else 1


def launcher_fault(mpi: Any) -> str | None:
    """Tell if a launcher started several processes, and each believes itself alone."""
    size = launched_tasks()
    if size <= 1 or mpi.COMM_WORLD.size > 1:
        return None
    return (
        f"the launcher started {size} processes, but each is alone as rank 0 and would repeat the "
        f"whole job: it belongs to another MPI than mpi4py's {mpi_name(mpi)}. Use that MPI's "
        "mpiexec, or the --mpi of srun that fits it. For separate jobs in each of srun's tasks, "
        "unset SLURM_STEP_NUM_TASKS in them."
    )


def mpi_name(mpi: Any) -> str:
    vendor, release = mpi.get_vendor()
    return f"{vendor} {'.'.join(map(str, release))}"


def petsc_name(petsc: Any) -> str:
    return ".".join(map(str, petsc.Sys.getVersion()))


def scalar_name(petsc: Any) -> str:
    return import_module("numpy").dtype(petsc.ScalarType).name


def _mpi_init_of(module: Any) -> int | None:
    """Return the address of the MPI_Init that an extension module is linked to."""
    library = ctypes.CDLL(module.__file__)
    return ctypes.cast(getattr(library, "MPI_Init", 0), ctypes.c_void_p).value


def petsc_version() -> str:
    """One rank cannot start PETSc alone. Unless it runs, petsc4py's number stands for its own."""
    import petsc4py

    if started := sys.modules.get("petsc_mca.runtime.petsc"):
        return ".".join(map(str, started.PETSc.Sys.getVersion()))
    return petsc4py.__version__
