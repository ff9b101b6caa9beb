#!/usr/bin/env bash
# Run the last commit's tests on Debian's PETSc with 64-bit indices, in a clone that is then removed.
set -euo pipefail

repository=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
git clone --quiet "$repository" "$work/clone"
[ ! -d "$repository/../shared" ] || ln -s "$repository/../shared" "$work/shared"

cd "$work/clone"
make setup PETSC=debian64 VENV=.venv
.venv/bin/petsc-mca doctor | tee "$work/doctor"
grep -q 64-bit "$work/doctor"
make test-all PETSC=debian64 VENV=.venv
