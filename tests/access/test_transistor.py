"""The transistor by itself: its formula, tables, sweeps by ngspice, and what it refuses."""

import json
import pickle
import shutil
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import petsc_mca as mca
from petsc_mca.devices.access.cells import AccessCells
from petsc_mca.spice.netlist import printed_currents
from tests import reference
from tests.access import arrays, by_stamping
from tests.ngspice import ngspice, ngspice_output
from tests.support import approx, missing, shared_file

CARDS = {
    "level 1": (".model nfet nmos level=1 vto=0.5 kp=2e-4 gamma=0.4 lambda=0.03", "nfet w=2u l=1u"),
    "BSIM4": (".model nfet nmos level=14 version=4.8.1", "nfet w=1u l=0.5u"),
    "subcircuit": (
        ".model nfet nmos level=1 vto=0.4 kp=2e-4 lambda=0.02\n"
        ".subckt Access d g s b wide=1u\nM1 d g s b nfet w={wide} l=1u\n.ends",
        "Access wide=3u",
    ),
}
AXES = np.linspace(0, 2, 21), np.linspace(0, 2, 21), np.linspace(0.05, 2, 40)
GATE, SOURCE, DRAIN = np.meshgrid(*AXES, indexing="ij")
CURRENTS = by_stamping.ekv(GATE, slope=2.5)(SOURCE + DRAIN, SOURCE)[0] * (1 + 0.1 * DRAIN)
ONE_CELL = mca.Linear([[1e-4]])


def table(gate=1.5, currents=CURRENTS, **more):
    return mca.Transistor.from_table(gate, *AXES, currents, **more)


def alone(fet, word, bit):
    """Return the point of transistors behind shorts."""
    cells = mca.Series(mca.Linear(np.full(word.shape, 1e12)), fet)
    return AccessCells(cells, slice(0, len(word)))(word - bit, bit)


@pytest.fixture(scope="module")
def sky130():
    with np.load(shared_file("sky130-nfet-5v.npz")) as file:
        return dict(file)


@pytest.mark.parametrize("side", ["bit", "word"])
def test_the_ekv_form_from_far_below_threshold_to_fifty_volts(side):
    random = np.random.default_rng(0)
    word, bit, gate = random.uniform(-1, 3, (3, 40, 50)) * np.repeat([1, 16], 20)[:, None]
    point = alone(mca.Transistor(gate, side=side), word, bit)
    current, by_word, by_bit = by_stamping.ekv(gate)(word, bit)
    assert_allclose([point.current, point.by_word, point.by_bit], [current, by_word, -by_bit], 1e-9)


def test_it_keeps_its_digits_near_zero_volts():
    volts = np.array([[1e-14, -1e-12, 1e-9]])
    slope = by_stamping.ekv(1.8)(0.0, 0.0)[1]
    assert_allclose(alone(mca.Transistor(), volts, 0 * volts).current, slope * volts, 1e-8)


@pytest.mark.parametrize("gates", [2, 500], ids=["planes", "blended"])
def test_a_table_between_its_points(gates):
    random = np.random.default_rng(1)
    word, bit = random.uniform(0, 2, (2, 20, 30))
    gate = random.choice(random.uniform(1.5, 2, gates), word.shape)
    point = alone(table(gate), word, bit)
    expected = by_stamping.ekv(gate, slope=2.5)(word, bit)[0] * (1 + 0.1 * np.abs(word - bit))
    assert_allclose(point.current, expected, 2e-3, 1e-3 * np.abs(expected).max())
    for slope, (w, b) in (point.by_word, (1e-7, 0)), (point.by_bit, (0, -1e-7)):
        above, below = (alone(table(gate), word + k * w, bit + k * b).current for k in (1, -1))
        assert_allclose(slope, (above - below) / 2e-7, 1e-5, 1e-12)


