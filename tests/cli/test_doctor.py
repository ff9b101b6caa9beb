import os

import pytest
from mpi4py import MPI

from petsc_mca.grid._kernels import instruction_set
from petsc_mca.runtime.petsc import PETSc
from tests.support import ENVIRONMENT, ROOT, cli, python

IS_OPEN_MPI = MPI.get_vendor()[0] == "Open MPI"


def words(result):
    return " ".join((result.stdout + result.stderr).split())


@pytest.mark.slow
def test_a_sound_job_is_described_once_and_too_many_threads_are_pointed_out():
    threads = {"OMP_NUM_THREADS": "1024", "OPENBLAS_NUM_THREADS": "1024"}
    report = words(cli("doctor", ranks=2, env=threads))
    assert report.count("No fault found") == 1 and "ranks: 2 (" in report
    assert f"PETSc {'.'.join(map(str, PETSc.Sys.getVersion()))}, float64" in report
    assert MPI.get_vendor()[0] in report and instruction_set() in report
    assert "oversubscribed" in report


def test_libraries_that_do_not_import_are_explained_even_under_a_launcher(tmp_path):
    for name in ("mpi4py", "petsc4py", "numpy"):
        (tmp_path / f"{name}.py").write_text(f"raise ImportError('lib{name}.so is gone')")
    report = words(cli("doctor", status=2, env={"PYTHONPATH": str(tmp_path), "PMI_RANK": "0"}))
    assert "libmpi4py.so is gone" in report and "PETSC_DIR" in report
    assert "numpy does not import" in report and "Traceback" not in report


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ("PETSc.ScalarType = complex", "--with-scalar-type=real"),
        ("PETSc.__file__ = numpy.random.mtrand.__file__", "different MPI libraries"),
    ],
)
def test_setup_refuses_a_petsc_that_does_not_fit(change, fault):
    script = ROOT / "scripts" / "check_environment.py"
    program = (
        f"import numpy.random, runpy, mpi4py.MPI; from petsc4py import PETSc; {change}; "
        f"runpy.run_path({str(script)!r})"
    )
    assert fault in python("-c", program, status=1).stderr


def test_a_petsc_of_another_mpi_is_never_started_since_that_may_crash():
    program = (
        "import numpy.random, mpi4py.MPI, petsc4py.lib\n"
        "from petsc_mca.runtime.environment import examine_libraries\n"
        "PETSc = petsc4py.lib.ImportPETSc()\n"
        "PETSc.__file__ = numpy.random.mtrand.__file__\n"
        "print(*examine_libraries().faults, bool(PETSc.Sys.isInitialized()))"
    )
    report = words(python("-c", program))
    assert "different MPI libraries" in report and report.endswith("mpicc. False")


def test_another_mpis_launcher_in_the_path_is_a_fault(tmp_path):
    version = "HYDRA build details:" if IS_OPEN_MPI else "mpiexec (Open MPI) 5.0.7"
    (tmp_path / "mpiexec").write_text(f"#!/bin/sh\necho '{version}'")
    (tmp_path / "mpiexec").chmod(0o755)
    path = {"PATH": f"{tmp_path}{os.pathsep}{ENVIRONMENT['PATH']}"}
    assert "mpiexec belongs to another MPI" in words(cli("doctor", status=2, env=path))


@pytest.mark.parametrize("command", ["doctor", "solve --case typical --size 4 --output I.csv"])
def test_a_copy_of_rank_0_refuses_to_run(tmp_path, command):
    foreign = {"PMI_SIZE": "3"} if IS_OPEN_MPI else {"OMPI_COMM_WORLD_SIZE": "3"}
    result = cli(*command.split(), status=2, env=foreign, cwd=tmp_path)
    assert "started 3 processes" in words(result) and not any(tmp_path.iterdir())
