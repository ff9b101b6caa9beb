"""The compiled models against their equations in extended precision."""

import numpy as np
import pytest

import petsc_mca as mca
from tests.curves import curve_of
from tests.sweep import devices

SHAPE = (9, 31)  # more than two chunks, and no multiple of a vector


@pytest.mark.parametrize("seed", range(60))
def test_currents_and_slopes_keep_their_digits_at_any_voltage(seed):
    rng = np.random.default_rng(seed)
    device = devices(rng, SHAPE)
    volts = rng.choice([-1, 1], SHAPE) * np.exp(rng.uniform(np.log(1e-12), np.log(4), SHAPE))
    current, slope = device.curve(slice(0, SHAPE[0]))(volts)
    expected, expected_slope = curve_of(device)(volts.astype(np.longdouble))
    np.testing.assert_allclose(current, expected.astype(float), rtol=1e-12, atol=1e-50)
    np.testing.assert_allclose(slope, expected_slope.astype(float), rtol=1e-6, atol=1e-50)


def test_the_exponential_over_its_whole_range():
    x = np.concatenate([np.linspace(-707, 709.7, 20001), np.geomspace(1e-300, 1, 500), [0.0]])
    current, slope = mca.DiodeSelector(1.0, 1.0).curve(slice(0, 1))(x)
    np.testing.assert_allclose(current, np.expm1(x), rtol=7e-16)
    np.testing.assert_allclose(slope, np.exp(x), rtol=7e-16)
    ends = np.array([-np.inf, -800, 710, np.inf, np.nan])
    current, slope = mca.DiodeSelector(1.0, 1.0).curve(slice(0, 1))(ends)
    np.testing.assert_array_equal(current, [-1, -1, np.inf, np.inf, np.nan])
    np.testing.assert_array_equal(slope, [0, 0, np.inf, np.inf, np.nan])


def test_a_python_model_in_series_gives_what_the_compiled_one_gives():
    volts, ohms = np.random.default_rng(0).uniform(-3, 3, SHAPE), np.full(SHAPE, 1e4)
    users = mca.Custom(lambda v: (1e-9 * np.sinh(np.asarray(v) / 0.1), 1e-8 * np.cosh(v / 0.1)))
    assert not users.compiled
    ours, theirs = (
        mca.Series(selector, ohms).curve(slice(0, 9))(volts)
        for selector in (mca.SinhSelector(), users)
    )
    np.testing.assert_allclose(ours, theirs, rtol=1e-12)


def test_a_curve_broadcasts_as_numpy_does():
    curve = mca.Yakopcic([[0.5, 1.0]], 1.0, 1.0, 1.0).curve(slice(0, 1))
    volts = np.array([[0.1], [0.2], [0.3]])
    np.testing.assert_allclose(curve(volts)[0], np.sinh(volts) * [0.5, 1.0])
    np.testing.assert_allclose(curve(1)[0], [[np.sinh(1) / 2, np.sinh(1)]])
