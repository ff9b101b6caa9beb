import inspect
import json
import math
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

import petsc_mca as mca
from petsc_mca.devices.catalog import built_in_models
from petsc_mca.devices.parameters import LazyArray
from petsc_mca.store import npy
from tests import reference
from tests.access import by_stamping
from tests.access.arrays import assert_agrees
from tests.access.test_transistor import table

M, N = 5, 7
RANDOM = np.random.default_rng(7)
STATE = RANDOM.uniform(0.1, 1, (M, N))
G = 1e-3 * STATE
LEFT = RANDOM.uniform(0, 0.5, M)
VERSION_1 = Path(__file__).with_name("run-version-1")


def crossbar(device=None):
    r_top = np.where(np.arange(N) % 2, math.inf, 30.0)
    return mca.Crossbar(device or mca.Linear(G), 2.0, 3.0, r_left=np.arange(M), r_top=r_top)


def strict_json(path):
    return json.loads(path.read_text(), parse_constant=lambda name: pytest.fail(f"{name} in JSON"))


@pytest.fixture
def run(tmp_path):
    mca.save(mca.solve(crossbar(), LEFT), tmp_path / "run")
    return tmp_path / "run"


@pytest.mark.collective
def test_numpy_and_load_both_give_the_circuits_state(shared_tmp_path, comm):
    folder = shared_tmp_path / "new" / "run"
    solution = mca.solve(crossbar(), LEFT, top=0.1, options={"ksp_type": "cg"})
    mca.save(solution, folder)
    expected = reference.solve(crossbar(), reference.ohmic(G), LEFT, top=0.1)
    for name in reference.FIELDS:
        reference.assert_close(np.load(folder / f"{name}.npy"), getattr(expected, name), 1e-5, name)
    np.testing.assert_allclose(
        np.load(folder / "ideal_output_currents.npy")[1::2], LEFT @ G[:, 1::2]
    )

    for ranks in (comm, MPI.COMM_SELF):
        loaded = mca.load(folder, ranks)
        reference.assert_same_state(loaded, expected)
        assert loaded.device_currents.shape == (len(loaded.rows), N)
        assert ranks.allreduce(len(loaded.rows)) == M
    assert loaded.linear_iterations == solution.linear_iterations
    assert loaded.residual_norm == solution.residual_norm
    np.testing.assert_array_equal(loaded.residual_history, solution.residual_history)
    reference.assert_same_state(mca.solve(loaded.crossbar, *loaded.sources), expected)

    record = strict_json(folder / "run.json")
    assert (record["format_version"], record["ranks"]) == (1, comm.size)
    assert record["options"]["ksp_type"] == loaded.options["ksp_type"] == "cg"
    assert record["circuit"]["r_right"] == "inf"
    assert record["versions"]["numpy"] == np.__version__
    assert sorted(path.name for path in folder.iterdir()) == sorted([*record["files"], "run.json"])


@pytest.mark.collective
@pytest.mark.parametrize(("rows", "fields"), [(1, True), (M, False)])
def test_a_batch_is_saved_member_by_member(shared_tmp_path, rows, fields):
    circuit, inputs = mca.Crossbar(mca.Linear(G[:rows])), np.outer([1, -2, 3], LEFT[:rows])
    mca.save(mca.solve(circuit, inputs, fields=fields), shared_tmp_path)
    loaded = mca.load(shared_tmp_path).gather()
    assert loaded.sources.top.shape == (3, N)
    for k, left in enumerate(inputs):
        expected = reference.solve(circuit, reference.ohmic(G[:rows]), left)
        reference.assert_close(loaded.bit_line_voltages[k], expected.bit_line_voltages, 1e-5)
        reference.assert_close(loaded.output_currents[k], expected.output_currents)


@pytest.mark.collective
def test_a_rank_touches_only_its_own_rows(shared_tmp_path, monkeypatch):
    touched = set()

    def conductance(rows):
        touched.update(range(M)[rows])
        return G[rows]

    solution = mca.solve(crossbar(mca.Linear(LazyArray((M, N), conductance))), LEFT)
    mca.save(solution, shared_tmp_path)
    loaded = mca.load(shared_tmp_path)
    monkeypatch.setattr(npy.RunArray, "rows", lambda self, rows, member=0: conductance(rows))
    assert len(loaded.device_currents) == len(solution.rows)
    assert touched == set(solution.rows)


@pytest.mark.collective
def test_a_failure_of_one_rank_is_raised_on_all_and_loses_nothing(
    shared_tmp_path, comm, monkeypatch
):
    first = mca.solve(crossbar(), LEFT)
    mca.save(first, shared_tmp_path)
    if comm.rank == comm.size - 1:
        monkeypatch.setattr(npy, "fill", lambda *_: Path(shared_tmp_path).read_bytes())
    with pytest.raises(mca.InputError, match="cannot be written"):
        mca.save(mca.solve(crossbar(), 1.0), shared_tmp_path)
    np.testing.assert_array_equal(mca.load(shared_tmp_path).output_currents, first.output_currents)


