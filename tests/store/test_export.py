import math

import numpy as np
import pytest
import scipy.io
from scipy.sparse.linalg import spsolve

import petsc_mca as mca
from petsc_mca.runtime.petsc import PETSc
from tests import reference

RANDOM = np.random.default_rng(3)


def circuit(device):
    r_right = np.where(np.arange(device.shape[0]) % 2, math.inf, 7.0)
    return mca.Crossbar(device, 2.0, 3.0, r_left=1.0, r_right=r_right, r_top=20.0)


def voltages(state):
    return np.concatenate([state.word_line_voltages.ravel(), state.bit_line_voltages.ravel()])


@pytest.mark.collective
@pytest.mark.parametrize("shape", [(5, 7), (1, 4), (3, 1)])
def test_matrix_market_holds_the_separately_stamped_system(shared_tmp_path, shape):
    g, inputs = RANDOM.uniform(0, 0.01, shape), RANDOM.uniform(0, 1, (2, shape[0]))
    crossbar = circuit(mca.Linear(g))
    paths = shared_tmp_path / "J.mtx", shared_tmp_path / "b.mtx"
    mca.export_system(mca.solve(crossbar, inputs, 0.1, 0.2, 0.3), *paths)
    matrix, rhs = map(scipy.io.mmread, paths)
    for k, left in enumerate(inputs):
        expected = reference.stamp(crossbar, g, left, 0.1, 0.2, 0.3)
        np.testing.assert_allclose(matrix.toarray(), expected[0].toarray(), rtol=1e-14)
        np.testing.assert_allclose(rhs[:, k], expected[1], rtol=1e-14)


def from_petsc_binary(paths):
    viewers = [PETSc.Viewer().createBinary(str(path), "r") for path in paths]
    system = PETSc.Mat().load(viewers[0]), PETSc.Vec().load(viewers[1])
    for viewer in viewers:
        viewer.destroy()
    return system


def from_matrix_market(paths):
    whole, rhs = scipy.io.mmread(paths[0]).tocsr(), PETSc.Vec().createMPI(70 * 2)
    own = slice(*rhs.getOwnershipRange())
    rhs.array[:] = scipy.io.mmread(paths[1])[own, 0]
    csr = whole[own].indptr, whole[own].indices, whole[own].data
    return PETSc.Mat().createAIJ([rhs.getSizes()] * 2, csr=csr), rhs


@pytest.mark.collective
@pytest.mark.parametrize(
    ("suffix", "read"), [(".petsc", from_petsc_binary), (".mtx", from_matrix_market)]
)
def test_the_plugin_solves_a_nonlinear_circuits_export(shared_tmp_path, suffix, read):
    state, left = RANDOM.uniform(0, 1, (7, 10)), RANDOM.uniform(-1, 1, 7)
    crossbar = circuit(mca.Yakopcic(state, 7e-3, 5e-3, 1.9))
    paths = shared_tmp_path / f"J{suffix}", shared_tmp_path / f"b{suffix}"
    mca.export_system(mca.solve(crossbar, left, top=0.2), *paths)
    matrix, rhs = read(paths)
    ksp, x, options = PETSc.KSP().create(), rhs.duplicate(), PETSc.Options("export_")
    settings = {"pc_type": "python", "pc_python_type": "petsc_mca.CrossbarPC", "pc_mca_rows": 7}
    for name, value in settings.items():
        options[name] = value
    ksp.setOptionsPrefix("export_")
    ksp.setOperators(matrix)
    ksp.setTolerances(rtol=1e-12, max_it=10)
    ksp.setFromOptions()
    ksp.solve(rhs, x)
    for name in settings:
        del options[name]

    curve = reference.yakopcic(state, 7e-3, 5e-3, 1.9)
    expected, own = reference.solve(crossbar, curve, left, top=0.2), slice(*x.getOwnershipRange())
    assert ksp.getConvergedReason() > 0
    np.testing.assert_allclose(x.array, voltages(expected)[own], atol=1e-9)
    slope = curve(expected.word_line_voltages - expected.bit_line_voltages)[1]
    matrix.getDiagonal(x)
    np.testing.assert_allclose(x.array, reference.stamp(crossbar, slope)[0].diagonal()[own], 1e-7)
    for thing in (ksp, x, rhs, matrix):
        thing.destroy()


@pytest.mark.collective
def test_a_line_with_no_source_is_tied_to_zero_volts(shared_tmp_path):
    state = np.array([[0.5, 0.5], [0.0, 0.0], [1.0, 0.2]])
    crossbar = mca.Crossbar(mca.Yakopcic(state), r_left=[0, math.inf, 0])
    with pytest.warns(mca.CrossbarWarning):
        solution = mca.solve(crossbar, 0.3)
    paths = shared_tmp_path / "J.mtx", shared_tmp_path / "b.mtx"
    mca.export_system(solution, *paths)
    matrix, rhs = map(scipy.io.mmread, paths)
    expected = np.nan_to_num(voltages(solution.gather()))
    np.testing.assert_allclose(spsolve(matrix.tocsc(), rhs), expected, atol=1e-8)


@pytest.mark.collective
def test_what_cannot_be_exported_is_refused_and_writes_nothing(shared_tmp_path):
    device, path = mca.Yakopcic(np.ones((3, 3))), shared_tmp_path / "J.mtx"
    good = mca.solve(mca.Crossbar(device), 0.1)
    for solution, paths, cause in (
        (mca.solve(mca.Crossbar(device, r_bit_line=0), 0.1), [path], "0 ohm have no matrix"),
        (mca.solve(mca.Crossbar(device), np.ones((2, 3))), [path], "one at a time"),
        (good, [path, path], "another for the rhs"),
        (good, [path, path.with_suffix(".csv")], "must end in"),
        (good, [path, path / "b.mtx"], "cannot be written"),
    ):
        with pytest.raises(mca.InputError, match=cause):
            mca.export_system(solution, *paths)
    assert not any(shared_tmp_path.iterdir())
