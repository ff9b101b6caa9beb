"""Wires with a resistance for each segment, and with breaks, against a stamped matrix."""

import dataclasses
import re
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import mmread

import petsc_mca as mca
from benchmarks.steps import cg_steps, with_breaks, with_spread
from tests import circuits, precise, reference
from tests.ngspice import DEVICES, SHAPE, assert_same_currents, ngspice
from tests.reference import assert_close, assert_same_state

pytestmark = pytest.mark.collective
INF = np.inf


def rough(shape, seed=0, breaks=6, highest=1e-4, **terminals):
    """Return a linear crossbar with spread and breaks, its conductances, and inputs."""
    rng, (m, n) = np.random.default_rng(seed), shape
    g = rng.uniform(1e-2 * highest, highest, shape)
    word, bit = 2.5 * rng.lognormal(0, 0.4, (m, n + 1)), 4 * rng.lognormal(0, 0.4, (m + 1, n))
    for layer in word, bit:
        layer.flat[rng.integers(layer.size, size=breaks)] = INF
    return mca.Crossbar(mca.Linear(g), word, bit, **terminals), g, rng.uniform(0, 0.3, m)


def test_which_segment_each_entry_is():
    """One cell conducts, and its path has segments of 1, 2, 4... ohms."""
    g = mca.Linear([[0, 1e-3, 0], [0, 0, 0]])
    word, bit = 2.0 ** np.arange(6).reshape(2, 3), 2.0 ** np.arange(6, 12).reshape(2, 3)
    other_ends = {"r_left": INF, "r_right": 0, "r_top": 0, "r_bottom": INF}
    longer = np.c_[word, [0.5, 7]], np.r_[[[7, 0.25, 7]], bit]
    for wires, ends, ohms in (
        ((word, bit), {}, 1 + 2 + 128 + 1024),
        ((word, bit), other_ends, 4 + 4 + 128),
        (longer, other_ends, 4 + 0.5 + 0.25),
        ((word[:, :1], bit[:1]), {}, 1 + 1 + 128 + 128),
        ((word[:1], bit[:, :1]), {}, 1 + 2 + 64 + 512),
    ):
        found = mca.solve(mca.Crossbar(g, *wires, **ends), left=1.0, right=1.0)
        assert_allclose((found.output_currents - found.top_currents)[1], 1 / (1e3 + ohms), 1e-9)


@pytest.mark.parametrize(
    ("wires", "message"),
    [
        (np.ones(3), r"shape \(3,\), which is ambiguous"),
        (np.ones((4, 3)), r"\(3, 3\) or \(3, 4\) for each segment"),
        (np.eye(3), r"r_word_line\[0, 1\] is 0.*whole layer"),
        (-np.ones((3, 1)), "negative"),
        (np.full((1, 3), np.nan), "NaN"),
    ],
)
def test_bad_wires(wires, message):
    with pytest.raises(mca.InputError, match=message):
        mca.Crossbar(mca.Linear(np.ones((3, 3))), r_word_line=wires)


def test_a_scalar_stays_a_float_and_a_layer_of_zeros_is_ideal():
    crossbar = mca.Crossbar(mca.Linear(np.ones((3, 3))), np.float32(2), np.zeros((3, 3)))
    assert (repr(crossbar.r_word_line), repr(crossbar.r_bit_line)) == ("2.0", "0.0")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"mca_operator": "matfree", "ksp_type": "cg"},
        {"pc_type": "icc", "ksp_type": "cg"},
        {"mca_operator": "matfree", "pc_type": "jacobi", "ksp_type": "cg"},
        *({"pc_mca_type": method} for method in ("direct", "exact", "kronecker")),
    ],
    ids=str,
)
@pytest.mark.parametrize("shape", [(1, 7), (7, 1), (2, 3), (37, 45)])
def test_every_method(shape, options):
    crossbar, g, left = rough(shape, breaks=6 * (min(shape) > 3), r_right=1e3, r_top=5e3)
    expected = reference.solve(crossbar, reference.ohmic(g), left, top=0.1)
    assert_same_state(mca.solve(crossbar, left, top=0.1, options=options), expected)


