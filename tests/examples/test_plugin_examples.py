"""The examples of the plugin in other people's programs, against the reference solver."""

import re
from pathlib import Path

import numpy as np
import petsc4py
import pytest

import petsc_mca as mca
from tests import reference
from tests.support import ROOT, approx, missing, python, run

EXAMPLES = ROOT / "examples"


def printed(result, label):
    return float(re.search(rf"{label}: (\S+)", result.stdout)[1])


def pattern(m, n):
    i, j = np.ogrid[:m, :n]
    return 1 + (3 * i + 7 * j) % 10


@pytest.mark.parametrize(("ranks", "extra"), [(1, ["-snes_fd_color"]), (3, [])])
def test_a_petsc4py_program_with_its_own_snes(ranks, extra):
    options = ["-pc_type", "python", "-pc_python_type", "petsc_mca.CrossbarPC", *extra]
    result = python(EXAMPLES / "own_snes.py", "-n", 32, *options, ranks=ranks)
    state = pattern(32, 32) / 10
    curve, inputs = reference.yakopcic(state, 7e-5, 7e-5, 1.9), 0.2 + 0.8 * np.arange(32) / 32
    expected = reference.solve(mca.Crossbar(mca.Yakopcic(state)), curve, inputs).output_currents
    assert printed(result, "total output current") == approx(expected.sum(), rel=1e-7)
    assert 2 <= printed(result, "Newton steps") <= 6
    assert printed(result, "linear steps") <= 3 * printed(result, "Newton steps")


@pytest.mark.slow
def test_a_c_program_loads_it():
    petsc = Path(petsc4py.get_config()["PETSC_DIR"])
    if not (petsc / "include" / "petscksp.h").exists():
        missing("the C example needs PETSc's headers")
    options = ["-m", "24", "-n", "40", "-pc_mca_rows", "24", "-ksp_view"]
    result = run(EXAMPLES / "crossbar.sh", *options, env={"RANKS": "2"})
    conductance = 1e-5 * pattern(24, 40)
    expected = reference.solve(
        mca.Crossbar(mca.Linear(conductance)), reference.ohmic(conductance), 0.3
    )
    current = expected.output_currents.sum()
    assert printed(result, "total output current") == approx(current, rel=1e-7)
    assert printed(result, "linear steps") <= 5
    assert "24 word lines x 40 bit lines" in result.stdout
    assert "warning" not in result.stderr


@pytest.mark.slow
def test_the_option_experiments_agree_on_the_currents(tmp_path):
    result = run(EXAMPLES / "options.sh", 48, tmp_path)
    steps = {name: int(n) for name, n in re.findall(r"^(\S+) +(\d+) steps", result.stdout, re.M)}
    assert len(steps) == 5
    assert 0 < steps["multilevel"] < steps["kronecker"] < steps["icc-cg"]
    crossbar, left = mca.gallery.make("heavy", 48)
    conductance = crossbar.device.curve(slice(0, 48))(np.zeros((48, 48)))[1]
    expected = reference.solve(crossbar, reference.ohmic(conductance), left).output_currents
    for name in steps:
        currents = np.loadtxt(tmp_path / f"{name}.csv", delimiter=",")
        reference.assert_close(currents, expected, what=name)
