import sys

import pytest
from hypothesis import HealthCheck, settings

import tests.support  # noqa: F401  (records the environment before anything starts MPI)

# Seeded, so that every run and every rank draws the same examples.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """A failure on one rank would leave the others waiting, so it ends the job."""
    report = yield
    mpi = sys.modules.get("mpi4py.MPI")
    if report.failed and mpi and mpi.COMM_WORLD.size > 1:
        message = f"\nrank {mpi.COMM_WORLD.rank} failed {item.nodeid}\n{report.longreprtext}\n"
        item.config.pluginmanager.getplugin("capturemanager").suspend_global_capture()
        print(message, file=sys.stderr, flush=True)
        mpi.COMM_WORLD.Abort(1)
    return report


@pytest.fixture
def comm():
    from mpi4py import MPI

    return MPI.COMM_WORLD


@pytest.fixture
def shared_tmp_path(comm, tmp_path):
    """A temporary folder that is the same on all ranks."""
    yield comm.bcast(tmp_path)
    comm.Barrier()