@pytest.mark.parametrize("kind", ["weak", "strong", "shorted"])
def test_every_smoother_alone(kind):
    crossbar, g, left = rough((70, 83), highest=1 if kind == "strong" else 1e-3)
    g = np.where((np.random.default_rng(1).random(g.shape) < 0.003) & (kind == "shorted"), 1e3, g)
    crossbar = dataclasses.replace(crossbar, device=mca.Linear(g))
    found = mca.solve(crossbar, left, options={"pc_mca_type": "multilevel"})
    assert_same_state(found, reference.solve(crossbar, reference.ohmic(g), left))
    assert found.linear_iterations <= 30


@pytest.mark.parametrize("seed", range(40))
def test_random_circuits_with_islands(seed):
    crossbar, sources = circuits.linear(seed, 6)
    crossbar = circuits.roughened(np.random.default_rng(seed), crossbar)
    right = precise.solve(crossbar, crossbar.device.conductance, *sources)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "connected to no source")
        found = mca.solve(crossbar, *sources).gather()
    rounding = 1e-14 * np.abs(right.device_currents).max() + 1e-30
    largest = np.abs(right.output_currents).max()
    assert_allclose(found.output_currents, right.output_currents, 0, 1e-6 * largest + rounding)
    for name in ("word_line_voltages", "bit_line_voltages"):
        known = ~np.isnan(getattr(found, name))
        assert_allclose(getattr(found, name)[known], getattr(right, name)[known], 0, 2e-6)
        assert_allclose(getattr(right, name)[~known], 0, 0, 1e-12)  # where it leaves islands


def test_a_piece_that_reaches_no_source():
    g, word, bit = np.full((3, 4, 4), [[[1e-4]], [[2.5]], [[2.5]]])
    word[0, 2] = bit[0, 3] = bit[2, 0] = INF  # the top right corner joins two cut-off pieces
    g[0, 2] = 0
    crossbar = mca.Crossbar(mca.Linear(g), word, bit)
    names = re.escape("word line 0 (columns 2 to 3); bit line 3 (row 0)")
    with pytest.warns(mca.CrossbarWarning, match=names):
        found = mca.solve(crossbar, left=[0.1, 0.2, 0.3, 0.4]).gather()
    assert np.argwhere(np.isnan(found.word_line_voltages)).tolist() == [[0, 2], [0, 3]]
    assert np.argwhere(np.isnan(found.bit_line_voltages)).tolist() == [[0, 3]]
    assert_array_equal([found.word_line_currents[0, 2:], found.device_currents[0, 2:]], 0)
    assert found.bit_line_currents[0, 3] == found.bit_line_currents[2, 0] == 0
    right = precise.solve(crossbar, g, [0.1, 0.2, 0.3, 0.4])
    assert_close(found.device_currents, right.device_currents)
    assert_close(found.output_currents, ngspice(crossbar, left=[0.1, 0.2, 0.3, 0.4]).bottom)


@pytest.mark.parametrize("name", ["linear", "memdiode", "sinh selector"])
def test_ngspice_and_bias_schemes(name):
    wired = rough(SHAPE, seed=3, breaks=2, r_right=30.0)[0]
    crossbar, sources = mca.bias_circuit(
        dataclasses.replace(wired, device=DEVICES[name]), (1, 2), 1.2
    )
    expected = ngspice(crossbar, **sources)
    assert_same_currents(mca.solve(crossbar, **sources, options={"mca_accuracy": 1e-11}), expected)
    assert_allclose(mca.bias(crossbar, (1, 2), 1.2).sense_current, expected.bottom[2], 1e-6)


