import logging
import math
import warnings
from unittest import mock

import numpy as np
import pytest

import petsc_mca as mca
from petsc_mca.compat import badcrossbar as ours
from tests.support import missing

VOLTS, OHMS = np.array([[1.0], [2.0]]), np.array([[10, 20, 30], [40, 50, math.inf]])


@pytest.fixture(scope="module")
def real():
    # Importing it would change the logging and the warning filters of every later test.
    with warnings.catch_warnings(record=True), mock.patch.object(logging, "basicConfig"):
        try:
            import badcrossbar
        except ImportError:
            missing("badcrossbar is not installed")
    return badcrossbar


def assert_same(found, expected):
    if expected is None:
        assert found is None
    elif isinstance(expected, tuple):
        assert found._fields == expected._fields
        for pair in zip(found, expected, strict=True):
            assert_same(*pair)
    else:
        assert (found.shape, found.dtype) == (expected.shape, expected.dtype)
        assert found.flags.writeable
        assert np.abs(found - expected).max() <= 1e-8 * np.abs(expected).max()


@pytest.mark.parametrize(
    "seed", [pytest.param(k, marks=[pytest.mark.collective] * (k < 6)) for k in range(36)]
)
def test_random_arrays(real, seed):
    random = np.random.default_rng(seed)
    m, n, p = random.choice([1, 2, 5, 13, 40]), random.choice([1, 3, 8, 37]), random.choice([1, 4])
    ohms = 10.0 ** random.uniform(2, 6, (m, n))
    ohms.flat[1:][random.random(m * n - 1) < 0.1] = math.inf
    volts = random.uniform(-1, 1, (m, p))
    word, bit = [(0.5, 0.5), (0.3, 20.0), (7, 1), (0, 2.0), (2.0, 0), (0, 0)][seed % 6]
    arguments = volts, ohms, None, word, bit
    assert_same(ours.compute(*arguments), real.compute(*arguments))


@pytest.mark.parametrize("r_i", [1, math.inf])
@pytest.mark.parametrize("volts", [[[1], [2]], [[1, 0, 3], [2, 0, -1]]])
@pytest.mark.parametrize("node_voltages", [True, False])
@pytest.mark.parametrize("all_currents", [True, False])
def test_switches_lists_and_insulating_wires(real, r_i, volts, node_voltages, all_currents):
    options = {"node_voltages": node_voltages, "all_currents": all_currents, "r_i_bit_line": 99}
    arguments = volts, OHMS.tolist(), r_i
    assert_same(ours.compute(*arguments, **options), real.compute(*arguments, **options))


@pytest.mark.parametrize("layer", ["r_i_word_line", "r_i_bit_line"])
def test_one_insulating_layer_is_the_limit_of_a_large_resistance(real, layer):
    wires = {"r_i_word_line": 1, "r_i_bit_line": 1}
    found = ours.compute(VOLTS, OHMS[:, :2], **{**wires, layer: math.inf})
    limit = real.compute(VOLTS, OHMS[:, :2], **{**wires, layer: 1e10})
    for pair in zip([*found[0], *found[1]], [*limit[0], *limit[1]], strict=True):
        np.testing.assert_allclose(*pair, atol=1e-7)


@pytest.mark.parametrize(
    ("arguments", "kind"),
    [
        ((VOLTS[:, 0], OHMS, 1), TypeError),
        ((VOLTS, OHMS[None], 1), TypeError),
        ((VOLTS, OHMS.astype(str), 1), TypeError),
        ((VOLTS > 0, OHMS, 1), TypeError),
        ((VOLTS, OHMS), TypeError),
        ((VOLTS, OHMS, None, 1), TypeError),
        ((VOLTS, OHMS, "1"), TypeError),
        ((VOLTS, OHMS, [1.0]), TypeError),
        ((VOLTS[:, :0], OHMS, 1), ValueError),
        ((VOLTS, OHMS[:, :0], 1), ValueError),
        ((VOLTS[:1], OHMS, 1), ValueError),
        ((VOLTS, -OHMS, 1), ValueError),
        ((VOLTS, OHMS, -1), ValueError),
        ((VOLTS, OHMS - 10, 0), ValueError),
        ((VOLTS, OHMS - 10, math.inf), ValueError),
    ],
)
def test_error_types(real, arguments, kind):
    for package in real, ours:
        with pytest.raises(kind):
            package.compute(*arguments)


def test_nan_is_refused_and_unknown_keywords_are_named():
    with pytest.raises(ValueError, match=r"applied_voltages\[0, 0\] is NaN"):
        ours.compute(VOLTS * math.nan, OHMS, 1)
    with pytest.warns(mca.CrossbarWarning, match="ignores verbose"):
        ours.compute(VOLTS, OHMS, 1, verbose=0)
