#!/usr/bin/env bash
# Test the kernels that this processor and compiler would not run, against the usual expected
# values. Each is built in a copy of the checkout that is then removed. For an x86-64 Debian.
#
#   scripts/check-kernels.sh VENV [avx2] [baseline] [clang] [arm]
set -euo pipefail

venv=$(realpath "${1:?usage: check-kernels.sh VENV [avx2] [baseline] [clang] [arm]}")
shift
[ $# -gt 0 ] || set -- avx2 baseline clang arm
repository=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
[ ! -d "$repository/../shared" ] || ln -s "$repository/../shared" "$work/shared"
"$venv/bin/python" -m pip install --quiet --target "$work/builder" cython 'setuptools>=77'

# Each kernel is in one of these. Those left out start other Pythons, draw, or are slow to emulate.
tests=(tests/grid tests/devices/test_{compiled,models}.py tests/devices/formula/test_targets.py
    tests/access/test_{transistor,gate_driven,crossbars}.py
    tests/dynamics/test_compiled.py tests/pc/test_{multilevel,reader}.py
    tests/solver/test_{lanes,loaded_batches,gate_driven,unequal_wires}.py
    -k 'not step_counts and not every_field and not gradient and not traffic and not drawn and not picture and not ngspice')

build() {
    mkdir "$work/$1" && cd "$work/$1"
    git -C "$repository" ls-files -z | tar -C "$repository" --null -T - -c | tar -x
    PYTHONPATH=$work/builder "$venv/bin/python" setup.py --quiet build_ext --inplace >log 2>&1 ||
        { cat log; exit 1; }
}

check() {
    "$@" -c 'import platform, petsc_mca.grid._kernels as k
print(platform.machine(), k.instruction_set(), k.__file__)'
    "$@" -m pytest --quiet -p no:cacheprovider --timeout 3000 "${tests[@]}"
}

on_avx2() {
    CFLAGS='-DMCA_ONE_TARGET -march=x86-64-v3' build avx2
    check "$venv/bin/python"
}

on_baseline() {
    CFLAGS=-DMCA_ONE_TARGET build baseline
    check "$venv/bin/python"
}

on_clang() {
    "$repository/scripts/apt-install.sh" clang
    CC=clang LDSHARED='clang -shared' build clang
    objdump --disassemble petsc_mca/grid/_kernels*.so >listing
    grep -q '%zmm' listing || { echo "clang's kernels have no AVX-512 instructions"; exit 1; }
    check "$venv/bin/python"
}

on_arm() {
    "$repository/scripts/apt-install.sh" gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user \
        mmdebstrap
    local root=$work/root packages=python3,libpython3-dev,python3-numpy,python3-scipy
    packages+=,python3-mpi4py,python3-petsc4py-real,libblas3,liblapack3
    # shellcheck disable=SC1091
    mmdebstrap --quiet --variant=extract --architectures=arm64 --skip=check/qemu \
        --include="$packages" "$(. /etc/os-release && echo "$VERSION_CODENAME")" "$root"
    "$venv/bin/python" -m pip install --quiet --target "$work/pure" pytest pytest-timeout \
        'hypothesis<6.140' lazy-loader threadpoolctl tqdm
    CC=aarch64-linux-gnu-gcc LDSHARED='aarch64-linux-gnu-gcc -shared' SETUPTOOLS_EXT_SUFFIX=.so \
        CFLAGS="-idirafter $root/usr/include" build arm

    # The packages are only unpacked, so the links that their scripts would make are missing.
    local libraries=$root/usr/lib/aarch64-linux-gnu petsc
    petsc=$(echo "$root"/usr/lib/petscdir/petsc*/*-real)
    check env -u OPENBLAS_CORETYPE OMPI_MCA_ess_singleton_isolated=1 OMPI_MCA_pml=ob1 \
        OMPI_MCA_btl=self PYTHONHOME="$root/usr" \
        PYTHONPATH="$work/pure:$petsc/lib/python3/dist-packages" \
        qemu-aarch64 -L "$root" -E LD_LIBRARY_PATH="$libraries/blas:$libraries/lapack" \
        "$root/usr/bin/python3"
}

for kind in "$@"; do
    printf '\n== %s\n' "$kind"
    ("on_$kind")
done