@settings(max_examples=3)
@given(st.integers(0, 2**32), st.sampled_from([0.03, 0.3, 2.0]))
def test_a_noisy_table_is_made_monotone_with_a_warning(seed, noise):
    noisy = CURRENTS * np.random.default_rng(seed).lognormal(0, noise, CURRENTS.shape)
    with pytest.warns(mca.CrossbarWarning, match="table was changed by up to"):
        fet = table(1.23, noisy)
    word, bit = np.meshgrid(*[np.linspace(0, 2, 150)] * 2, indexing="ij")
    current = alone(fet, word, bit).current
    assert (
        min(np.diff(current, axis=0).min(), -np.diff(current, axis=1).max())
        > -1e-12 * current.max()
    )


@pytest.mark.collective
@pytest.mark.parametrize("case", range(7))
def test_skywaters_arrays(sky130, case):
    given = json.loads(shared_file("sky130-1t1r.json").read_text())[case]
    fet = mca.Transistor.from_table(
        np.reshape(given["gate"], (-1, 1)), **sky130, side=given["side"]
    )
    cells, wires = mca.Series(mca.Linear.from_resistance(given["resistance"]), fet), given["r_wire"]
    if given["wiring"] == "crossbar":
        found = mca.solve(mca.Crossbar(cells, wires, wires), given["left"], bottom=given["bottom"])
    else:
        found = mca.GateDriven(cells, wires, wires).solve(np.ones(cells.shape[0]), given["voltage"])
    assert_allclose(found.output_currents, given["output_currents"], 1e-3)


def test_skywaters_compliance(sky130):
    cells = mca.Series(mca.Linear([[1.0]]), mca.Transistor.from_table(1.7, **sky130))
    assert mca.solve(mca.Crossbar(cells, 0, 0), 2.4).output_currents == approx([94e-6], 0.01)


def model_file(folder, card):
    if shutil.which("ngspice") is None:
        missing("ngspice is not installed")
    (file := folder / "My Models.spice").write_text(f"* models\n{card}\n")
    return file


@pytest.mark.slow
@pytest.mark.parametrize("card", CARDS)
def test_a_swept_model_against_ngspice_on_whole_arrays(tmp_path, card):
    gate = np.array([[2.9], [1.57], [0.0], [2.22], [1.8]])
    file, side = model_file(tmp_path, CARDS[card][0]), "word" if card == "subcircuit" else "bit"
    fet = mca.Transistor.from_spice(gate, file, CARDS[card][1], side=side)
    cells = mca.Series(mca.Linear(2e-4 * arrays.cells((5, 6), "read").state), fet)
    left = np.array([[0.1, 0.2, 0.3, 0.05, 0.15], [2.4] * 5, [0.0] * 5])
    bottom = np.array([0, 0, 2.5])[:, None] * np.ones(6)
    crossbar = mca.Crossbar(cells, 8.0, 8.0)
    assert CARDS[card][1] in mca.netlist(crossbar, 0.1)
    expected = ngspice(crossbar, left=left, bottom=bottom).bottom
    assert_allclose(mca.solve(crossbar, left, bottom=bottom).output_currents, expected, 1e-3)

    array, gates = mca.GateDriven(cells, 8.0, 8.0), [[1, 1, 0, 0, 1], [0, 1, 1, 1, 1]]
    mca.save(array.solve(gates, 0.3, 1.0), tmp_path / "run")
    text = mca.netlist(mca.load(tmp_path / "run").array, gates=gates, voltage=0.3, bottom=1.0)
    expected = printed_currents(ngspice_output(text), cells.shape).bottom
    assert_allclose(array.solve(gates, 0.3, 1.0).output_currents, expected, 1e-3)


@pytest.mark.parametrize("kind", ["about a level", "reset"])
@pytest.mark.parametrize("seed", [0, 1])
def test_the_netlist_of_the_ekv_form(kind, seed):
    made = arrays.cells((4, 5), kind, seed, is_nonlinear=True)
    cells = mca.Series(mca.Gated(made.device.device, made.fet, columns=[1, 0, 1, 1, 1]), 300.0)
    crossbar = mca.Crossbar(cells)
    expected = ngspice(crossbar, **made.sources).bottom
    reference.assert_close(mca.solve(crossbar, **made.sources).output_currents, expected)


