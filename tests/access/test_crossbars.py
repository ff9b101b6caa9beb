"""Crossbars of 1T1R cells, against a solver that stamps each transistor."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import io, sparse

import petsc_mca as mca
from petsc_mca.runtime.petsc import PETSc
from tests import reference
from tests.access import arrays, by_stamping
from tests.access.arrays import assert_agrees
from tests.formulas import in_python
from tests.pc import foreign
from tests.support import approx

pytestmark = pytest.mark.collective


@pytest.mark.parametrize("kind", arrays.KINDS)
@pytest.mark.parametrize(("shape", "seed"), [((2, 7), 0), ((23, 21), 1)])
def test_each_use(kind, shape, seed):
    crossbar, sources, expected = arrays.crossbar(shape, kind, seed, is_nonlinear=seed == 1)
    assert_agrees(mca.solve(crossbar, **sources), expected)


@pytest.mark.parametrize(
    "options",
    [
        {"mca_operator": "matfree"},
        {"pc_type": "ilu"},
        {"pc_type": "lu"},
        {"pc_type": "jacobi", "ksp_gmres_restart": 200},
        {"pc_mca_type": "direct"},
        {"ksp_type": "bicg"},
        {"ksp_type": "bicg", "mca_operator": "matfree"},
        {"snes_mf_operator": None},
        {"mca_source_stepping": None},
    ],
    ids=str,
)
def test_with_options(options):
    crossbar, sources, expected = arrays.crossbar((22, 21), "analog gates")
    assert_agrees(mca.solve(crossbar, **sources, options=options), expected)


@pytest.mark.parametrize(
    "options",
    [{"ksp_type": "cg"}, {"ksp_type": "minres"}, {"pc_type": "cholesky"}, {"pc_type": "icc"}],
    ids=str,
)
def test_symmetric_methods_are_refused(options):
    with pytest.raises(mca.InputError, match="needs a symmetric matrix"):
        mca.solve(mca.Crossbar(arrays.cells((3, 3), "set").device), 1.0, options=options)


def test_a_solver_may_change_between_cells_with_and_without():
    crossbar, sources, expected = arrays.crossbar((4, 3), "set")
    plain = replace(crossbar, device=crossbar.device.device)
    with mca.Solver(plain) as solver:
        solver.update(crossbar.device)
        assert_agrees(solver.solve(**sources), expected)
        matrix = solver.snes.getJacobian()[0]
        assert matrix.getType().endswith("aij") and not matrix.isSymmetricKnown()[1]
        solver.update(plain.device)
        ohmic = reference.ohmic(plain.device.conductance)
        reference.assert_same_state(
            solver.solve(**sources), reference.solve(plain, ohmic, **sources)
        )


def test_unequal_broken_and_floating_lines():
    random = np.random.default_rng(2)
    word, bit = random.uniform(2, 9, (2, 22, 21))
    word[3, 7] = bit[11, 5] = np.inf
    floating = np.where(np.arange(21) == 4, np.inf, 50.0)
    wires = {"r_word_line": word, "r_bit_line": bit, "r_bottom": floating, "r_right": 100.0}
    crossbar, sources, expected = arrays.crossbar((22, 21), "about a level", 1, **wires)
    assert_agrees(mca.solve(crossbar, **sources), expected)


@pytest.mark.parametrize("layers", [(0, 0), (0, 5), (5, 0)])
def test_ideal_wires_are_the_limit_of_thick_ones(layers):
    thick = dict(zip(("r_word_line", "r_bit_line"), np.maximum(layers, 1e-3), strict=True))
    crossbar, sources, expected = arrays.crossbar((4, 5), "analog gates", r_bottom=500, **thick)
    ideal = replace(crossbar, r_word_line=layers[0], r_bit_line=layers[1])
    assert_agrees(mca.solve(ideal, **sources), expected, 1e-5)


def test_any_device_selector_or_stuck_cell_and_a_mask():
    made, (m, n) = arrays.cells((5, 4), "set"), (5, 4)
    stuck, rows = np.eye(m, n, dtype=bool), np.array([1, 0, 1, 1, 0])
    memory = mca.Custom(in_python(lambda v, state: 2e-4 * state * v), state=made.state)
    inner = mca.Series(mca.Stuck(memory, stuck, on=1e3), 500.0)
    crossbar = mca.Crossbar(mca.Series(mca.Gated(inner, mca.Transistor(1.2), rows=rows), 200.0))
    ohms = np.where(stuck, 1e3, 1 / (2e-4 * made.state)) + 700
    stamped = reference.ohmic(1 / ohms), by_stamping.ekv(1.2 * rows[:, None]), "bit"
    assert_agrees(mca.solve(crossbar, 1.5), by_stamping.solve(crossbar, *stamped, 1.5))


@pytest.mark.parametrize("kind", ["analog gates", "set", "loaded"])
def test_few_gmres_steps_for_each_newton_step(kind):
    made, steps = arrays.cells((192, 192), kind), []
    with mca.Solver(mca.Crossbar(made.device, 5 * made.wire, 5 * made.wire)) as solver:
        solver.snes.setMonitor(lambda snes, *_: steps.append(snes.getKSP().getIterationNumber()))
        solver.solve(**made.sources)
    assert len(steps) <= 12 and max(steps) <= 12


def test_a_batch():
    made = arrays.cells((5, 6), "read", 1)
    crossbar, left = mca.Crossbar(made.device), np.outer([1, -0.5, 4], made.sources["left"])
    expected = [by_stamping.solve(crossbar, *made.stamped, one).output_currents for one in left]
    assert_allclose(mca.solve(crossbar, left).output_currents, expected, 1e-6)


@pytest.mark.parametrize(
    ("kind", "shape", "seed"),
    [
        ("set", (3, 4), 0),
        ("reset", (4, 3), 1),
        ("loaded", (22, 21), 1),
        ("analog gates", (21, 22), 0),
    ],
)
def test_gradients_against_differences(kind, shape, seed):
    made, random = arrays.cells(shape, kind, seed, seed == 1), np.random.default_rng(3)
    crossbar = mca.Crossbar(made.device, 20 * made.wire, 20 * made.wire, r_bottom=200.0)
    weights, (left, bottom) = random.normal(size=shape[1]), made.sources.values()
    with mca.Solver(crossbar) as solver:
        batch = solver.solve([left, left], bottom=bottom, fields=True)
        found = solver.gradient(batch, weights / 2).gather()

    def function(state, left):
        stamped = made.curve(state), *made.stamped[1:]
        return weights @ by_stamping.solve(crossbar, *stamped, left, bottom=bottom).output_currents

    by_state, by_left = (
        1e-4 * made.state * random.normal(size=shape),
        1e-5 * random.normal(size=shape[0]),
    )
    change = function(made.state + by_state, left) - function(made.state - by_state, left)
    assert (found.device * made.scale * by_state).sum() == approx(change / 2, 1e-5)
    change = function(made.state, left + by_left) - function(made.state, left - by_left)
    assert found.left.sum(axis=0) @ by_left == approx(change / 2, 1e-5)


@pytest.mark.parametrize("scheme", ["v/2", "floating"])
def test_bias_schemes(scheme):
    made = arrays.cells((6, 5), "read")
    crossbar = mca.Crossbar(made.device)
    circuit, sources = mca.bias_circuit(crossbar, (1, 3), 1.5, scheme)
    expected, found = (
        by_stamping.solve(circuit, *made.stamped, **sources),
        mca.bias(crossbar, (1, 3), 1.5, scheme),
    )
    assert found.cell_current == approx(expected.device_currents[1, 3])
    assert found.sense_current == approx(expected.output_currents[3])
    assert found.on_current > found.sense_current > found.off_current


@pytest.mark.parametrize("shape", [(5, 4), (26, 24)])
def test_lines_that_float_between_closed_transistors(shape):
    made, rows = arrays.cells(shape, "read"), np.arange(shape[0]) == 0
    crossbar = mca.Crossbar(mca.Gated(made.device.device, mca.Transistor(3.0), rows=rows))
    found = mca.bias(crossbar, (0, -1), 3.0, "floating", read_margin=False)
    alone = mca.Crossbar(mca.Linear([[0.0]]), 2.5 * shape[1], 2.5 * shape[0])
    stamped = made.curve(made.state[:1, -1:]), by_stamping.ekv(3.0), "bit"
    assert found.sense_current == approx(
        by_stamping.solve(alone, *stamped, 3.0).output_currents[0], 1e-5
    )


def test_monte_carlo_varies_the_device_and_resumes(shared_tmp_path):
    made = arrays.cells((4, 3), "set")
    crossbar, variation = mca.Crossbar(made.device), mca.Variation(lognormal=0.3, wire_spread=0.2)
    arguments = {"left": 2.0, "checkpoint": shared_tmp_path / "run", "progress": False}
    mca.monte_carlo(crossbar, variation, 2, **arguments)
    samples = mca.monte_carlo(crossbar, variation, 3, **arguments)
    for k, found in enumerate(samples.output_currents):
        sample = variation.sample(crossbar, k)
        curve = sample.device.device.curve(slice(0, 4))
        assert_allclose(
            found, by_stamping.solve(sample, curve, *made.stamped[1:], 2.0).output_currents, 1e-6
        )
    other = replace(crossbar, device=replace(made.device, other=replace(made.fet, side="word")))
    with pytest.raises(mca.InputError, match="differs in: devices"):
        mca.monte_carlo(other, variation, 3, **arguments)
    assert samples.resumed == 2


def test_the_exported_system_has_the_solution(shared_tmp_path):
    crossbar, sources, expected = arrays.crossbar((4, 5), "reset")
    files = shared_tmp_path / "J.mtx", shared_tmp_path / "b.mtx"
    mca.export_system(mca.solve(crossbar, **sources), *files)
    matrix, rhs = (io.mmread(file) for file in files)
    nodes = np.linalg.solve(matrix.toarray(), rhs).reshape(2, 4, 5)
    assert_allclose(nodes, [expected.word_line_voltages, expected.bit_line_voltages], 0, 1e-7)
    assert abs(matrix - matrix.T).max() > 1e-6


@pytest.mark.parametrize("is_even", [True, False])
@pytest.mark.parametrize(("strength", "most"), [(1e-3, 8), (1.0, 25)])
def test_the_plugin_takes_such_a_matrix_from_another_program(comm, is_even, strength, most):
    random, shape = np.random.default_rng(4), (40, 30)
    wires = (0.8, 1.25) if is_even else random.uniform(0.8, 1.2, (2, *shape))
    matrix = reference.stamp(mca.Crossbar(mca.Linear(np.ones(shape)), *wires), np.zeros(shape))[0]
    a, c = (sparse.diags(strength * random.uniform(0, top, shape).ravel()) for top in (0.05, 1))
    matrix, rhs = (matrix + sparse.bmat([[a, -c], [-a, c]])).tocsr(), random.normal(size=2400)
    own = foreign.own_rows(2400, "uneven", comm)
    part, sizes = matrix[own], (own.stop - own.start, 2400)
    csr = part.indptr.astype(PETSc.IntType), part.indices.astype(PETSc.IntType), part.data
    mat, ksp = PETSc.Mat().createAIJ((sizes, sizes), csr=csr), PETSc.KSP().create()
    with foreign.options({**foreign.PYTHON_PC, **foreign.shape_options(shape), "ksp_rtol": 1e-9}):
        ksp.setOperators(mat)
        ksp.setFromOptions()
    x, b = mat.createVecs()
    b.array[:] = rhs[own]
    for solve, operator in (ksp.solve, matrix), (ksp.solveTranspose, matrix.T):
        solve(b, x)
        expected = sparse.linalg.spsolve(operator.tocsc(), rhs)
        assert_allclose(x.array, expected[own], 0, 1e-7 * np.abs(expected).max())
        assert ksp.getIterationNumber() <= most
    for made in ksp, mat, x, b:
        made.destroy()
