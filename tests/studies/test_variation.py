import numpy as np
import pytest
from scipy import stats

import petsc_mca as mca

SHAPE = (100, 120)
NOMINAL = mca.Linear(np.full(SHAPE, 1e-4))


def currents(device, volts=1.0, rows=slice(0, SHAPE[0])):
    return device.curve(rows)(np.full((rows.stop - rows.start, SHAPE[1]), volts))[0]


def test_normal_and_lognormal_have_their_distributions():
    normal = currents(mca.Variation(normal=0.1).sample(NOMINAL, 3)).ravel()
    lognormal = currents(mca.Variation(lognormal=0.7).sample(NOMINAL, 3)).ravel()
    assert stats.kstest(normal, stats.norm(1e-4, 1e-5).cdf).pvalue > 0.01
    assert stats.kstest(lognormal, stats.lognorm(0.7, scale=1e-4).cdf).pvalue > 0.01
    assert abs(np.corrcoef(normal, lognormal)[0, 1]) < 0.04


def test_a_wide_normal_opens_cells_and_makes_none_negative():
    drawn = currents(mca.Variation(normal=1.0).sample(NOMINAL, 0))
    assert drawn.min() == 0
    assert stats.binomtest(int((drawn == 0).sum()), drawn.size, stats.norm.cdf(-1)).pvalue > 0.01


def test_normal_may_depend_on_the_conductance():
    cells = np.where(np.arange(SHAPE[1]) < 60, 1e-6, 1e-4) * np.ones(SHAPE)
    variation = mca.Variation(normal=lambda g: 2e-4 / np.sqrt(g))
    drawn = currents(variation.sample(mca.Series(mca.Linear(cells), 0.0), 1))
    for part, law in (drawn[:, :60], (1e-6, 2e-7)), (drawn[:, 60:], (1e-4, 2e-6)):
        assert stats.kstest(part.ravel(), stats.norm(*law).cdf).pvalue > 0.01
    for function, message in (lambda g: -g, "is negative"), (lambda g: g[0, :2], "shape"):
        with pytest.raises(mca.InputError, match=message):
            currents(mca.Variation(normal=function).sample(NOMINAL, 0))


def test_each_cell_drifts_by_a_power_law_of_its_own():
    def exponents(age):
        aged = mca.Variation(lognormal=0.3, drift=0.05, drift_spread=0.01, age=age)
        return np.log(new / currents(aged.sample(NOMINAL, 2))).ravel() / np.log(age)

    new = currents(mca.Variation(lognormal=0.3).sample(NOMINAL, 2))
    assert stats.kstest(exponents(86_400), stats.norm(0.05, 0.01).cdf).pvalue > 0.01
    np.testing.assert_allclose(exponents(10), exponents(3e7), atol=1e-12)
    assert abs(np.corrcoef(exponents(10), new.ravel())[0, 1]) < 0.04


def test_cells_are_stuck_at_their_rates_and_do_not_vary():
    variation = mca.Variation(lognormal=0.1, stuck_on=0.05, stuck_off=0.2, on=100.0, off=1e8)
    drawn = currents(variation.sample(NOMINAL, 0))
    for conductance, rate in (1e-2, 0.05), (1e-8, 0.2):
        assert stats.binomtest(int((drawn == conductance).sum()), drawn.size, rate).pvalue > 0.01


def test_a_sample_depends_on_the_seed_and_its_number_alone():
    variation = mca.Variation(normal=0.1, lognormal=0.1, stuck_off=0.1)
    drawn = currents(variation.sample(NOMINAL, 1, seed=2))
    part = currents(variation.sample(NOMINAL, 1, seed=2), rows=slice(37, 50))
    assert np.array_equal(part, drawn[37:50])
    for k, seed in (2, 1), (1, 3), (0, 2):
        other = currents(variation.sample(NOMINAL, k, seed))
        assert abs(np.corrcoef(drawn.ravel(), other.ravel())[0, 1]) < 0.04


def test_faults_strike_the_memory_device_and_not_what_is_around_it():
    variation = mca.Variation(lognormal=0.5, stuck_on=0.1, on=10.0)
    bare = currents(variation.sample(NOMINAL, 4))
    wrapped = currents(variation.sample(mca.Gated(mca.Series(NOMINAL, 2e3), 1e3), 4))
    np.testing.assert_allclose(wrapped, 1 / (1 / bare + 3e3), rtol=1e-12)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"normal": -0.1}, "normal is negative"),
        ({"lognormal": 10}, "0.05 is 5%"),
        ({"drift": 5}, "drift is 5"),
        ({"age": 0}, "age is 0"),
        ({"stuck_off": 2}, "stuck_off is 2"),
        ({"stuck_on": 0.1}, "needs `on`"),
        ({"stuck_on": 0.6, "stuck_off": 0.6, "on": 1.0}, "add up to 1.2"),
        ({"stuck_on": 0.1, "on": 0.0}, "stuck on: resistance is 0"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(mca.InputError, match=message):
        mca.Variation(**settings)