@pytest.mark.parametrize(
    "instance", ["nfet\n.control\nshell touch x\n.endc", "nfet w={1u}", "nfet ; w", "", ".end", 3]
)
def test_an_instance_stays_text(instance):
    with pytest.raises(mca.InputError, match="a model's name and plain parameters"):
        mca.Transistor.from_spice(1.0, "models.spice", instance)


def test_what_a_sweep_lacks_is_named(tmp_path, monkeypatch):
    file = model_file(tmp_path, CARDS["level 1"][0])
    with pytest.raises(mca.InputError, match=r"(?s)could not sweep 'other'.*subcircuit"):
        mca.Transistor.from_spice(1.0, file, "other")
    with pytest.raises(mca.InputError, match="does not exist"):
        mca.Transistor.from_spice(1.0, tmp_path / "none", "nfet")
    with pytest.raises(mca.InputError, match="would read as syntax"):
        mca.Transistor.from_spice(1.0, 'a"\n.end', "nfet")
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(mca.InputError, match="needs the program ngspice"):
        mca.Transistor.from_spice(1.0, file, "nfet")


@pytest.mark.collective
@pytest.mark.parametrize(
    ("left", "bottom", "message"),
    [
        (2.9, 0, "V across it, beyond its table of 0 to 2 V"),
        (-0.2, 0, "drive the other line up"),
        (2.6, 2.5, "at its source"),
    ],
)
def test_a_solve_beyond_the_table_is_refused(left, bottom, message):
    cells = mca.Series(mca.Linear([[1e-2], [1e-2]]), table())
    with pytest.raises(mca.InputError, match=message):
        mca.solve(mca.Crossbar(cells), [0.1 + bottom * 0.5, left], bottom=bottom)
    with pytest.raises(mca.InputError, match=message):
        mca.GateDriven(cells).solve([0, 1], left, bottom)


def test_but_not_one_whose_device_takes_the_excess():
    cells = mca.Series(mca.Linear([[1e-6]]), table())
    assert mca.solve(mca.Crossbar(cells), 5.0).output_currents == approx([5e-6], 0.01)


FET = mca.Transistor()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: mca.Transistor([1.0, 2.0]), r"ambiguous.*\(m, 1\)"),
        (lambda: mca.Transistor(np.nan), "gate"),
        (lambda: mca.Transistor(beta=0), "beta"),
        (lambda: mca.Transistor(side="top"), "'bit' or 'word'"),
        (lambda: mca.Series(ONE_CELL, mca.Transistor([[1.0], [2.0]])), "does not broadcast"),
        (lambda: mca.Series(FET, ONE_CELL), "the device comes first"),
        (lambda: mca.Series(mca.Series(ONE_CELL, FET), FET), "has two"),
        (lambda: mca.Stuck(mca.Series(ONE_CELL, FET), None, [[1]]), "goes around stuck cells"),
        (lambda: mca.Gated(ONE_CELL, FET, r_off=1e9), "its own leakage"),
        (lambda: mca.Series(ONE_CELL, FET).curve(slice(0, 1)), "no I-V curve"),
        (lambda: table(2.5), "gate is at 2.5 V, beyond"),
        (lambda: table(currents=-CURRENTS), "positive into its drain"),
        (lambda: table(currents=CURRENTS.T), r"must be \(21, 21, 40\)"),
        (lambda: mca.Transistor.from_table(1, *AXES[:2], AXES[2] - 0.05, CURRENTS), "above 0"),
        (lambda: mca.Transistor.from_table(1, AXES[0][::-1], *AXES[1:], CURRENTS), "rising"),
        (lambda: mca.netlist(mca.Crossbar(mca.Series(ONE_CELL, table())), 0.1), "no netlist"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(mca.InputError, match=message):
        make()


def test_a_pickled_array_gives_the_same_currents():
    crossbar = mca.Crossbar(mca.Gated(mca.Linear([[1e-4, 2e-4]]), table(), columns=[1, 0]))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        copied = pickle.loads(pickle.dumps(crossbar))
    assert (mca.solve(copied, 1).output_currents == mca.solve(crossbar, 1).output_currents).all()
