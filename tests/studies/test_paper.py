"""The paper's experiments are the ones that it describes."""

import numpy as np
import pytest
from mpi4py import MPI
from scipy.sparse.linalg import LinearOperator, gmres

import petsc_mca as mca
from petsc_mca.grid.slab import Slab
from petsc_mca.studies.paper import METHODS, measure, problem
from tests import reference
from tests.pc.foreign import options
from tests.support import approx


def stamped(n, seed=0):
    network, rhs = problem(Slab.even(MPI.COMM_SELF, n, n), seed)
    crossbar = mca.Crossbar(mca.Linear(network.device), 1.0, 1.0, 0.0, 0.0, 0.0, 0.0)
    return reference.stamp(crossbar, network.device)[0], rhs.ravel()


def test_devices_conduct_up_to_04_and_sources_are_up_to_1():
    network, rhs = problem(Slab.even(MPI.COMM_SELF, 64, 64), 0)
    quantiles = np.linspace(0, 1, 5)
    np.testing.assert_allclose(np.quantile(network.device, quantiles), 0.4 * quantiles, atol=0.01)
    np.testing.assert_allclose(np.quantile(rhs, quantiles), quantiles, atol=0.02)
    assert network.device.max() <= 0.4
    assert not np.array_equal(stamped(4, seed=1)[1], stamped(4)[1])


@pytest.mark.collective
@pytest.mark.parametrize("method", ["none", "jacobi"])
def test_the_history_is_that_of_scipys_gmres_on_a_stamped_matrix(method, comm):
    matrix, rhs = stamped(16)
    scale = 1 / matrix.diagonal() if method == "jacobi" else 1.0
    operator = LinearOperator(matrix.shape, lambda v: matrix @ (scale * v))
    history = [1.0]
    gmres(operator, rhs, restart=20, maxiter=2, callback=history.append, callback_type="pr_norm")
    run = measure(method, 16, 40, comm)
    np.testing.assert_allclose(run.history, history, rtol=1e-7)
    assert (run.steps, run.converged) == (40, False)
    assert run.residual == approx(history[-1], rel=1e-7)


@pytest.mark.collective
@pytest.mark.parametrize("size", [2, 24])
@pytest.mark.parametrize("method", METHODS)
def test_steps_do_not_depend_on_the_ranks(method, size, comm):
    run, alone = (measure(method, size, 3000, ranks) for ranks in (comm, MPI.COMM_SELF))
    assert run.converged
    assert run.residual <= 1e-6 < run.history[-2]
    assert run.steps == alone.steps == len(run.history) - 1


@pytest.mark.collective
@pytest.mark.parametrize("method", ["ilu", "exact"])
def test_options_cannot_change_the_experiment_unnoticed(method, comm):
    with options({"pc_type": "lu"}), pytest.raises(mca.InputError, match="fixes -pc_type"):
        measure(method, 8, 100, comm)
    with options({"ksp_atol": 0.1}), pytest.raises(mca.ConvergenceError, match="stopped after"):
        measure(method, 8, 100, comm)
