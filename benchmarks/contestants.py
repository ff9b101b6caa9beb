"""Each solver that the benchmarks time, on the same arrays and behind one call."""

import logging
import re
import shutil
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np

import petsc_mca as mca
from petsc_mca.runtime.petsc import PETSc
from petsc_mca.spice.netlist import printed_currents

OURS = "petsc_mca"
OURS_CG = "petsc_mca, CG"
OURS_MATFREE = "petsc_mca, matrix-free CG"

# PETSc's built-ins run inside our Solver, so they get the same matrix, start and stopping rule.
_CHOLESKY = {"ksp_type": "preonly", "pc_type": "cholesky"}
OPTIONS: dict[str, dict[str, object]] = {
    OURS: {},
    OURS_CG: {"ksp_type": "cg"},
    OURS_MATFREE: {"mca_operator": "matfree", "ksp_type": "cg"},
    "ICC(0)": {"ksp_type": "cg", "pc_type": "icc"},
    "ICC(2)": {"ksp_type": "cg", "pc_type": "icc", "pc_factor_levels": 2},
    "ILU(0)": {"ksp_type": "cg", "pc_type": "ilu"},  # symmetric for this matrix
    "Jacobi": {"ksp_type": "cg", "pc_type": "jacobi", "ksp_max_it": 10**6},
    # PETSc's default smoother takes hundreds of steps here; ICC follows the lines.
    "GAMG": {
        "ksp_type": "cg",
        "pc_type": "gamg",
        "mg_levels_ksp_type": "richardson",
        "mg_levels_ksp_max_it": 1,
        "mg_levels_pc_type": "icc",
    },
    "BoomerAMG": {
        "ksp_type": "cg",
        "pc_type": "hypre",
        "pc_hypre_boomeramg_coarsen_type": "HMIS",
        "pc_hypre_boomeramg_interp_type": "ext+i",
        "pc_hypre_boomeramg_P_max": 4,
    },
    "CHOLMOD": {**_CHOLESKY, "pc_factor_mat_solver_type": "cholmod"},
    "MUMPS": {**_CHOLESKY, "pc_factor_mat_solver_type": "mumps"},
}
BUILT_INS = [name for name in OPTIONS if not name.startswith(OURS)]
NAMES = [OURS, OURS_MATFREE, *BUILT_INS, "badcrossbar", "ngspice"]
_PACKAGES = {"BoomerAMG": "hypre", "CHOLMOD": "suitesparse", "MUMPS": "mumps"}


class Run(NamedTuple):
    outputs: np.ndarray
    seconds: float  # the whole call, from the user's array to the output currents
    ksp_seconds: float | None = None  # KSP's set-up and solve alone
    steps: int | None = None


class Problem:
    """A gallery case whose array is already in memory, as a user's would be."""

    def __init__(self, case: str, size: int) -> None:
        self.case, (self._crossbar, self.left) = case, mca.gallery.make(case, size)
        self._field = "state" if case == "yakopcic" else "conductance"
        self.values = np.asarray(getattr(self._crossbar.device, self._field))

    def crossbar(self) -> mca.Crossbar:
        device = replace(self._crossbar.device, **{self._field: self.values})
        return replace(self._crossbar, device=device)


def unavailable(name: str, case: str) -> str | None:
    """Say why a contestant cannot run a case here, if it cannot."""
    if name == "badcrossbar" and case in ("paper", "yakopcic"):
        return "cannot model it"
    missing = (
        (name == "badcrossbar" and not find_spec("badcrossbar"))
        or (name == "ngspice" and not shutil.which("ngspice"))
        or (name in _PACKAGES and not PETSc.Sys.hasExternalPackage(_PACKAGES[name]))
    )
    return "not installed" if missing else None


def contestant(name: str) -> Callable[[Problem], Run]:
    if name in OPTIONS:
        return lambda problem: _petsc(problem, OPTIONS[name])
    return {"badcrossbar": _badcrossbar, "ngspice": _ngspice}[name]


def _petsc(problem: Problem, options: dict[str, object]) -> Run:
    PETSc.Log.begin()
    before, started = _ksp_seconds(), time.perf_counter()
    solution = mca.solve(problem.crossbar(), problem.left, options=options)
    seconds = time.perf_counter() - started
    return Run(
        solution.output_currents, seconds, _ksp_seconds() - before, solution.linear_iterations
    )


def _ksp_seconds() -> float:
    """All of SNES's time but that in its callbacks, so no part of a set-up can be missed."""
    names = ("SNESSolve", "SNESJacobianEval", "SNESLineSearch")
    solve, jacobian, search = (PETSc.Log.Event(name).getPerfInfo()["time"] for name in names)
    return solve - jacobian - search


def _badcrossbar(problem: Problem) -> Run:
    with warnings.catch_warnings(record=True):  # it misses Cairo, which only its plots need
        import badcrossbar

    logging.disable(logging.INFO)
    resistances, wire = 1 / problem.values, problem.crossbar().r_word_line
    started = time.perf_counter()
    result = badcrossbar.compute(
        np.atleast_2d(problem.left).T, resistances, wire, node_voltages=False, all_currents=False
    )
    return Run(result.currents.output.squeeze(), time.perf_counter() - started)


def _ngspice(problem: Problem) -> Run:
    """Writing the netlist is not counted, and its tolerances are eased to the accuracy asked."""
    text = re.sub(r"reltol=\S+", "reltol=1e-6", mca.netlist(problem.crossbar(), problem.left))
    text = re.sub(r" (abstol|vntol)=\S+", "", text)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "crossbar.cir")
        path.write_text(text)
        started = time.perf_counter()
        output = subprocess.run(["ngspice", "-b", path], capture_output=True, text=True, check=True)
        seconds = time.perf_counter() - started
    return Run(printed_currents(output.stdout, problem.values.shape).bottom, seconds)
