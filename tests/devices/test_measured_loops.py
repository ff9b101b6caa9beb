"""Steep, noisy and offset loops of known devices: the curve within its noise, or a warning."""

import warnings
from contextlib import suppress
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import petsc_mca as mca
from tests.devices.test_measured import currents, noisy


def path(*corners, step=0.01):
    """Return the legs of a sweep through these voltages, each without the last one's end."""
    legs = [np.linspace(a, b, round(abs(b - a) / step) + 1) for a, b in pairwise(corners)]
    return [legs[0], *(leg[1:] for leg in legs[1:])]


def both_states(sweeps, volts, **options):
    return [currents(sweeps, state, np.array([volts]), **options)[0] for state in (0, 1)]


def behind_a_resistor(v, i0, v0, ohms=100):
    inner = np.linspace(0, min(3, 40 * v0), 30001)
    amperes = i0 * np.sinh(inner / v0)
    return np.sign(v) * np.interp(np.abs(v), inner + ohms * amperes, amperes)


def test_a_small_offset_on_a_steep_loop():
    up, down = path(0, 2, 0)
    amperes = np.r_[behind_a_resistor(up, 1e-8, 0.07), behind_a_resistor(down, 1e-7, 0.07)]
    found = both_states([(np.r_[up, down], amperes + 3e-10)], 0.1)
    assert_allclose(found, [19.7e-9, 197e-9], rtol=0.005)


@pytest.mark.parametrize("seed", range(4))
def test_forming_to_a_high_voltage(seed):
    up, down = path(0, 6, 0)
    off = np.where(up < 2.4, 3e-8 * np.sinh(up / 0.8), 4e-4)
    amperes = np.r_[off, np.minimum(1e-5 * np.sinh(down / 0.25), 4e-4)]
    amperes = np.where(amperes < 4e-4, noisy(amperes, 0.02, 0, seed), amperes)
    amperes[-1] = 4e-8
    assert_allclose(both_states([(np.r_[up, down], amperes)], 0.1), [3.76e-9, 4.11e-6], rtol=0.06)


@pytest.mark.parametrize("phase", [0, 0.3, 1.5, 3.3, 5])
@pytest.mark.parametrize("volts", [0.05, -0.05])
def test_an_offset_does_not_make_two_states_of_one(phase, volts):
    v = 0.6 * np.sin(np.linspace(0, 2 * np.pi, 200, endpoint=False) + phase)
    found = both_states([(v, 2.5e-7 * np.sinh(v / 0.15) + 2.5e-7)], volts)
    assert_allclose(found, 2.5e-7 * np.sinh(volts / 0.15), rtol=0.01)


def test_a_current_at_0_volts_that_is_no_offset_warns():
    up, down = path(0, 1, 0)
    loop = np.r_[up, down], np.r_[1e-6 * up + 2e-7, 1.2e-6 * down - 2e-7]  # a capacitance's
    with pytest.warns(mca.CrossbarWarning, match=r"curve \d is \d+% off its points at 0\.\d+ V"):
        mca.Table.from_sweeps(0.0, [loop])


def test_a_branch_at_the_noise_floor_leaves_the_others():
    a, b, c, d = path(0, 0.5, 0, -0.5, 0)
    amperes = np.r_[2e-11 * np.expm1(a / 0.04), 2e-9 * np.expm1(b / 0.04), 2e-7 * c, 0 * d]
    loop = np.r_[a, b, c, d], noisy(amperes, 0, 1.5e-10) - 6e-10
    assert_allclose(both_states([loop], 0.1), [2.2e-10, 22.4e-9], atol=5e-10)
    assert_allclose(both_states([loop], -0.3), [0, -6e-8], atol=5e-10)


def test_a_set_at_the_turning_point_does_not_hide_the_compliance():
    up, down = path(0, 0.6, 0)
    loop = np.r_[up, down], np.r_[up / 2e5, np.minimum(down / 2e3, 1e-4)]
    assert_allclose(both_states([loop], 0.4), [2e-6, 2e-4])


