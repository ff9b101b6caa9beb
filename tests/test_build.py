"""A site's compiler flags cannot make the kernels wrong."""

import shutil
import sys

import pytest

from tests.support import ROOT, python, run

pytestmark = pytest.mark.slow
SOLVE = """
import numpy as np, petsc_mca as mca
current = mca.Yakopcic([[0.5]]).curve(slice(0, 1))(np.ones((1, 1)))[0]
assert abs(current / (0.085 * np.sinh(0.05)) - 1) < 1e-15, current
assert np.float64(1e-300) * 1e-10 > 0, "tiny numbers are rounded to 0"
"""


def built(folder, flags, *edits):
    """Copy the package, and compile its devices' kernels anew."""
    shutil.copytree(ROOT / "petsc_mca", folder / "petsc_mca")
    for name in "pyproject.toml", "README.md", "LICENSE":
        shutil.copy(ROOT / name, folder)
    script = (ROOT / "setup.py").read_text()
    for old, new in (("map(kernels, PLACES)", "map(kernels, PLACES[:1])"), *edits):
        assert old in script
        script = script.replace(old, new)
    (folder / "setup.py").write_text(script)
    env = {"CFLAGS": f"-DMCA_ONE_TARGET {flags}"}
    python("setup.py", "build_ext", "--inplace", "--force", cwd=folder, env=env, timeout=400)


def test_fast_math_is_undone(tmp_path):
    built(tmp_path, "-Ofast -ffast-math -funsafe-math-optimizations -ffinite-math-only")
    python("-c", f"{SOLVE}assert {str(tmp_path)!r} in mca.__file__", cwd=tmp_path)


def test_kernels_that_are_wrong_all_the_same_do_not_load(tmp_path):
    built(tmp_path, "", ("strict + FLAGS", "[*strict, *FLAGS, '-ffast-math']"))
    assert "fails a known value" in python("-c", SOLVE, cwd=tmp_path, status=1).stderr
    report = run(sys.executable, "-m", "petsc_mca", "doctor", cwd=tmp_path, status=2).stdout
    assert "fails a known value" in " ".join(report.split())
