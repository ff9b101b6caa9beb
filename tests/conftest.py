import sys
import zlib

import pytest
from hypothesis import HealthCheck, settings

from tests.support import (
    HANDS,
    LAUNCHES,
)  # which records the environment before MPI starts

# Seeded, so that every run and every rank draws the same examples.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--hand", choices=HANDS, help="only the tests that are dealt to this MPI job")


def pytest_collection_modifyitems(config, items):
    def hand_of(item):
        is_slow = bool(item.get_closest_marker("slow"))
        deck = [name for name, cards in list(HANDS.items())[is_slow:] for _ in range(cards)]
        return deck[zlib.crc32(item.nodeid.encode()) % len(deck)]

    if hand := config.getoption("hand"):
        items[:] = [item for item in items if hand_of(item) == hand]


def pytest_itemcollected(item):
    if hasattr(item, "callspec") and item.callspec.params.get("ranks", 1) > 1:
        item.add_marker("slow")


def pytest_runtest_setup(item):
    LAUNCHES.is_allowed = bool(item.get_closest_marker("slow")) or item.path.name == "test_ranks.py"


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
