import math

import numpy as np
import pytest

import petsc_mca as mca
from tests.ngspice import STATE, assert_same_currents, ngspice


def current_alone(voltage, state, b):
    voltage *= b  # in place, which must do no harm
    return 7e-5 * state * np.sinh(voltage)


def with_slope(voltage, state, b):
    return 7e-5 * state * np.sinh(b * voltage), 7e-5 * state * b * np.cosh(b * voltage)


@pytest.mark.parametrize("function", [current_alone, with_slope])
def test_a_custom_model_behind_a_selector_agrees_with_ngspice(function):
    custom, built_in = (
        mca.Custom(function, state=STATE, b=1.9),
        mca.Yakopcic(STATE, 7e-5, 7e-5, 1.9),
    )
    ours, theirs = (mca.Crossbar(mca.Series(d, mca.SinhSelector())) for d in (custom, built_in))
    assert custom.convergence_hint is None
    assert_same_currents(mca.solve(ours, left=1.5), ngspice(theirs, left=1.5))


def test_a_wrong_slope_becomes_a_hint():
    assert "not the slope" in mca.Custom(lambda v: (2 * v, 1.0)).convergence_hint


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda v, state: None, r"returned \(NoneType\)"),
        (lambda v, state: 0.0, r"returned \(float\)"),
        (lambda v, state: (v, v, v), "must return the currents"),
        (lambda v, state: v.ravel(), r"of shape \(6,\)"),
        (lambda v, state: 1j * v, "complex128"),
        (lambda v, state: math.sinh(v), "called with a NumPy array"),
        (lambda v: v, r"parameters \['state'\]"),
        (lambda v, state: np.exp(v), "1 A and 1 S at 0 V"),
        (lambda v, state: v * math.nan, "nan A"),
        (lambda v, state: v * v, "the voltage's sign"),
    ],
)
def test_the_usual_mistakes_are_named_at_once(function, message):
    with pytest.raises(mca.InputError, match=message):
        mca.Custom(function, state=STATE)


@pytest.mark.collective
def test_a_mistake_in_one_ranks_rows_is_raised_on_all():
    offset = np.zeros(STATE.shape)
    offset[-1, 2] = 1e-9
    device = mca.Custom(lambda v, offset: 1e-4 * v + offset, offset=offset)
    with pytest.raises(mca.InputError, match=r"in cell \[4, 2\]"):
        mca.solve(mca.Crossbar(device), left=0.1)
