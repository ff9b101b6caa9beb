#!/usr/bin/env bash
# Install the system packages that only tests and benchmarks need. Where that is not possible,
# the tests that need them skip.
set -euo pipefail

venv=${1:?usage: test-tools.sh VENV}
here=$(dirname "$0")

packages=(ngspice)
# The headers, for the C example.
case $(cat "$venv"/lib/python*/site-packages/petsc.pth 2>/dev/null) in
/usr/lib/petscdir/petsc64*) packages+=(libpetsc64-real-dev) ;;
/usr/lib/petsc*) packages+=(libpetsc-real-dev) ;;
esac
"$here/apt-install.sh" "${packages[@]}" || echo "setup: going on without them" >&2