@pytest.mark.parametrize("breaks", [0, 5])
def test_batches_in_lanes_and_by_merging(breaks):
    crossbar, g, left = rough((21, 18), breaks=breaks)
    inputs = np.random.default_rng(2).uniform(-0.5, 0.5, (30, 21))
    nonlinear = dataclasses.replace(crossbar, device=mca.Yakopcic(1e4 * g, 7e-5, 7e-5, 1.9))
    for circuit, curve in (
        (crossbar, reference.ohmic(g)),
        (nonlinear, reference.yakopcic(1e4 * g, 7e-5, 7e-5, 1.9)),
    ):
        found = mca.solve(circuit, inputs)
        assert found.newton_iterations == 0  # no member was left to SNES
        for k in (0, 29):
            assert_close(
                found.output_currents[k], reference.solve(circuit, curve, inputs[k]).output_currents
            )
    with mca.Solver(crossbar) as solver:
        gradient = solver.gradient(solver.solve(left), np.ones(18)).gather().device
    step = 1e-8 * (np.arange(g.size) == 40).reshape(g.shape)
    up, down = (reference.solve(crossbar, reference.ohmic(g + s), left) for s in (step, -step))
    assert_allclose(
        gradient.flat[40], (up.output_currents - down.output_currents).sum() / 2e-8, 1e-4
    )


@pytest.mark.parametrize("shape", [(9, 5), (5, 9)])
def test_compensation(shape):
    crossbar, g, _ = rough(shape, breaks=0)
    fitted = mca.compensate(crossbar, g, 0, 2e-4, tolerance=1e-6).conductance
    rows = [reference.solve(crossbar, reference.ohmic(fitted), unit) for unit in np.eye(shape[0])]
    assert_close([row.output_currents for row in rows], g, 1e-5)


@pytest.mark.parametrize("size", [256, 1024])
def test_step_counts(size, comm):
    if size > 256 and comm.size > 2:
        pytest.skip("too slow on shared cores")
    crossbar, left = mca.gallery.make("typical", size)
    assert cg_steps(with_spread(crossbar), left, comm) <= 10
    assert cg_steps(with_breaks(with_spread(crossbar)), left, comm) <= 30


def test_saved_exported_and_drawn(shared_tmp_path):
    crossbar, g, left = rough((5, 4), breaks=1)
    crossbar = dataclasses.replace(crossbar, r_bit_line=crossbar.r_bit_line[1:])
    solution = mca.solve(crossbar, left)
    mca.save(solution, shared_tmp_path / "run")
    run = mca.load(shared_tmp_path / "run")
    assert_array_equal(run.crossbar.r_word_line, crossbar.r_word_line)
    assert_same_state(
        mca.solve(run.crossbar, *run.sources), reference.solve(crossbar, reference.ohmic(g), left)
    )
    mca.export_system(run, shared_tmp_path / "J.mtx")
    assert_allclose(
        mmread(shared_tmp_path / "J.mtx").toarray(), reference.stamp(crossbar, g)[0].toarray()
    )
    figure = mca.plot_solution(run, shared_tmp_path / "run.png")
    assert any("with 1 break" in text.get_text() for text in figure.texts)


def test_variation_of_wires(comm, shared_tmp_path):
    crossbar, left = mca.gallery.make("typical", (12, 10))
    variation = mca.Variation(lognormal=0.1, wire_spread=0.4, wire_breaks=0.02)
    checkpoint = shared_tmp_path / "wires.checkpoint"
    samples = mca.monte_carlo(crossbar, variation, 3, left, seed=4, checkpoint=checkpoint)
    third = variation.sample(crossbar, 2, seed=4)
    g = third.device.curve(slice(0, 12))(np.ones((12, 10)))[0]
    assert_close(samples.output_currents[2], precise.solve(third, g, left).output_currents)
    alone = mca.Variation(lognormal=0.1)
    assert_array_equal(
        g, alone.sample(crossbar.device, 2, 4).curve(slice(0, 12))(np.ones((12, 10)))[0]
    )
    with pytest.raises(mca.InputError, match="wire_spread"):
        mca.monte_carlo(crossbar, alone, 3, left, seed=4, checkpoint=checkpoint)

    large = variation.sample(mca.gallery.make("typical", 300).crossbar, 0)
    for ohms in large.r_word_line, large.r_bit_line:
        logs = np.log(ohms[ohms < INF] / 2.5)
        assert_allclose([logs.mean(), logs.std(), np.mean(ohms == INF)], [0, 0.4, 0.02], 0, 0.004)
