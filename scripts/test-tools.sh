#!/usr/bin/env bash
# Install the system packages that only tests and benchmarks need. Where that is not possible,
# the tests that need them skip.
set -euo pipefail

venv=${1:?usage: test-tools.sh VENV}
here=$(dirname "$0")

packages=(ngspice)
if grep -qs ^/usr/lib/petsc "$venv"/lib/python*/site-packages/petsc.pth; then
    packages+=(libpetsc-real-dev) # the headers, for the C example
fi
"$here/apt-install.sh" "${packages[@]}" || echo "setup: going on without them" >&2
