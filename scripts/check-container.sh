#!/usr/bin/env bash
# Build docker/Dockerfile from the last commit with Podman, on a Debian 13 that debootstrap makes,
# and run `make run` and `make test-all` in it. It needs root. Its images are removed afterwards.
set -euo pipefail

repository=$(cd "$(dirname "$0")/.." && pwd)
"$repository/scripts/apt-install.sh" podman buildah runc debootstrap
work=$(mktemp -d)
podman=(podman --root "$work/storage" --runroot "$work/run" --tmpdir "$work/tmp"
    --runtime runc --cgroup-manager cgroupfs --events-backend none) # crun refuses hybrid cgroups
clean_up() {
    "${podman[@]}" rm --all --force >/dev/null 2>&1 || true
    umount "$work/storage/overlay" 2>/dev/null || true
    rm -rf --one-file-system "$work"
}
trap clean_up EXIT

echo "== the base image"
debootstrap --variant=minbase trixie "$work/base" >"$work/log" || { tail "$work/log"; exit 1; }
# The image is to trust what this machine does, since a site may have its own authority.
mkdir -p "$work/base/usr/local/share"
cp -rL /usr/local/share/ca-certificates "$work/base/usr/local/share/" 2>/dev/null || true
printf '[global]\ncert = /etc/ssl/certs/ca-certificates.crt\n' >"$work/base/etc/pip.conf"
tar -C "$work/base" -c . | "${podman[@]}" import --quiet - localhost/debian-13
# Podman would ask for higher limits than this shell may have.
run=("${podman[@]}" run --rm --network=host --shm-size=1g --ulimit nofile=4096 --ulimit nproc=4096)
[ ! -d "$repository/../shared" ] || run+=(--volume "$(realpath "$repository/../shared"):/opt/shared:ro")
"${run[@]}" localhost/debian-13 cat /etc/debian_version

echo "== docker/Dockerfile"
git clone --quiet "$repository" "$work/clone"
"${podman[@]}" build --network=host --build-arg BASE=localhost/debian-13 --tag petsc-mca \
    --ignorefile "$work/clone/docker/Dockerfile.dockerignore" \
    --file "$work/clone/docker/Dockerfile" "$work/clone"

"${run[@]}" petsc-mca petsc-mca doctor
"${run[@]}" petsc-mca
"${run[@]}" petsc-mca make test-all
