#!/usr/bin/env bash
# One crossbar under several of PETSc's solvers, chosen by options alone.
#
#   RANKS=2 examples/options.sh [SIZE [FOLDER]]
#
# It prints the steps that each took, and keeps the output currents in FOLDER, if one is given.
set -euo pipefail

size=${1:-128}
folder=${2:-$(mktemp -d)}
[ $# -ge 2 ] || trap 'rm -rf "$folder"' EXIT
mkdir -p "$folder"

experiment() {
    local name=$1 steps
    shift
    steps=$(
        mpiexec -n "${RANKS:-1}" python3 -m petsc_mca solve --case heavy --size "$size" \
            --output "$folder/$name.csv" -ksp_converged_reason "$@" </dev/null |
            awk '/Linear solve/ { steps += $NF } END { print steps }'
    )
    printf '%-12s %5d steps   %s\n' "$name" "$steps" "$*"
}

experiment multilevel
experiment exact -pc_mca_type exact
experiment kronecker -pc_mca_type kronecker
experiment matfree-cg -mca_operator matfree -ksp_type cg
experiment icc-cg -pc_type bjacobi -sub_pc_type icc -ksp_type cg
