"""`petsc-mca doctor`. It must run where nothing else does, so every import may fail."""

from __future__ import annotations

import argparse
import os
import platform
import re
import shutil
import subprocess
import sys
import textwrap
from importlib import import_module, metadata
from typing import Any

from petsc_mca import __version__
from petsc_mca.cli.job import is_launched
from petsc_mca.runtime.environment import (
    examine_libraries,
    launcher_fault,
    mpi_name,
    petsc_name,
    scalar_name,
)

_REQUIRED = ("numpy", "scipy", "threadpoolctl", "tqdm")
_EXTRAS = {
    "plot": ("matplotlib",),
    "excel": ("openpyxl", "python-calamine"),
    "hdf5": ("h5py",),
    "torch": ("torch", "xxhash"),
}
_KERNELS = ("grid", "devices", "dynamics", "grid.ladders", "grid.merging", "grid.relaxation")
_SOLVERS = ("mumps", "superlu_dist", "suitesparse", "hypre")
_LABEL_WIDTH = 11
# A launcher serves any MPI of its family.
_FAMILIES = {"Open MPI": r"Open ?(MPI|RTE)|prterun", "MPICH": r"MPICH|HYDRA|Intel|MVAPICH"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Run it under your job's launcher too. The status is 2 if it finds a fault."


def run(args: argparse.Namespace) -> int:
    launcher = None if is_launched() else _find_launcher()  # before MPI alters the environment
    mpi, petsc, faults = examine_libraries()
    warnings: list[str] = []
    facts = {
        "petsc_mca": f"{__version__} in {os.path.dirname(os.path.dirname(__file__))}",
        "Python": f"{platform.python_version()} at {sys.executable}",
        "kernels": _kernels(faults),
        "PETSc": _describe_petsc(petsc) if petsc else "does not start",
        "MPI": f"{mpi_name(mpi)} through mpi4py {_version('mpi4py')}" if mpi else "does not import",
    }
    if launcher:
        facts["mpiexec"] = " ".join(launcher)
        if mpi and {_family(launcher[1]), _family(mpi_name(mpi))} == set(_FAMILIES):
            faults.append(
                f"{launcher[0]} belongs to another MPI than mpi4py's {mpi_name(mpi)}, so its "
                "jobs would fail or be copies of rank 0. Activate the environment, or load that "
                "MPI's module, so that its mpiexec comes first in PATH."
            )
    elif not is_launched():
        facts["mpiexec"] = "not in PATH"
    if mpi:
        faults += filter(None, [launcher_fault(mpi)])
        facts["this job"] = _describe_job(mpi, warnings)
    versions = {name: _version(name) for name in _REQUIRED}
    facts["libraries"] = ", ".join(f"{name} {versions[name] or 'missing'}" for name in _REQUIRED)
    facts["extras"] = ", ".join(
        f"{extra} ({', '.join(map(_installed, names))})" for extra, names in _EXTRAS.items()
    )
    faults += [
        f"{name} does not import: pip install {name}" for name in _REQUIRED if not versions[name]
    ]

    # Ranks on other nodes may have faults of their own.
    if mpi:
        faults, warnings = (_from_all_ranks(mpi, found) for found in (faults, warnings))
    if not mpi or mpi.COMM_WORLD.rank == 0:
        lines = [f"{label:<{_LABEL_WIDTH}}{fact}" for label, fact in facts.items()] + [""]
        lines += [_paragraph("fault", fault) for fault in faults]
        lines += [_paragraph("warning", warning) for warning in warnings]
        print("\n".join(lines if faults else [*lines, "No fault found."]), flush=True)
    if mpi:
        mpi.COMM_WORLD.Barrier()  # a rank that fails first would have the report cut short
    return 2 if faults else 0


def _paragraph(label: str, text: str) -> str:
    wrapper = textwrap.TextWrapper(100, break_long_words=False, break_on_hyphens=False)
    wrapper.initial_indent = label.ljust(_LABEL_WIDTH)
    wrapper.subsequent_indent = " " * _LABEL_WIDTH
    return wrapper.fill(text)


def _from_all_ranks(mpi: Any, sentences: list[str]) -> list[str]:
    return list(dict.fromkeys(mpi.COMM_WORLD.allreduce(sentences)))


def _version(module: str) -> str | None:
    try:
        return import_module(module).__version__
    except Exception:
        return None


def _installed(package: str) -> str:
    """Ask without importing it, which for PyTorch takes seconds."""
    try:
        return f"{package} {metadata.version(package)}"
    except metadata.PackageNotFoundError:
        return f"{package} missing"


def _kernels(faults: list[str]) -> str:
    try:
        kernels, *_ = [import_module(f"petsc_mca.{place}._kernels") for place in _KERNELS]
    except Exception as error:
        faults.append(
            f"the compiled kernels do not load ({error}). Run `make setup`; or, if the package is "
            "installed, leave the folder of its source."
        )
        return "do not load"
    return f"{kernels.instruction_set()} on {platform.machine()}"


def _describe_petsc(petsc: Any) -> str:
    bits = 8 * petsc.IntType().itemsize
    solvers = ", ".join(filter(petsc.Sys.hasExternalPackage, _SOLVERS)) or "no outside solvers"
    return (
        f"{petsc_name(petsc)}, {scalar_name(petsc)} scalars, {bits}-bit indices, with {solvers}\n"
        f"{'':<{_LABEL_WIDTH}}from {petsc.__file__}"
    )


def _find_launcher() -> tuple[str, str] | None:
    """Return the mpiexec in PATH, and the first line of what it says about itself."""
    path = shutil.which("mpiexec")
    if path is None:
        return None
    try:
        answer = subprocess.run(
            [path, "--version"], stdin=subprocess.DEVNULL, capture_output=True, timeout=20
        )
    except (OSError, subprocess.TimeoutExpired):
        return path, "(does not answer)"
    first = answer.stdout.decode(errors="replace").strip().partition("\n")[0]
    # From "mpiexec (Open MPI) 4.1.4" or "HYDRA build details:", keep the name and the version.
    return path, f"({re.sub(r'^mpiexec |[()]| build details:', '', first)})"


def _family(text: str) -> str | None:
    return next((name for name, signs in _FAMILIES.items() if re.search(signs, text)), None)


def _describe_job(mpi: Any, warnings: list[str]) -> str:
    """Count this node's ranks, threads and cores. Collective."""
    threads = 1
    if _version("numpy") and _version("threadpoolctl"):
        pools = import_module("threadpoolctl").threadpool_info()
        threads = max((pool["num_threads"] for pool in pools), default=1)
    affinity = getattr(os, "sched_getaffinity", lambda _: range(os.cpu_count() or 1))
    node = mpi.COMM_WORLD.Split_type(mpi.COMM_TYPE_SHARED)
    ranks, cores = node.size, len(set(node.allreduce(list(affinity(0)))))
    node.Free()
    if ranks > cores:
        warnings.append(
            f"{ranks} ranks share {cores} cores, so they are oversubscribed and wait for each "
            "other. Start at most one rank for each core."
        )
    elif ranks * threads > cores:
        warnings.append(
            f"{ranks} ranks with {threads} threads each share {cores} cores, so the threads are "
            "oversubscribed. Set OMP_NUM_THREADS=1 and OPENBLAS_NUM_THREADS=1."
        )
    here = f"ranks: {ranks}, threads per rank: {threads}, cores: {cores}"
    return f"ranks: {mpi.COMM_WORLD.size} (on this node, {here})"
