"""Results leave the process that made them."""

import copy
import pickle

import numpy as np
import pytest

import petsc_mca as mca
from tests import reference
from tests.reference import assert_close, assert_same_state
from tests.support import approx, python

CROSSBAR, LEFT = mca.gallery.make("typical", (5, 4))
CURVE = reference.ohmic(np.asarray(CROSSBAR.device.conductance))
RIGHT = reference.solve(CROSSBAR, CURVE, LEFT)


def pickled(value):
    return pickle.loads(pickle.dumps(value))


@pytest.mark.collective
def test_a_solution_keeps_every_field_and_can_be_saved(comm, shared_tmp_path, tmp_path):
    solution = mca.solve(CROSSBAR, LEFT)
    mca.save(solution, shared_tmp_path / "run")
    for original in (solution, mca.load(shared_tmp_path / "run")):
        assert_same_state(copy.deepcopy(original), RIGHT)
        twin = pickled(original.gather())
        mca.save(twin, tmp_path / f"again-{comm.rank}")
        assert_same_state(mca.load(tmp_path / f"again-{comm.rank}", twin._comm), RIGHT)
    if comm.size > 1:
        with pytest.raises(mca.InputError, match=r"gather\(\)"):
            pickle.dumps(solution)


def test_a_batch_without_fields_stays_small_and_still_has_them():
    inputs = LEFT * np.linspace(1, 2, 300)[:, None]
    content = pickle.dumps(mca.solve(CROSSBAR, inputs))
    assert len(content) < 300 * 5 * 4 * 8 * 2
    assert_close(pickle.loads(content).device_currents[-1], 2 * RIGHT.device_currents)


@pytest.mark.collective
def test_gradients_and_copies():
    with mca.Solver(CROSSBAR) as solver:
        gradient = solver.gradient(copy.deepcopy(solver.solve(LEFT)), np.ones(4))
    for twin in (pickled(gradient.gather()), copy.deepcopy(gradient).gather()):
        assert twin.left @ LEFT == approx(RIGHT.output_currents.sum())
        assert twin.device.shape == (5, 4)


def test_bias_results_samples_and_all_of_the_gallery():
    result = pickled(mca.bias(mca.Crossbar(mca.Linear(np.full((2, 2), 1e-4)), 0, 0), (0, 1), 1.0))
    assert (result.sense_current, result.solution.device_voltages[1, 1]) == approx((1.5e-4, 0.5))
    drawn = mca.Variation(normal=0.1, stuck_off=0.3).sample(CROSSBAR.device, 1)
    volts = np.ones((5, 4))
    for device in (
        drawn,
        *(mca.gallery.make(name, (5, 4)).crossbar.device for name in mca.gallery.NAMES),
    ):
        expected = device.curve(slice(0, 5))(volts)[0]
        assert np.array_equal(pickled(device).curve(slice(0, 5))(volts)[0], expected)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_workers_return_solutions(tmp_path, method):
    (tmp_path / "pool.py").write_text(f"""
import multiprocessing
import petsc_mca as mca

def work(ohms):
    return mca.solve(mca.Crossbar(mca.Linear([[1 / ohms]]), 500, 500), 1.0)

if __name__ == "__main__":
    for _ in range(2):
        with multiprocessing.get_context({method!r}).Pool(2) as pool:
            print(*(f"{{s.device_voltages[0, 0]:.6f}}" for s in pool.map(work, [1e3, 3e3])))
""")
    assert python(tmp_path / "pool.py").stdout == "0.500000 0.750000\n" * 2
