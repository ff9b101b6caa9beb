"""The manual's recipe for a built-in model is all that it takes."""

import re
import shutil
import textwrap

import pytest

from tests.support import ROOT, python

HEAD = """
from dataclasses import dataclass, field
import numpy as np
from petsc_mca.checks import FRACTION, NON_NEGATIVE
from petsc_mca.devices.formula.models import Memory
from petsc_mca.devices.parameters import ParameterLike, set_parameters
from petsc_mca.devices.protocol import Shape
"""
USE = """
    import numpy as np, petsc_mca as mca
    from petsc_mca.cli.main import main

    crossbar = mca.Crossbar(mca.Cubic([[0.5, 1.0]], k=2.0), 0, 0)
    batch = mca.solve(crossbar, [[1.0], [2.0]])
    assert np.allclose(batch.output_currents[1], [9e-5, 18e-5], 1e-9, 0)
    logistic = 1 / (1 + np.exp(-np.sinh(1.0)))
    assert abs(mca.transient(crossbar, [0, 1], 1.0).state[0, 0] - logistic) < 1e-4
    assert "sinh(" in mca.netlist(crossbar, 1.0, times=[0, 1])
    np.save("x.npy", [[0.5, 1.0]])
    command = "solve --device cubic --state x.npy --parameter k=2 --inputs 1 --save run"
    assert main(command.split()) == 0
    assert mca.load("run").crossbar.device.k == 2
"""


@pytest.mark.slow
def test_a_new_model_is_one_file_and_one_line(tmp_path):
    package = shutil.copytree(ROOT / "petsc_mca", tmp_path / "petsc_mca")
    recipe = re.search(
        r"(?s)```text\n(@dataclass.*?)```", (ROOT / "docs/contributing.md").read_text()
    )
    (package / "devices/cubic.py").write_text(HEAD + recipe[1])
    with (package / "__init__.pyi").open("a") as names:
        names.write("from .devices.cubic import Cubic as Cubic\n")
    assert "Cubic, state 0.5 to 1" in python("-c", textwrap.dedent(USE), cwd=tmp_path).stdout
