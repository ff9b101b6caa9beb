import math
from dataclasses import replace

import numpy as np
import pytest

import petsc_mca as mca
from tests.ngspice import (
    CONDUCTANCE,
    DEVICES,
    LINEAR,
    SHAPE,
    STATE,
    assert_same_currents,
    ngspice,
    ngspice_with_cell_voltages,
)
from tests.support import approx

M, N = SHAPE
# Written out here, so that ngspice's circuit does not come from `bias_circuit`.
OTHER_LINES = {"v/2": (0.5, 0.5), "v/3": (1 / 3, 2 / 3), "grounded": (0, 0), "floating": (0, 0)}
CELLS = {
    "no selector": lambda g: mca.Linear(g),
    "sinh": lambda g: mca.Series(mca.Linear(g), mca.SinhSelector(1e-12, 0.04)),
    "diode": lambda g: mca.Series(mca.Linear(g), mca.DiodeSelector()),
}


@pytest.mark.parametrize("scheme", OTHER_LINES)
@pytest.mark.parametrize("kind", CELLS)
def test_each_scheme_agrees_with_ngspice(kind, scheme):
    i, j, voltage = 1, 4, 0.8
    row, column = np.arange(M) == i, np.arange(N) == j
    left = voltage * np.where(row, 1, OTHER_LINES[scheme][0])
    bottom = voltage * np.where(column, 0, OTHER_LINES[scheme][1])
    others = math.inf if scheme == "floating" else 10.0

    def circuit(selected):
        device = CELLS[kind](np.where(np.outer(row, column), selected, CONDUCTANCE))
        r_left, r_bottom = np.where(row, 10, others), np.where(column, 10, others)
        return mca.Crossbar(device, 2.5, 4.0, r_left=r_left, r_bottom=r_bottom)

    edges, across = ngspice_with_cell_voltages(circuit(CONDUCTANCE[i, j]), left=left, bottom=bottom)
    on, off = (ngspice(circuit(g), left=left, bottom=bottom).bottom[j] for g in (1e-4, 1e-6))
    currents = CELLS[kind](CONDUCTANCE).curve(slice(0, M))(across)[0]

    crossbar = mca.Crossbar(CELLS[kind](CONDUCTANCE), 2.5, 4.0, r_left=10, r_bottom=10)
    result = mca.bias(crossbar, (i, j), voltage, scheme, on=1e-4, off=1e-6)

    expected = {
        "cell_voltage": across[i, j],
        "cell_current": currents[i, j],
        "sense_current": edges.bottom[j],
        "sneak_current": currents[~row, j].sum(),
        "worst_disturb": np.abs(across[~np.outer(row, column)]).max(),
        "power": left @ edges.left - bottom @ edges.bottom,
        "on_current": on,
        "off_current": off,
        "read_margin": (on - off) / on,
    }
    assert {name: getattr(result, name) for name in expected} == approx(expected, 1e-6)
    assert_same_currents(result.solution, edges)


@pytest.mark.collective
@pytest.mark.parametrize(
    ("scheme", "disturb", "power"),
    [
        ("v/2", 1 / 2, 1 + (2 + 3) / 4),
        ("v/3", 1 / 3, 1 + 11 / 9),
        ("grounded", 1, 4),
        ("floating", 1 / 2, 2),  # the sneak path is 3, 6 and 2 cells in parallel, in series
    ],
)
def test_closed_forms_of_a_uniform_array_with_ideal_wires(scheme, disturb, power):
    crossbar = mca.Crossbar(mca.Linear(np.full((3, 4), 1e-3)), 0, 0)
    result = mca.bias(crossbar, (-1, 1), 1.0, scheme, off=1e-4)
    sneak = 0 if scheme == "grounded" else 2e-3 * disturb
    found = result.cell_voltage, result.sneak_current, result.worst_disturb, result.power
    assert found == approx((1, sneak, disturb, 1e-3 * power), rel=1e-8)
    assert result.read_margin == approx(0.9e-3 / (1e-3 + sneak), rel=1e-8)


@pytest.mark.collective
@pytest.mark.parametrize("scheme", ["v/3", "floating"])
def test_all_ranks_together_get_what_one_gets_alone(scheme):
    from mpi4py import MPI

    crossbar = mca.Crossbar(DEVICES["sinh selector"], r_right=5.0, r_top=0.0)
    alone = mca.bias(crossbar, (3, 2), 1.0, scheme, comm=MPI.COMM_SELF)
    result = mca.bias(crossbar, (3, 2), 1.0, scheme)
    figures, expected = (list(vars(r).values())[:-1] for r in (result, alone))
    assert figures == approx(expected, rel=1e-7)
    assert MPI.COMM_WORLD.allgather(figures) == [figures] * MPI.COMM_WORLD.size
    assert result.sense_current == approx(result.cell_current + result.sneak_current, 1e-7)


def test_the_margin_uses_the_arrays_extremes_and_a_small_gap_is_on():
    gap = (0.1 + STATE) * 1e-9
    crossbar = mca.Crossbar(mca.Gated(mca.Stanford(gap), 0.0), 0, 0)
    result = mca.bias(crossbar, (0, 0), 0.2, "grounded")
    assert result.read_margin == approx(1 - math.exp(-np.ptp(gap) / 0.275e-9))


def test_no_margin_without_two_states():
    assert mca.bias(mca.Crossbar(mca.Linear(np.ones((2, 2)))), (0, 0), 1.0).read_margin is None
    assert mca.bias(mca.Crossbar(LINEAR), (0, 0), 1.0, read_margin=False).on_current is None
    assert math.isnan(mca.bias(mca.Crossbar(LINEAR), (0, 0), 0.0).read_margin)


def test_a_line_connected_to_nothing_is_no_disturb():
    crossbar = mca.Crossbar(mca.Gated(LINEAR, 0.0, rows=[1, 0, 0, 0, 0]), 0, 0)
    with pytest.warns(mca.CrossbarWarning):
        result = mca.bias(crossbar, (0, 0), 1.0, "floating")
    assert (result.sneak_current, result.worst_disturb) == approx((0, 0), abs=1e-9)


@pytest.mark.collective
@pytest.mark.parametrize(
    ("circuit", "arguments", "message"),
    [
        ({}, {"cell": (5, 0)}, "outside the 5x6 array"),
        ({}, {"cell": 3}, r"must be \(row, column\)"),
        ({}, {"cell": (0.5, 1)}, "whole number"),
        ({}, {"scheme": "v/4"}, "choose from v/2"),
        ({}, {"voltage": math.nan}, "voltage is NaN"),
        ({}, {"off": -1.0}, "off: conductance is negative"),
        ({"r_left": math.inf}, {}, "word line 0 is open at both ends"),
        ({"r_bottom": math.inf}, {}, "bit line 0 is open at both ends"),
        ({"device": mca.SinhSelector(CONDUCTANCE)}, {"on": 1.0}, "conductance, state or gap"),
    ],
)
def test_bad_input(circuit, arguments, message):
    crossbar = replace(mca.Crossbar(LINEAR), **circuit)
    with pytest.raises(mca.InputError, match=message):
        mca.bias(crossbar, **{"cell": (0, 0), "voltage": 1.0, **arguments})
