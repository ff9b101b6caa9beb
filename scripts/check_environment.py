"""Fail, with the cause, unless PETSc is real and double precision and shares mpi4py's MPI."""

import sys
from pathlib import Path

# Neither the package nor its dependencies are installed yet, so the module is taken by itself.
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "petsc_mca" / "runtime"))

from environment import examine_libraries, mpi_name, petsc_name

mpi, petsc, faults = examine_libraries()
if faults:
    sys.exit("\n".join(f"setup: {fault}" for fault in faults))
print(f"setup: PETSc {petsc_name(petsc)}, real and double precision, on {mpi_name(mpi)}")
