"""Input is checked at the edge, and the error names the argument and the cell."""

import math

import numpy as np
import pytest

import petsc_mca as mca
from petsc_mca.circuit.sources import source_voltages

DEVICE = mca.Linear(np.ones((3, 2)))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: mca.Linear([[1, 1], [1, -2]]), r"conductance\[1, 1\] is negative \(-2\)"),
        (lambda: mca.Linear([[1, math.nan]]), r"conductance\[0, 1\] is NaN"),
        (lambda: mca.Linear([[math.inf]]), r"conductance\[0, 0\] is inf"),
        (lambda: mca.Linear([1, 2]), r"conductance has shape \(2,\)"),
        (lambda: mca.Linear(np.ones((0, 2))), r"conductance has shape \(0, 2\)"),
        (lambda: mca.Linear([[1, 2], [3]]), "conductance must be real numbers"),
        (lambda: mca.Linear([[1j]]), "holds complex"),
        (lambda: mca.Linear(np.ma.masked_equal([[1, 2]], 2)), "masked"),
        (lambda: mca.Linear.from_resistance([[5, 0]]), r"resistance\[0, 1\] is 0.*such as 1e-3"),
        (lambda: mca.Yakopcic([[0.5, 1.5]]), r"state\[0, 1\] is 1.5; it must be between 0 and 1"),
        (lambda: mca.Yakopcic([[1, 1]], b=[[1], [1]]), r"b has shape \(2, 1\)"),
        (lambda: mca.Crossbar(np.ones((2, 2))), r"such as Linear\(conductance\)"),
        (lambda: mca.Crossbar(mca.Linear(1.0)), "no shape"),
        (lambda: mca.Crossbar(DEVICE, r_word_line=-1), "r_word_line is negative"),
        (lambda: mca.Crossbar(DEVICE, r_bit_line=math.inf), "r_bit_line is inf"),
        (lambda: mca.Crossbar(DEVICE, r_bit_line=[1, 2]), "ambiguous; it must be one number"),
        (lambda: mca.Crossbar(DEVICE, r_left=[0, 0]), r"r_left has shape \(2,\).*\(3,\)"),
        (lambda: mca.Crossbar(DEVICE, r_top=[0, math.nan]), r"r_top\[1\] is NaN"),
        (lambda: source_voltages((3, 2), np.ones((3, 5)), 0, 0, 0), "left has shape.*transposed"),
        (lambda: source_voltages((3, 2), 0, 0, 0, [0, math.inf]), r"bottom\[1\] is inf"),
        (lambda: source_voltages((3, 2), np.ones((4, 3)), 0, np.ones((5, 2)), 0), "top has 5"),
        (lambda: mca.gallery.make("usual", 8), "no case 'usual'"),
        (lambda: mca.gallery.make("typical", 0), "size must be"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(mca.InputError, match=message):
        build()


def test_a_device_keeps_its_own_copy():
    conductance = np.ones((2, 2))
    device = mca.Linear(conductance)
    conductance[0, 0] = -1
    assert (device.conductance == 1).all()
