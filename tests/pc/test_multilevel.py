"""The default method: symmetric, and with few steps on any number of ranks."""

import numpy as np
import pytest
from mpi4py import MPI

import petsc_mca as mca
from benchmarks.steps import cg_steps
from tests.support import approx

pytestmark = pytest.mark.collective


@pytest.mark.parametrize("name", mca.gallery.NAMES[:-2])
def test_cg_steps_on_the_gallery(name, comm):
    steps = cg_steps(*mca.gallery.make(name, 256), comm)
    assert steps <= {"shorts": 12}.get(name, 10)
    if comm.size > 1:
        alone = cg_steps(*mca.gallery.make(name, 256), MPI.COMM_SELF) if comm.rank == 0 else None
        assert abs(steps - comm.bcast(alone)) <= 1


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("typical", (61, 47)),
        ("strong", (61, 47)),
        ("shorts", (90, 70)),
        ("paper", (400, 380)),
        ("strong", (3, 19000)),
    ],
)
def test_a_cycle_is_symmetric_positive_and_the_same_on_one_rank(name, shape, comm):
    """The last two have a coarse level that is still spread over the ranks."""
    crossbar, _ = mca.gallery.make(name, shape)
    u, v = np.random.default_rng(0).normal(size=(2, 2, *shape))

    def cycle(comm, *fields):
        with mca.Solver(crossbar, comm) as solver:
            rows, pc = solver.solve(0.1).rows, solver.snes.getKSP().getPC()
            x, y = pc.getOperators()[1].createVecs()
            results = []
            for field in fields:
                x.array[:] = field[:, rows.start : rows.stop].ravel()
                pc.apply(x, y)
                results.append(np.hstack(comm.allgather(y.array.reshape(2, -1, shape[1]))))
            x.destroy(), y.destroy()
        return results

    of_u, of_v = cycle(comm, u, v)
    assert np.vdot(u, of_u) > 0
    assert np.vdot(u, of_v) == approx(np.vdot(v, of_u), rel=1e-9)
    np.testing.assert_allclose(of_u, cycle(MPI.COMM_SELF, u)[0], atol=1e-9 * np.abs(of_u).max())
