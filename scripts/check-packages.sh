#!/usr/bin/env bash
# Install the last commit as a wheel, as an sdist and from its git URL, each into a clean
# environment outside the checkout, and run the main job there under mpiexec.
#
#   scripts/check-packages.sh [auto|existing|debian|pypi]
set -euo pipefail

source=${1:-auto}
repository=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
# Or else the checkout's own environment, with all its extras, would pass for an existing PETSc.
PATH=$(tr : '\n' <<<"$PATH" | grep -vF "$repository/" | paste -sd :)

say() { printf '\n== %s\n' "$*"; }

# The command must fail with status 2 and name the extra.
names_extra() {
    local extra=$1 status=0
    shift
    "$@" 2>message || status=$?
    cat message
    [ $status = 2 ] && grep -qF "petsc_mca[$extra]" message
}

try() (
    say "$1"
    mkdir "$1" && cd "$1"
    "$work/clone/scripts/environment.sh" venv "$source"
    PATH=$PWD/venv/bin:$PATH
    python -m pip install --quiet --constraint venv/constraints.txt "$2"
    python - <<'PY'
import importlib.metadata, pathlib, sys, petsc_mca
package = pathlib.Path(petsc_mca.__file__).parent
assert package.is_relative_to(sys.prefix), package
assert (package / "py.typed").exists()
assert any(file.name == "LICENSE" for file in importlib.metadata.files("petsc_mca"))
PY
    petsc-mca --version
    mpiexec -n 2 petsc-mca doctor
    mpiexec -n 2 petsc-mca solve --case yakopcic --size 256 --save run --output I.npy | tee summary
    grep -q "on 2 ranks" summary
    if python -c 'import matplotlib' 2>/dev/null; then
        echo "this Python has Matplotlib already, so its absence is not tried"
    else
        names_extra plot petsc-mca plot run
        python -m pip install --quiet --constraint venv/constraints.txt 'petsc_mca[plot]'
    fi
    petsc-mca plot run
)

say "building"
git clone --quiet "$repository" clone
"${PYTHON:-python3}" -m venv builder
builder/bin/python -m pip install --quiet build
builder/bin/python -m build --outdir dist clone >build.log 2>&1 || { cat build.log; exit 1; }
ls -l dist

try wheel "$work"/dist/*.whl
try sdist "$work"/dist/*.tar.gz
try git "git+file://$work/clone"
say "all three work"
