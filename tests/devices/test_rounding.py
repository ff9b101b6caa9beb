"""A state that rounding has put beyond its bound is taken; a wrong one is shown in full."""

import numpy as np
import pytest

import petsc_mca as mca
from tests.support import cli

STATES = [[1.0000000000000002, -2e-16]]


def table(state):
    return mca.Table(state, [0.1], [[1e-6], [2e-6]])


@pytest.mark.parametrize("model", [mca.Yakopcic, mca.Memdiode, table])
def test_rounding_is_accepted(model, tmp_path):
    np.save(tmp_path / "x.npy", STATES)
    for states in (STATES, np.load(tmp_path / "x.npy", mmap_mode="r")):
        assert np.asarray(model(states).state).tolist() == [[1.0, 0.0]]
    with pytest.raises(mca.InputError, match=r"state\[0, 0\] is 1\.000000001;"):
        model([[1.000000001]])


def test_rounding_in_a_file_is_accepted(tmp_path):
    np.savetxt(tmp_path / "x.csv", STATES, delimiter=",")
    flags = ("--device", "yakopcic", "--inputs", 1, "--r-wire", 0)
    output = cli("solve", "--state", tmp_path / "x.csv", *flags).stdout
    assert f"{0.17 * np.sinh(0.05):.6g} 0 A" in output
