"""The models' dynamics against their published forms, and the range of a user's state."""

import dataclasses
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import petsc_mca as mca
from tests.dynamics import by_scipy

pytestmark = pytest.mark.collective
RELEASE = {"i0": 1e-3, "g0": 0.25e-9, "v0": 0.25, "velocity": 5, "e_ag": 0.6, "e_ar": 0.6}
RELEASE |= {"gamma0": 16, "beta": 0.8, "thickness": 12e-9, "r_th": 2.1e3, "f_min": 1.4e9}
WIDTH = 4e-9


def stanford_release(gap):
    return mca.Crossbar(mca.Stanford([[gap]], **RELEASE, gap_min=0.2e-9), 0, 0)


@pytest.mark.parametrize(
    ("share", "volts", "seconds"),
    [(1, 0.2, 1), (1, 1.45, 2e-7), (0, -1.3, 2e-7), (0.5, -1.3, 1e-7)],
)
def test_the_parameters_of_stanfords_own_release(share, volts, seconds):
    found = mca.transient(stanford_release(0.2e-9 + 1.5e-9 * share), [0, seconds], volts)
    model, ideal = by_scipy.stanford_release(), np.full((2, 1), volts)
    right, _ = by_scipy.run(model, np.array([[share]]), np.zeros((1, 1)), [0, seconds], ideal)
    assert_allclose((found.state - 0.2e-9) / 1.5e-9, right, 0, 2e-5)


@pytest.mark.parametrize("volts", [[[-1.3], [-1.3]], [[0], [-1.3]]])
def test_its_reset_stops_at_the_least_field(volts):
    found = mca.transient(stanford_release(0.2e-9), [0, 1], volts)
    assert_allclose(found.state, 1e-9 * np.cbrt((16 - 1.4e9 * 12e-9 / 1.3) / 0.8), 0, 1.5e-14)
    assert found.steps < 500


def test_a_beta_that_reverses_the_motion_is_refused_where_it_would_act():
    crossbar = mca.Crossbar(mca.Stanford([[2.8e-9], [1e-9]], beta=[[0.5], [1.25]], gap_max=3e-9))
    assert mca.solve(crossbar, 0.2).output_currents[0] > 0
    for run in mca.transient, lambda c, times: mca.netlist(c, times=times):
        with pytest.raises(mca.InputError, match=r"beta reverses .* here 0\.6111"):
            run(crossbar, [0, 1e-3])


def test_eta_turns_the_direction_and_keeps_the_thresholds():
    p = {
        "vp": 0.4,
        "vn": 0.2,
        "ap": 1.0,
        "an": 2.0,
        "xp": 0.3,
        "xn": 0.6,
        "alpha_p": 1,
        "alpha_n": 5,
    }
    start, times, volts = np.full((2, 1), 0.5), [0, 1, 2], np.array([[0.8], [0], [-0.5]])
    eta = np.array([[1], [-1]])
    model = by_scipy.yakopcic(0.17, 0.05, **p, eta=eta.ravel())
    right, _ = by_scipy.run(model, start, np.zeros((2, 2)), times, np.tile(volts, 2))
    for given, rows in (eta, [0, 1]), (-1, [1, 1]):
        crossbar = mca.Crossbar(mca.Yakopcic(start, **p, eta=given), 0, 0)
        assert_allclose(mca.transient(crossbar, times, volts).state, right[rows], 0, 1e-5)
    with pytest.raises(mca.InputError, match="1 or -1"):
        mca.Yakopcic(start, eta=0)


def test_a_mapped_eta_is_checked_as_it_is_read(shared_tmp_path, comm):
    np.save(file := shared_tmp_path / f"{comm.rank}.npy", [[1.0], [0.5]])
    cells = mca.Yakopcic([[0.5], [0.5]], eta=np.load(file, mmap_mode="r"))
    with pytest.raises(mca.InputError, match=r"eta\[1, 0\] is 0.5; it must be 1 or -1"):
        mca.transient(mca.Crossbar(cells), [0, 1e-3], 0.5)


def test_saved_runs_keep_the_new_parameters(shared_tmp_path):
    for name, device in (
        ("eta", mca.Yakopcic([[0.5]], eta=-1)),
        ("f_min", stanford_release(1e-9).device),
    ):
        mca.save(mca.solve(mca.Crossbar(device), 0.1), shared_tmp_path / name)
        loaded = mca.load(shared_tmp_path / name).crossbar.device
        assert getattr(loaded, name) == getattr(device, name)
        assert json.loads((shared_tmp_path / name / "run.json").read_text())["format_version"] == 3


def in_metres(**more):
    def rate(v, state):
        return 8e-6 * v * (state / WIDTH) * (1 - state / WIDTH)

    def current(v, state):
        return v / (1e3 + 49e3 * state / WIDTH)

    return mca.Crossbar(mca.Custom(current, state=[[WIDTH / 2]], rate=rate, **more), 0, 0)


@pytest.mark.parametrize("volts", [1.0, -1.0])
def test_a_state_in_metres(volts):
    crossbar = in_metres(state_range=(0, WIDTH))
    result = mca.transient(crossbar, [0, 5e-4], volts)
    assert_allclose(result.state, WIDTH / (1 + np.exp(-volts)), 1e-5)
    assert dataclasses.replace(result.crossbar.device).state_range == (0, WIDTH)
    with pytest.warns(mca.CrossbarWarning, match="Are they in metres.*state_range"):
        mca.transient(in_metres(), [0, 5e-4], volts)


def test_a_share_that_starts_small_gets_no_question():
    cell = mca.Custom(lambda v, state: state * v, state=[[1e-6]], rate=lambda v, state: v)
    assert_allclose(mca.transient(mca.Crossbar(cell, 0, 0), [0, 0.5], 1.0).state, 0.500001)


def test_a_state_in_ohms():
    def run(**more):
        cell = mca.Custom(
            lambda v, state: v / state, state=[[2e3]], rate=lambda v, state: -1e5 * v, **more
        )
        return mca.transient(mca.Crossbar(cell, 0, 0), [0, 1e-3, 1], 1.0, cells=[(0, 0)])

    assert_allclose(run(state_range=[1e3, 3e3]).cell_states[:, 0], [2000, 1900, 1000], 1e-5)
    with pytest.raises(mca.InputError, match="give the model a state_range"):
        run()
    with pytest.raises(mca.InputError, match=r"must be \(lowest, highest\)"):
        run(state_range=(3e3, 1e3))


def test_one_number_called_state_range_is_still_a_parameter():
    cell = mca.Custom(
        lambda v, state, state_range: state * state_range * v, state=[[0.5]], state_range=4
    )
    assert_array_equal(mca.solve(mca.Crossbar(cell, 0, 0), 1.0).output_currents, [2.0])