def set_and_reset():
    out, back = path(0, 1, 0, step=0.05)
    v = np.r_[out, back]
    ohms = np.r_[np.where(out < 0.8, 1e6, 5e3), np.full(len(back), 5e3)]
    return (v, v / ohms), (-v, -v / (1e6 + 5e3 - ohms))


def test_set_and_reset_are_out_of_order_until_they_are_joined():
    with pytest.warns(mca.CrossbarWarning, match="4 states are not in order.*--table-join"):
        mca.Table.from_sweeps(0.0, set_and_reset())
    for volts in 0.1, -0.1:
        assert_allclose(both_states(set_and_reset(), volts, join=True), [volts / 1e6, volts / 5e3])
    (v, i), _ = set_and_reset()
    halves = (v[:21], i[:21]), (v[21:], i[21:])
    assert_allclose(both_states(halves, 0.1, join=True), [1e-7, 2e-5])


@st.composite
def loops(draw):
    """Return a sweep, its two states, and the deviation of a reading of some current."""
    i0, ratio = 10 ** draw(st.floats(-10, -6)), 10 ** draw(st.floats(0, 2.5))
    v0, top = draw(st.floats(0.04, 0.8)), draw(st.sampled_from([0.5, 1, 2]))
    step = draw(st.sampled_from([0.001, 0.004, 0.01, 0.025, 0.05]))
    share, floor = (
        draw(st.sampled_from([0, 0.002, 0.02, 0.05])),
        draw(st.sampled_from([0, 0.01, 0.3])),
    )
    offset = draw(st.sampled_from([0, 0.03, -0.03, 1, -1, 5]))
    states = [lambda v, i0=one: behind_a_resistor(v, i0, v0) for one in (i0, i0 * ratio)]
    corners = draw(st.sampled_from([(0, top, 0), (0, top, 0, -top, 0), (top, 0, -top, 0, top)]))
    legs = path(*corners, step=step)
    order = (0, 1, 1, 0) if corners[0] == 0 else (1, 1, 0, 0)
    unit = states[0](0.1)
    amperes = np.concatenate([states[k](leg) for k, leg in zip(order, legs, strict=False)])
    amperes = noisy(amperes, share, floor * unit, draw(st.integers(0, 999))) + offset * unit
    spoil = draw(st.sampled_from([np.positive, np.positive, np.negative, np.abs]))
    return (
        (np.concatenate(legs), spoil(amperes)),
        states,
        lambda i: np.hypot(share * i, floor * unit),
    )


def test_any_loop_gives_its_device_or_a_warning():
    warned = []

    @settings(max_examples=150)
    @given(loops())
    def check(case):
        sweep, states, deviation = case
        volts = np.array([0.1, 0.2, 0.4])
        with warnings.catch_warnings(record=True) as seen:
            warnings.simplefilter("always", mca.CrossbarWarning)
            table = mca.Table.from_sweeps([[0.0], [1.0]], [sweep])
        warned.append(bool(seen))
        found = table.curve(slice(0, 2))(np.tile(volts, (2, 1)))[0]
        expected = np.array([state(volts) for state in states])
        assert seen or (np.abs(found - expected) <= 0.05 * expected + 4 * deviation(expected)).all()

    check()
    assert np.mean(warned) < 0.1


def test_a_few_points_of_any_kind_give_a_table_or_a_clear_error():
    rng, tables = np.random.default_rng(0), 0
    for count in rng.choice([1, 2, 4, 8, 25], 150):
        v = rng.choice([rng.normal(size=count), np.linspace(-1, 1, count) * 1e-3])
        i = rng.choice([0 * v, 0 * v + 1e-6, np.round(3 * v + rng.normal(size=count)) * 1e-9])
        with warnings.catch_warnings(), suppress(mca.InputError):
            warnings.simplefilter("ignore", mca.CrossbarWarning)
            tables += np.isfinite(mca.Table.from_sweeps(0.0, [(v, i)], join=True).currents).all()
    assert tables > 20
