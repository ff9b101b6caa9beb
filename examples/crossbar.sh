#!/usr/bin/env bash
# Build crossbar.c against the PETSc behind petsc4py, and run it with the crossbar preconditioner.
#
#   RANKS=2 examples/crossbar.sh [PETSC OPTIONS]
#
# Activate the virtual environment first. The Python that PETSc embeds looks for python3 on PATH,
# and takes its packages from there.
set -euo pipefail

setting() { python3 -c "import petsc4py; print(petsc4py.get_config()['$1'])"; }
PETSC_DIR=$(setting PETSC_DIR) PETSC_ARCH=$(setting PETSC_ARCH)
export PETSC_DIR PETSC_ARCH # a PETSc from PyPI needs them to start Python
petsc=$PETSC_DIR/$PETSC_ARCH

build=$(mktemp -d)
trap 'rm -rf "$build"' EXIT
mpicc -O2 -Wall -I"$PETSC_DIR/include" -I"$petsc/include" "$(dirname "$0")/crossbar.c" \
    "$petsc"/lib/libpetsc*.so -Wl,-rpath,"$petsc/lib" -o "$build/crossbar"

mpiexec -n "${RANKS:-1}" "$build/crossbar" -python python3 \
    -pc_type python -pc_python_type petsc_mca.CrossbarPC "$@"
