"""Sweeps of a known device, spoilt as measurements are, give that device's curves again."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import petsc_mca as mca

PROBES = np.array([-0.5, -0.3, 0.2, 0.35, 0.5])


def high(v):
    return 2e-7 * np.sinh(4 * v)


def low(v):
    return 2e-5 * np.sinh(2 * v) * np.where(v < 0, 1.3, 1)


def currents(sweeps, state=0.0, at=PROBES, **options):
    table = mca.Table.from_sweeps(state, sweeps, **options)
    assert table.convergence_hint is None  # no falling branch
    return table.curve(slice(0, 1))(at[None])[0][0]


def noisy(values, share, floor, seed=0):
    one, other = np.random.default_rng(seed).standard_normal((2, len(values)))
    return values * (1 + share * one) + floor * other


def bipolar_loop(points):
    """Set at 0.8 V into a compliance of 30 uA, and reset at -0.7 V."""
    out = np.linspace(0, 1, points)
    parts = [
        (out, np.where(out < 0.8, high(out), 3e-5)),
        (out[::-1], np.minimum(low(out[::-1]), 3e-5)),
        (-out, np.where(out < 0.7, low(-out), high(-out))),
        (-out[::-1], high(-out[::-1])),
    ]
    return np.hstack(parts)


@pytest.mark.parametrize(
    "values",
    [
        [[1e-6, 3e-6, 8e-6, 9e-6, 2e-5], [2e-6, 5e-6, 9e-6, 3e-5, 5e-5]],
        [[1e-6, 5e-6, 3e-6, 2e-6, 6e-6]],  # a true falling branch
        [1e-5 * np.tanh([1.5, 3, 4.5, 6, 7.5])],  # saturation, and no compliance
    ],
)
def test_clean_curves_stay_as_they_are(values):
    voltages = [0.1, 0.2, 0.3, 0.4, 0.5]
    table = mca.Table.from_sweeps(0.0, (voltages, values))
    assert_array_equal(table.voltages, voltages)
    assert_array_equal(table.currents, values)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("points", "share"), [(61, 0.01), (4001, 0.03), (4001, 0.1)])
@pytest.mark.parametrize("spoil", [np.positive, np.abs, np.negative])
def test_noise_and_magnitudes(points, share, spoil, seed):
    v = np.linspace(-0.6, 0.6, points)
    sweep = noisy(v, 0, 1e-5, seed + 9), spoil(noisy(low(v), share, 2e-8, seed))
    assert_allclose(currents([sweep]), low(PROBES), rtol=max(0.04, 0.5 * share))


@pytest.mark.parametrize("offset", [-3e-8, 3e-8])
@pytest.mark.parametrize("start", [0, -0.6])
def test_offset(offset, start):
    v = np.linspace(start, 0.6, 61)
    assert_allclose(currents([(v, noisy(high(v), 0, 1e-10) + offset)]), high(PROBES), rtol=0.015)


def test_one_bad_reading_near_zero_changes_no_other():
    v = np.array([1e-6, 0.1, 0.2, 0.3])
    assert_allclose(currents([(v, [-2e-10, 1e-6, 2e-6, 3e-6])]), 1e-5 * PROBES, rtol=1e-12)


def test_repeated_voltages_and_spikes():
    v = np.repeat(np.linspace(0.05, 0.6, 12), 3)
    i = high(v) * np.tile([0.98, 1.02, 1], 12)
    assert_allclose(currents([(v, i)]), high(PROBES), rtol=1e-9)
    i[20] *= 50
    assert_allclose(currents([(v, i)]), high(PROBES), rtol=0.02)


@pytest.mark.parametrize("share", [0, 0.002])
def test_compliance_is_not_the_device(share):
    v = np.linspace(0, 1, 51)
    sweep = v, noisy(np.minimum(1e-4 * v, 4e-5), share, 0)
    assert_allclose(currents([sweep]), 1e-4 * PROBES, rtol=1e-12 + 15 * share)


@pytest.mark.parametrize("cycles", [1, 5])
@pytest.mark.parametrize("spoil", [np.positive, np.abs])
@pytest.mark.parametrize(("points", "share"), [(21, 0), (101, 0.01), (1001, 0.03)])
def test_a_loop_gives_its_two_states(points, share, spoil, cycles):
    v, i = np.tile(bipolar_loop(points), cycles)
    sweep = v, spoil(noisy(i, share, share * 1e-7))
    for state, curve in enumerate((high, low)):
        assert_allclose(currents([sweep], state), curve(PROBES), rtol=1e-9 + 4 * share)
    assert currents([sweep], 0, np.array([0.9])) < 2 * high(0.9)  # it has not switched


@pytest.mark.parametrize("seed", range(10))
def test_noise_does_not_set_the_slope_beyond_the_last_point(seed):
    v, beyond = np.linspace(0, 0.5, 200), np.array([0.7])
    assert_allclose(currents([(v, noisy(1e-5 * v, 0.04, 0, seed))], at=beyond), 1e-5 * beyond, 0.15)


def test_the_less_conductive_branch_is_state_0_in_either_order():
    v, i = [0.1, 0.2, 0.3, 0.2001, 0.1001], [1e-6, 2e-6, 3e-6, 2.5e-6, 1.5e-6]
    for sweep in (v, i), (v[::-1], i[::-1]):
        found = [currents([sweep], state, np.array([0.2]))[0] for state in (0, 1)]
        assert_allclose(found, [2e-6, 2.5e-6], rtol=5e-4)


def test_several_sweeps_keep_their_own_voltages_and_order():
    one, other = np.linspace(-0.6, 0.6, 13), np.array([0.13, 0.2, 0.35, 0.5, 0.9])
    sweeps = [(one, low(one)), (other, high(other))]
    for state, (v, i) in zip((2, 7), sweeps, strict=True):
        assert_allclose(currents(sweeps, state, v, states=[2, 7]), i, rtol=1e-12, atol=1e-19)


def test_max_voltage():
    v = np.linspace(0.1, 1, 10)
    sweep = v, np.where(v < 0.45, 1e-6 * v, 1e-3 * v)
    assert_allclose(currents([sweep], max_voltage=0.4), 1e-6 * PROBES, rtol=1e-12)


@pytest.mark.parametrize(
    ("sweeps", "options", "message"),
    [
        ([], {}, "is empty"),
        (["iv.csv"], {}, "what read_sweep returns"),
        ([([1, 2], [1, 2, 3])], {}, "must be"),
        ([([1, 2], [1, np.nan])], {}, "NaN"),
        ([([0, 0], [1, 2])], {}, "other than 0"),
        ([([1, 2], [1, 2])], {"max_voltage": 0.5}, "no point between"),
        ([([1, 2], [1, 2])], {"max_voltage": -1}, "max_voltage is negative"),
        ([(np.arange(1, 9), [1, -1] * 4)], {}, "no more than noise"),
    ],
)
def test_bad_sweeps(sweeps, options, message):
    with pytest.raises(mca.InputError, match=message):
        mca.Table.from_sweeps(0.0, sweeps, **options)
