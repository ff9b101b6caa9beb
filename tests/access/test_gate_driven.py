"""Gate-driven arrays with transistors, unequal wires and a source at the bottom."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import petsc_mca as mca
from petsc_mca.spice.netlist import printed_currents
from tests import reference
from tests.access import arrays, by_stamping
from tests.access.arrays import assert_agrees
from tests.circuits import log_uniform
from tests.ngspice import ngspice_output
from tests.support import approx

SHAPE = M, N = 6, 5
RANDOM = np.random.default_rng(0)
GATES = np.array([[1, 0, 1, 1, 0, 1], [0, 0, 0, 1, 0, 0], [1, 1, 1, 1, 1, 1]])
UNEQUAL = RANDOM.uniform(20, 200, (2, *SHAPE))
FIELDS = (
    "output_currents",
    "source_line_voltages",
    "bit_line_voltages",
    "device_voltages",
    "device_currents",
)


@pytest.mark.collective
@pytest.mark.parametrize("end", ["top", "bottom"])
@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(
    ("voltage", "bottom"), [(0.2, 0.0), (2.0, 0.1), (0.0, np.linspace(1, 2.5, N))]
)
def test_reads_sets_and_resets(end, seed, voltage, bottom):
    made = arrays.cells(SHAPE, "read", seed, seed == 1)
    array = mca.GateDriven(made.device, *UNEQUAL, 100.0, np.arange(N) * 50, end)
    expected = by_stamping.solve_gate_driven(array, *made.stamped, GATES[0], voltage, bottom)
    assert_agrees(array.solve(GATES[0], voltage, bottom), expected, 1e-9)
    assert_allclose(
        array.solve(GATES, voltage, bottom).output_currents[0], expected.output_currents, 1e-9
    )


@pytest.mark.parametrize("end", ["top", "bottom"])
@pytest.mark.parametrize("is_nonlinear", [False, True])
def test_equal_wires_give_the_same_by_either_way(end, is_nonlinear):
    device, weights = (
        arrays.cells(SHAPE, "read", 0, is_nonlinear).device.device,
        RANDOM.normal(size=N),
    )
    found = []
    for wires in (40.0, 70.0), (np.full((1, N), 40.0), np.full((M, 1), 70.0)):
        array = mca.GateDriven(device, *wires, 10.0, 300.0, end)
        solution = array.solve(GATES, np.linspace(0, 1, N), 0.3)
        found.append(
            [*(getattr(solution, name) for name in FIELDS), *array.gradient(solution, weights)]
        )
    for fast, plain in zip(*found, strict=True):
        reference.assert_close(fast, plain, 1e-8)


def test_ideal_wires():
    made = arrays.cells(SHAPE, "read")
    thick = mca.GateDriven(made.device, 1e-3, 1e-3)
    expected = by_stamping.solve_gate_driven(thick, *made.stamped, GATES[0], 1.0)
    assert_agrees(mca.GateDriven(made.device, 0, 0).solve(GATES[0], 1.0), expected, 1e-5)


def test_breaks():
    source, bit = UNEQUAL.copy()
    source[4, 0] = bit[1, 1] = bit[-1, 2] = source[4, 3] = np.inf
    gates = [1, 1, 1, 1, 0, 0]
    made = arrays.cells(SHAPE, "read")
    array = mca.GateDriven(made.device, source, bit)
    found = array.solve(gates, 0.4)
    expected = printed_currents(ngspice_output(mca.netlist(array, gates=gates, voltage=0.4)), SHAPE)
    reference.assert_close(found.output_currents, expected.bottom)
    assert found.output_currents[2] == 0 and np.isfinite(found.bit_line_voltages).all()
    assert np.argwhere(np.isnan(found.source_line_voltages)).tolist() == [
        [4, 0],
        [4, 3],
        [5, 0],
        [5, 3],
    ]
    assert np.isfinite(array.gradient(found, np.ones(N)).device).all()


@pytest.mark.parametrize("seed", range(12))
def test_hard_columns_keep_kirchhoffs_law(seed):
    """Pieces of line float between transistors that are saturated or closed."""
    random, shape = np.random.default_rng(seed), (25, 40)
    gate, beta = random.choice([0, 0.6, 1.2, 2.5], shape), log_uniform(random, 1e-5, 1e-1)
    conductance, side = log_uniform(random, 1e-6, 1e-2, shape), ("bit", "word")[seed % 2]
    wires = np.where(random.random((2, *shape)) < 0.03, np.inf, log_uniform(random, 0.1, 1e3))
    cells = mca.Series(mca.Linear(conductance), mca.Transistor(gate, beta=beta, side=side))
    found = mca.GateDriven(cells, *wires).solve(np.ones(25), random.uniform(0, 3, 40), seed % 3)
    current, (source, bit) = (
        found.device_currents,
        np.nan_to_num([found.source_line_voltages, found.bit_line_voltages]),
    )
    drop = current / conductance
    ends = (source - drop, bit) if side == "bit" else (source, bit + drop)
    assert_allclose(by_stamping.ekv(gate, beta=beta)(*ends)[0], current, 1e-6, 1e-15)
    assert_allclose(found.output_currents, current.sum(axis=0), 1e-8, 1e-15)


@pytest.mark.collective
@pytest.mark.parametrize("seed", [0, 1])
def test_gradients_against_differences(seed):
    made, random = arrays.cells(SHAPE, "analog gates", seed, seed == 1), np.random.default_rng(1)
    array = mca.GateDriven(made.device, *(10 * UNEQUAL), source_end=("top", "bottom")[seed])
    weights, supply = random.normal(size=N), np.full(N, 1.2)
    found = array.gradient(array.solve(GATES[0], supply, 0.1), weights)

    def function(state, gates, supply):
        stamped = made.curve(state), *made.stamped[1:]
        return (
            weights
            @ by_stamping.solve_gate_driven(array, *stamped, gates, supply, 0.1).output_currents
        )

    point = [made.state, GATES[0], supply]
    for k, slopes in enumerate([found.device * made.scale, found.gates, found.voltage]):
        step = 1e-5 * random.normal(size=slopes.shape)
        ends = [function(*point[:k], point[k] + sign * step, *point[k + 1 :]) for sign in (1, -1)]
        assert (slopes * step).sum() == approx((ends[0] - ends[1]) / 2, 1e-5)


@pytest.mark.collective
def test_monte_carlo_with_wires_that_vary(shared_tmp_path):
    made, variation = arrays.cells(SHAPE, "read"), mca.Variation(wire_spread=0.5)
    array = mca.GateDriven(made.device, *UNEQUAL)
    arguments = {"gates": GATES[0], "voltage": 0.1, "checkpoint": shared_tmp_path / "run"}
    samples = mca.monte_carlo(array, variation, 2, bottom=0.9, **arguments)
    drawn = variation.sample(array, 1)
    factors = drawn.r_source_line[:-1] / UNEQUAL[0], drawn.r_bit_line[1:] / UNEQUAL[1]
    assert np.log(factors).std() == approx(0.5, 0.2)
    plain = mca.GateDriven(made.device, *(UNEQUAL * factors))
    expected = by_stamping.solve_gate_driven(plain, *made.stamped, GATES[0], 0.1, 0.9)
    assert_allclose(samples.output_currents[1], expected.output_currents, 1e-8)
    with pytest.raises(mca.InputError, match="differs in: bottom"):
        mca.monte_carlo(array, variation, 2, **arguments)


@pytest.mark.collective
@pytest.mark.parametrize(
    "gates", [GATES[0], GATES, np.ones((M, M))], ids=["one", "batch", "square"]
)
def test_a_saved_run_comes_back_whole(shared_tmp_path, gates):
    array = mca.GateDriven(
        arrays.cells(SHAPE, "read", 1).device, UNEQUAL[0], 3.0, source_end="bottom"
    )
    solution = array.solve(gates, np.linspace(0, 1, N), 0.3)
    mca.save(solution, shared_tmp_path / "run")
    mca.save(mca.load(shared_tmp_path / "run"), shared_tmp_path / "again")
    loaded = mca.load(shared_tmp_path / "again")
    solved = loaded.array.solve(loaded.gates, loaded.voltage, loaded.bottom)
    for other in loaded, solved, pickle.loads(pickle.dumps(loaded)), copy.deepcopy(solution):
        for name in FIELDS:
            assert_array_equal(getattr(other, name), getattr(solution, name))


def test_it_has_no_matrix_to_export(tmp_path):
    solution = mca.GateDriven(mca.Linear(1 / UNEQUAL[0])).solve(GATES[0])
    with pytest.raises(mca.InputError, match="no matrix to export"):
        mca.export_system(solution, tmp_path / "J.mtx")


@pytest.mark.slow
@pytest.mark.collective
def test_its_picture(shared_tmp_path):
    made = arrays.cells(SHAPE, "read")
    array = mca.GateDriven(made.device, *UNEQUAL)
    mca.save(array.solve(GATES, 0.3), shared_tmp_path)
    figure = mca.plot_solution(shared_tmp_path, member=1)
    axes = {one.get_title(): one for one in figure.axes}
    ideal = by_stamping.solve_gate_driven(
        mca.GateDriven(made.device, 1e-3, 1e-3), *made.stamped, GATES[1], 0.3
    )
    assert_allclose(
        axes["Output against ideal"].lines[0].get_ydata(), 1e6 * ideal.output_currents, 1e-5
    )
    assert {"Source-line voltage", "Gates"} <= axes.keys()