DEVICES = [
    mca.Yakopcic(STATE, a1=7e-5, a2=G / 10, b=1.9),
    mca.Memdiode(STATE, rs_on=12.0),
    mca.Series(mca.Stanford(1e-9 * STATE), mca.SinhSelector(1e-6, v0=STATE)),
    mca.Series(mca.Series(mca.Linear(G), 100 * STATE), mca.DiodeSelector(1e-6, 0.1)),
    mca.Gated(mca.Linear(G), 50.0, rows=LEFT > 0.1, cells=STATE > 0.2),
    mca.Stuck(mca.Linear(G), STATE > 0.9, STATE < 0.2, on=mca.Yakopcic(1.0)),
    # Its currents have the array's shape, and yet are not one for each cell.
    mca.Table(STATE, np.linspace(0.1, 1, N), np.cumsum(G, axis=1)),
]


@pytest.mark.parametrize("device", DEVICES, ids=lambda device: type(device).__name__)
def test_a_built_in_model_comes_back_with_the_same_curve(tmp_path, device):
    mca.save(mca.solve(crossbar(device), LEFT), tmp_path)
    strict_json(tmp_path / "run.json")
    mca.save(mca.load(tmp_path), tmp_path)
    again = mca.load(tmp_path).crossbar.device
    assert type(again) is type(device)
    curves = (model.curve(slice(0, M))(STATE - 0.5) for model in (again, device))
    np.testing.assert_array_equal(*curves)


def test_every_built_in_model_is_tried_above():
    assert [name for name in built_in_models() if f"{name}(" not in repr(DEVICES)] == [
        "Custom",
        "Transistor",  # below
    ]


@dataclass
class Linear:
    """A user's model with the name of one of ours."""

    gain: np.ndarray
    note: str = "not data"
    shape = (M, N)

    def curve(self, rows):
        return reference.ohmic(self.gain[rows])


@pytest.mark.parametrize(
    ("device", "name"),
    [(Linear(G), "gain"), (mca.Custom(lambda v, **p: p["../g"] * v, {"../g": G}), "../g")],
)
def test_a_users_model_leaves_its_parameters_but_no_code(tmp_path, device, name):
    mca.save(mca.solve(crossbar(device), LEFT), tmp_path / "first")
    mca.save(mca.load(tmp_path / "first"), tmp_path / "second")
    loaded = mca.load(tmp_path / "second")
    reference.assert_same_state(loaded, reference.solve(crossbar(), reference.ohmic(G), LEFT))
    np.testing.assert_array_equal(loaded.crossbar.device.parameters[name], G)
    with pytest.raises(mca.InputError, match="but not its code"):
        mca.solve(loaded.crossbar, LEFT)


@pytest.mark.collective
def test_a_stored_run_of_version_1_still_opens():
    """Never write these files again: they stand for the runs that users keep."""
    state = np.arange(1.0, 13.0).reshape(3, 4) / 12
    circuit = mca.Crossbar(mca.Linear(state), 2.0, 3.0, r_left=[0, 5, 10], r_top=40.0)
    curve = reference.yakopcic(state, 7e-5, 5e-5, 1.9)
    expected = reference.solve(circuit, curve, np.array([0.5, -0.25, 1.0]), top=0.1)
    loaded = mca.load(VERSION_1)
    reference.assert_same_state(loaded, expected)
    reference.assert_same_state(mca.solve(loaded.crossbar, *loaded.sources), expected)


def test_a_stored_run_of_version_2_still_opens():
    state = np.arange(1.0, 13.0).reshape(3, 4) / 12
    word = np.where(state == 0.5, math.inf, 3 * state)
    circuit = mca.Crossbar(mca.Linear(state), word, [[1.0], [2.0], [3.0], [4.0]])
    expected = reference.solve(circuit, reference.yakopcic(state, 7e-3, 5e-3, 1.9), 0.5)
    loaded = mca.load(VERSION_1.with_name("run-version-2"))
    assert (loaded.crossbar.device.vp, loaded.crossbar.device.vn) == (0.4, 0.15)
    reference.assert_same_state(loaded, expected)
    reference.assert_same_state(mca.solve(loaded.crossbar, *loaded.sources), expected)


def test_stored_runs_of_version_3_still_open():
    state, gate = np.arange(1.0, 13.0).reshape(3, 4) / 12, np.array([[0.9], [0.0], [1.4]])
    stamped = reference.ohmic(1e-3 * state), by_stamping.ekv(gate, beta=2e-3), "word"
    loaded = mca.load(VERSION_1.with_name("run-version-3"))
    expected = by_stamping.solve(mca.Crossbar(mca.Linear(state)), *stamped, 0.5)
    for solution in loaded, mca.solve(loaded.crossbar, *loaded.sources):
        assert_agrees(solution, expected)
    loaded = mca.load(VERSION_1.with_name("run-version-3-gate-driven"))
    array = mca.GateDriven(mca.Linear(state), 30 * state, 4.0, source_end="bottom")
    expected = by_stamping.solve_gate_driven(array, *stamped, [1, 1, 0], 0.1, 0.6)
    for solution in loaded, loaded.array.solve(loaded.gates, loaded.voltage, loaded.bottom):
        assert_agrees(solution, expected)


