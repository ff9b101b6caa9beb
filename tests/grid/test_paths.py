"""The sum over paths against a separately stamped matrix, and against the merge that it spares."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

import petsc_mca as mca
from petsc_mca.grid._kernels import sum_paths
from petsc_mca.grid.slab import Slab
from petsc_mca.solver import transfer
from tests import reference
from tests.grid.test_merging import SHAPES, unequal, voltages


def error(found, expected):
    """The most that inputs of 1 V could be off by, in shares of a column's current."""
    return (np.abs(found - expected).sum(axis=0) / (expected.sum(axis=0) + 1e-300)).max()


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("accuracy", [1e-3, 1e-7])
def test_the_bound_holds_with_unequal_wires(shape, accuracy):
    device, word, bit = unequal(shape)
    word[:, 1:-1] += 0.05
    bit[1:-1] += 0.05
    device, found = device * 10 / max(shape) ** 2, np.empty(shape)
    assert sum_paths(device, word, bit, accuracy, 50, found) >= 0
    rows = [voltages(device, word, bit, left)[1, -1] * bit[-1] for left in np.eye(shape[0])]
    assert error(found, np.array(rows)) < accuracy


@pytest.mark.parametrize(("ohms", "sweeps"), [(1e-3, 0), (0.2, 1), (1.0, 2), (2.5, 3), (100, -1)])
def test_the_sweeps_follow_the_load(ohms, sweeps):
    """Each leaves about (G R n^2 / 2)^2, which is 1.7e-3 at 1 ohm."""
    word, bit = np.full((128, 129), 1 / ohms), np.full((129, 128), 1 / ohms)
    word[:, -1] = bit[0] = 0.0
    cells = np.full((128, 128), 5e-6)
    assert sum_paths(cells, word, bit, 1e-7, 12, np.empty((128, 128))) == sweeps


CELLS = np.random.default_rng(0).uniform(1e-6, 1e-4, (21, 18))
PLAIN = mca.Crossbar(mca.Linear(CELLS))
CIRCUITS = {
    "plain": (PLAIN, True),
    "terminals": (replace(PLAIN, r_left=20, r_bottom=30, r_right=1e3, r_top=1e3), True),
    "open cells": (mca.Crossbar(mca.Linear(CELLS * (CELLS > 5e-5))), True),
    "tiny cells": (mca.Crossbar(mca.Linear(CELLS * 1e-42), 1e42, 1e42), True),
    "ideal word lines": (replace(PLAIN, r_word_line=0), None),
    "ideal lines and resistors": (mca.Crossbar(PLAIN.device, 0, 0, r_left=30, r_bottom=9), False),
    "breaks": (mca.Variation(wire_breaks=0.02).sample(PLAIN, 0), None),
    "a short": (mca.Crossbar(mca.Linear(np.where(CELLS.max() == CELLS, 1e3, CELLS))), False),
    "heavy": (mca.Crossbar(PLAIN.device, 1e3, 1e3), False),
}


@pytest.mark.filterwarnings("ignore::petsc_mca.CrossbarWarning")
@pytest.mark.parametrize("name", CIRCUITS)
def test_it_equals_the_merge_or_leaves_the_array_to_it(name):
    crossbar, is_summed = CIRCUITS[name]
    circuit = transfer.transfer_of(crossbar, Slab.even(MPI.COMM_SELF, *CELLS.shape), False)
    found = circuit.matrix(1e-7)
    assert is_summed is None or is_summed == (circuit._merged is None)
    assert error(found, circuit.matrix()) < 1e-7
    if name in ("plain", "terminals"):
        expected = reference.solve(crossbar, reference.ohmic(CELLS), 1.0).output_currents
        reference.assert_close(found.sum(axis=0), expected, 1e-7)
