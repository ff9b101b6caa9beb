"""Outside data, subprocesses and tolerances, for all tests."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

ROOT = Path(__file__).parents[1]

# Taken before MPI starts: Open MPI cannot be launched with a running rank's environment.
ENVIRONMENT = {
    **os.environ,
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_pml": "ob1",  # skips the search for fast networks, which slows each start
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",  # MPICH otherwise spins on a shared core
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "64",
    "PYTHONDONTWRITEBYTECODE": "",  # or each of a hundred launches compiles the package again
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}

# The jobs of test_ranks.py, and their shares of the collective tests. The first takes no slow one.
HANDS = {"quick": 5, "two": 7, "three": 3, "four": 1}
LAUNCHES = SimpleNamespace(is_allowed=True)


def approx(expected, rel=None, abs=None):
    """As pytest's, which would add an absolute 1e-12: that is a whole diode's current."""
    if rel is None:
        rel = 1e-6 if abs is None else 0
    return pytest.approx(expected, rel, abs or 0)  # noqa: TID251


def shared_file(name):
    """Return a file of outside data. Without it the test skips, but fails in CI."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        missing(f"{name} is outside data, expected in ../shared/data")
    return path


def missing(why):
    """Skip a test for want of something, or fail it in CI."""
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(why)


def mpiexec(ranks):
    """Return the start of a command for `ranks` ranks; one rank needs no launcher."""
    if ranks == 1:
        return []
    assert LAUNCHES.is_allowed, "`make test` has one MPI job; mark a test that starts another slow"
    return [shutil.which("mpiexec", path=ENVIRONMENT["PATH"]), "-n", str(ranks)]


def run(*command, ranks=1, status=0, cwd=None, env=None, timeout=120):
    """Run a command, check its exit status (None: any), and return it with its output."""
    arguments = [*mpiexec(ranks), *map(str, command)]
    with subprocess.Popen(
        arguments,
        cwd=cwd,
        env={**ENVIRONMENT, **(env or {})},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            stdout, stderr = process.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGTERM)
            pytest.fail(f"{arguments} hung:\n{process.communicate()}")
    assert status in (None, process.returncode), f"{arguments}\n{stdout}\n{stderr}"
    return subprocess.CompletedProcess(arguments, process.returncode, stdout, stderr)


def python(*arguments, **options):
    """Run this environment's Python, as `run` does."""
    return run(sys.executable, *arguments, **options)


def cli(*arguments, **options):
    """Run `petsc-mca`, as `run` does."""
    return python("-m", "petsc_mca", *arguments, **options)


def shared_out(function, items):
    """Return `function` of each item on all ranks, which take turns at the work. Collective."""
    from mpi4py import MPI

    comm, items = MPI.COMM_WORLD, list(items)
    parts = comm.allgather([function(item) for item in items[comm.rank :: comm.size]])
    return [parts[k % comm.size][k // comm.size] for k in range(len(items))]