def test_a_transistors_table_comes_back(tmp_path):
    cells = mca.Gated(mca.Linear(G), table(1 + STATE, side="word"), rows=LEFT > 0.1)
    mca.save(solution := mca.solve(crossbar(cells), LEFT), tmp_path)
    assert strict_json(tmp_path / "run.json")["format_version"] == 3
    again = mca.solve(mca.load(tmp_path).crossbar, LEFT)
    np.testing.assert_array_equal(again.device_currents, solution.device_currents)


def test_the_stored_names_of_models_and_parameters_still_build_them():
    """Version 1 stores these names, so renaming one would shut old runs."""
    names = {
        "Linear": "conductance",
        "Yakopcic": "state a1 a2 b",
        "Memdiode": "state i0_off i0_on alpha_off alpha_on rs_off rs_on beta",
        "Stanford": "gap i0 g0 v0",
        "Table": "state voltages currents states",
        "SinhSelector": "i0 v0",
        "DiodeSelector": "i0 v0",
        "Series": "device other",
        "Gated": "device r_on rows columns cells r_off",
        "Transistor": "gate threshold beta slope side _gate_voltages _source_voltages "
        "_drain_source_voltages _currents _file _instance _is_subcircuit",
        "Stuck": "device stuck_on stuck_off on off",
    }
    for model, parameters in names.items():
        assert inspect.signature(built_in_models()[model]).bind(**dict.fromkeys(parameters.split()))


@pytest.mark.parametrize("small", [0, 2**20])
def test_a_loaded_run_outlives_its_replacement(run, monkeypatch, small):
    monkeypatch.setattr(npy, "_SMALL", small)
    expected, loaded = np.load(run / "device_currents.npy"), mca.load(run)
    mca.save(mca.solve(mca.Crossbar(mca.Yakopcic(STATE[:2])), 1.0), run)
    np.testing.assert_array_equal(loaded.device_currents, expected)
    assert not (run / "device.conductance.npy").exists()


def edit(old, new):
    def damage(run):
        text = (run / "run.json").read_text()
        assert old in text
        (run / "run.json").write_text(text.replace(old, new))

    return damage


def cut(name, length):
    return lambda run: (run / name).write_bytes((run / name).read_bytes()[:length])


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (shutil.rmtree, "no such folder"),
        (lambda run: (run / "run.json").unlink(), "no run.json"),
        (edit('"format_version": 1', '"format_version": 99'), "newer.*upgrade"),
        (edit('"format_version": 1', '"format_version": "1"'), "damaged.*format_version"),
        (edit('"convergence"', '"other"'), "damaged.*no entry 'convergence'"),
        (edit('"Linear"', '"LazyArray"'), "no device model 'LazyArray'"),
        (edit('"r_left.npy"', '"../r_left.npy"'), "damaged.*list of files"),
        (cut("run.json", 100), "damaged.*not JSON"),
        (cut("device_currents.npy", -8), "damaged.*device_currents.npy .* should have 408"),
        (cut("device.conductance.npy", 20), "damaged.*conductance.npy is no .npy"),
        (lambda run: (run / "top_currents.npy").unlink(), "damaged.*top_currents.npy"),
        (lambda run: np.save(run / "device_voltages.npy", G.T.copy()), "damaged.*shape"),
        (lambda run: np.save(run / "device_voltages.npy", G.astype(object)), "Python objects"),
    ],
)
def test_a_newer_or_damaged_run_is_refused_with_its_cause(run, damage, message):
    damage(run)
    with pytest.raises(mca.InputError, match=message):
        mca.load(run)


def test_wrong_arguments_are_named(run):
    with pytest.raises(mca.InputError, match="solution must be"):
        mca.save(run, mca.load(run))
    with pytest.raises(mca.InputError, match="not the name"):
        mca.save(mca.load(run), "")
    with pytest.raises(mca.InputError, match="not a folder"):
        mca.save(mca.load(run), run / "run.json")


def test_a_rank_does_not_write_over_the_rows_between_its_own(tmp_path):
    path = tmp_path / "field.npy"
    npy.create(path, (3,))

    def pieces():
        yield 0, np.array([1.0])
        npy.fill(path, [(1, np.array([2.0]))])  # another rank, meanwhile
        yield 2, np.array([3.0])

    npy.fill(path, pieces())
    assert np.load(path).tolist() == [1, 2, 3]
