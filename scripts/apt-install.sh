#!/usr/bin/env bash
# Install those of the named Debian or Ubuntu packages that are missing, saying so first.
# With --available, only tell by the exit status whether packages can be installed here.
set -euo pipefail

available() {
    command -v apt-get >/dev/null || return 1
    [ "$(id -u)" = 0 ] && return 0
    command -v sudo >/dev/null || return 1
    sudo -n true 2>/dev/null || id -nG | grep -qwE 'sudo|admin|wheel'
}

if [ "${1:-}" = --available ]; then
    available
    exit
fi

missing=()
for package in "$@"; do
    status=$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null || true)
    [ "$status" = installed ] || missing+=("$package")
done
[ ${#missing[@]} -gt 0 ] || exit 0

if ! available; then
    echo "setup: cannot install packages here; have these installed: ${missing[*]}" >&2
    exit 1
fi
echo "setup: installing system packages with apt-get: ${missing[*]}" >&2
root=()
[ "$(id -u)" = 0 ] || root=(sudo)
"${root[@]}" apt-get update -qq
"${root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
