"""Merged blocks against a separately stamped matrix, and against elimination in 120 digits."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import petsc_mca as mca
from petsc_mca.grid.merging.tree import Branches, Merged, all_grounded, inputs_to_outputs
from petsc_mca.grid.slab import Slab
from tests import circuits, precise
from tests.reference import assert_close

pytestmark = pytest.mark.collective

SHAPES = [(1, 1), (1, 40), (40, 1), (2, 3), (16, 16), (17, 33), (70, 21), (35, 100)]


@pytest.fixture(params=[4, 8], autouse=True)
def width(request, monkeypatch):
    monkeypatch.setattr("petsc_mca.grid.merging.tree.LANES", request.param)


def unequal(shape):
    """Return a conductance for each device and segment, with a few breaks and open ends."""
    rng, (m, n) = np.random.default_rng(shape), shape
    word, bit = (
        0.4 * rng.lognormal(0, 1, size) * (rng.random(size) > 0.02)
        for size in ((m, n + 1), (m + 1, n))
    )
    word[:, 0], word[::2, -1], bit[0, ::2], bit[-1] = 0.3, 0.0, 0.0, 0.2
    return rng.uniform(1e-4, 1e-2, shape), word, bit


def stamped(device, word, bit):
    w, b = np.arange(2 * device.size).reshape(2, *device.shape)
    matrix = sparse.lil_matrix((2 * device.size,) * 2)
    for ones, others, values in (
        (w, b, device),
        (w[:, :-1], w[:, 1:], word[:, 1:-1]),
        (b[:-1], b[1:], bit[1:-1]),
    ):
        matrix[ones.ravel(), others.ravel()] = matrix[
            others.ravel(), ones.ravel()
        ] = -values.ravel()
    diagonal = [device + word[:, :-1] + word[:, 1:], device + bit[:-1] + bit[1:]]
    return (matrix + sparse.diags(np.ravel(diagonal))).tocsc()


def voltages(device, word, bit, left=0.0, bottom=0.0):
    rhs = np.zeros((2, *device.shape))
    rhs[0, :, 0], rhs[1, -1] = word[:, 0] * left, bit[-1] * bottom
    return spsolve(stamped(device, word, bit), rhs.ravel()).reshape(rhs.shape)


def own_part(comm, device, word, bit):
    slab = Slab.even(comm, *device.shape)
    return Branches(slab, device[slab.own], word[slab.own], bit[slab.own.start : slab.own.stop + 1])


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_it_solves_any_segments_exactly(shape, comm):
    arrays = unequal(shape)
    branches, x = own_part(comm, *arrays), np.random.default_rng(0).random((2, *shape))
    slab, rhs = branches.slab, (stamped(*arrays) @ x.ravel()).reshape(x.shape)
    found = np.empty((2, *slab.shape))
    Merged(branches, all_grounded(slab), "solves").solve(rhs[:, slab.own].copy(), found)
    np.testing.assert_allclose(found, x[:, slab.own], rtol=0, atol=1e-10)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_the_transfer_matrix_and_its_gradient_agree_with_a_solve_and_its_adjoint(shape, comm):
    arrays, rng = unequal(shape), np.random.default_rng(1)
    branches, left, weights = own_part(comm, *arrays), *map(rng.standard_normal, shape)
    merged = Merged(branches, inputs_to_outputs(branches.slab), "gradient")
    forward, adjoint = voltages(*arrays, left=left), voltages(*arrays, bottom=weights)
    assert_close(left @ merged.transfer(), arrays[2][-1] * forward[1, -1], 1e-11)
    gradient = branches.slab.whole(merged.gradient(np.outer(left, weights)))
    assert_close(gradient, -(forward[0] - forward[1]) * (adjoint[0] - adjoint[1]), 1e-10)


@pytest.mark.filterwarnings("ignore:connected to no source")
def test_each_row_is_exact_for_ideal_wires_floating_lines_and_twelve_decades():
    for seed in range(60):
        crossbar, _ = circuits.linear(seed, largest=20 if seed % 20 == 0 else 5)
        if (crossbar.r_word_line + crossbar.r_left + crossbar.r_right).all() and (
            crossbar.r_bit_line + crossbar.r_top + crossbar.r_bottom
        ).all():
            with mca.Solver(crossbar) as solver:
                row = solver.effective_conductance()[0]
            unit = np.eye(crossbar.shape[0])[0]
            right = precise.solve(crossbar, crossbar.device.conductance, unit).output_currents
            np.testing.assert_allclose(row, right, rtol=1e-12, atol=1e-30, err_msg=str(seed))


def test_floating_ideal_lines_and_shorts_across_tiles():
    rng = np.random.default_rng(2)
    conductance = np.where(rng.random((19, 18)) < 0.1, 1e3, 1e-12 * rng.random((19, 18)))
    ends = {"r_left": [0] + [np.inf] * 18, "r_bottom": [np.inf] * 16 + [0, 1e9]}
    crossbar = mca.Crossbar(mca.Linear(conductance), 0, 0, **ends)
    with mca.Solver(crossbar) as solver:
        row = solver.effective_conductance()[0]
    right = precise.solve(crossbar, conductance, np.eye(19)[0]).output_currents
    np.testing.assert_allclose(row, right, rtol=1e-12, atol=1e-40)
