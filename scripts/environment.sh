#!/usr/bin/env bash
# Make a virtual environment in which petsc4py and mpi4py import with no variable set.
#
#   scripts/environment.sh VENV [auto|existing|debian|debian64|pypi]
#
# auto takes the first of existing, debian and pypi that this machine offers. debian64 is Debian's
# PETSc with 64-bit indices.
set -euo pipefail

venv=${1:?usage: environment.sh VENV [auto|existing|debian|debian64|pypi]}
source=${2:-auto}
here=$(cd "$(dirname "$0")" && pwd)

say() { printf 'setup: %s\n' "$*" >&2; }

imports_petsc() { "$1" -c 'import mpi4py, petsc4py.lib; petsc4py.lib.ImportPETSc()' 2>/dev/null; }

find_existing() {
    local python
    for python in ${PYTHON:-python3 python}; do
        if imports_petsc "$python"; then
            echo "$python"
            return
        fi
    done
    return 1
}

site_packages() { "$venv/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))'; }

from_existing() {
    local python places
    python=$(find_existing) || { say "no Python here imports petsc4py and mpi4py"; exit 1; }
    say "using the petsc4py that $(command -v "$python") imports"
    "$python" -c 'import ensurepip' 2>/dev/null || "$here/apt-install.sh" python3-venv python3-dev
    "$python" -m venv --system-site-packages "$venv"
    # A module or an outer environment reaches its packages through variables: record the places.
    places=$("$python" - <<'PY'
import pathlib, mpi4py, numpy, petsc4py
places = (pathlib.Path(module.__file__).parents[1] for module in (petsc4py, mpi4py, numpy))
print(*dict.fromkeys(places), sep="\n")
PY
    )
    echo "$places" >"$(site_packages)/petsc.pth" # only now, as that Python may be reading it
}

from_debian() {
    local package=${1:-python3-petsc4py-real} folder=${2:-petsc3.}
    "$here/apt-install.sh" python3-petsc4py "$package" python3-mpi4py openmpi-bin \
        python3-venv python3-dev gcc libc6-dev libopenblas0-pthread
    /usr/bin/python3 -m venv --system-site-packages "$venv"
    # The directory of the real-scalar build differs by release and CPU.
    printf '%s\n' /usr/lib/petscdir/"$folder"*/*-real/lib/python3/dist-packages |
        sort -V | tail -n 1 >"$(site_packages)/petsc.pth"
}

from_debian64() { from_debian python3-petsc4py-64-real petsc64; }

from_pypi() {
    say "building PETSc from PyPI: this takes about 20 minutes on two cores"
    if "$here/apt-install.sh" --available; then
        "$here/apt-install.sh" gcc libc6-dev make libopenblas-dev python3-venv python3-dev
    fi
    "${PYTHON:-python3}" -m venv "$venv"
    PATH=$(cd "$venv/bin" && pwd):$PATH # PETSc's configure must find this environment's mpicc
    export PETSC_CONFIGURE_OPTIONS=${PETSC_CONFIGURE_OPTIONS:---with-fc=0 --with-cxx=0 --with-debugging=0 COPTFLAGS=-O2}
    # Debian's Python links with the system's library folder first, which may hold another MPI.
    LDFLAGS="-L$(cd "$venv/lib" && pwd) ${LDFLAGS:-}"
    export LDFLAGS
    unset PETSC_DIR PETSC_ARCH
    python -m pip install --quiet --upgrade pip setuptools wheel cython patchelf numpy mpich mpi4py
    # A cached wheel would be linked against the MPI of another environment.
    python -m pip install --no-cache-dir --no-build-isolation petsc
    python -m pip install --no-cache-dir --no-build-isolation petsc4py
}

if [ "$source" = auto ]; then
    if imports_petsc "$venv/bin/python"; then
        source=done
    elif find_existing >/dev/null; then
        source=existing
    elif "$here/apt-install.sh" --available; then
        source=debian
    else
        source=pypi
    fi
fi

case $source in
done) ;;
existing | debian | debian64 | pypi) "from_$source" ;;
*) say "PETSC must be auto, existing, debian, debian64 or pypi, not '$source'"; exit 2 ;;
esac

# A petsc4py that was built against NumPy 1 does not load under NumPy 2.
"$venv/bin/python" - >"$venv/constraints.txt" <<'PY'
import numpy
print(f"numpy=={numpy.__version__.split('.')[0]}.*")
PY
