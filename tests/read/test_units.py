"""A unit in a heading means the same above a matrix, a list and a sweep, and is never ignored."""

from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import petsc_mca as mca


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def readers(heading, quantity, **options):
    """Yield ways to read 150 and 200 below a heading."""

    def array(content, **more):
        Path("a.csv").write_text(content)
        return mca.read_array("a.csv", quantity=quantity, **options, **more).ravel()

    def sweep():
        Path("a.csv").write_text(f"{heading},I (A)\n150,1e-6\n200,2e-6\n")
        return mca.read_sweep("a.csv", voltage=1, **options).voltages

    yield lambda: array(f"{heading}\n150\n200\n")
    yield lambda: array(f"{heading},{heading}\n150,200\n")
    yield lambda: array(f"t,{heading}\n0.5,150\n0.7,200\n", column=2)
    yield from [sweep] if quantity == "voltage" else []


CLEAR = {
    "voltage": {"U (MV)": 1e-3, "U (mV)": 1e-3, "voltage_mV": 1e-3, "U / millivolt": 1e-3},
    "resistance": {
        **dict.fromkeys(("R (kOhm)", "Resistance (K Ohm)", "R [k\N{OHM SIGN}]", "R_kohm"), 1e3),
        **dict.fromkeys(("R in kilo-ohms", "R (KOHM)", "ResistancekOhm", "R1kOhm"), 1e3),
        **{"R (MOhm)": 1e6, "R (megohm)": 1e6, "R (mOhm)": 1e-3, "R (GΩ)": 1e9},
        **dict.fromkeys(
            ("R (Ohm)", "R@100mV", "target=10kOhm", "x10", "Rs", "R(100mV)", "BL[10]", "C1/10"), 1.0
        ),
    },
    "conductance": {"G (uS)": 1e-6, "G [µS]": 1e-6, "G (MS)": 1e-3, "g/nanosiemens": 1e-9},
    None: {"R (kOhm)": 1e3, "U (mV)": 1e-3, "pA": 1.0, "t (ms)": 1.0},
}


@pytest.mark.parametrize(("quantity", "heading"), [(q, h) for q in CLEAR for h in CLEAR[q]])
def test_a_clear_unit_is_applied(quantity, heading):
    for read in readers(heading, quantity):
        assert_allclose(read(), [150 * CLEAR[quantity][heading], 200 * CLEAR[quantity][heading]])


@pytest.mark.parametrize(
    ("quantity", "heading", "unit", "factor"),
    [
        *[("resistance", h, "kohm", 1e3) for h in ("R (k)", "R (k?)", "R (1e3 ohm)", "R/1000")],
        *[("resistance", h, "Mohm", 1e6) for h in ("R (MOHM)", "r (mohm)", "G (uS)")],
        *[("conductance", h, "uS", 1e-6) for h in ("g (us)", "G (?S)", "G (10 uS)", "R (ohm)")],
        ("voltage", "U x 10^3", "mV", 1e-3),
    ],
)
def test_an_unclear_one_is_asked_about(quantity, heading, unit, factor):
    for read in readers(heading, quantity):
        with pytest.raises(mca.InputError, match=r"no clear unit.*unit "):
            read()
    for read in readers(heading, quantity, unit=unit):
        assert_allclose(read(), [150 * factor, 200 * factor])


def read(content, **options):
    Path("a.csv").write_text(content)
    return mca.read_array("a.csv", quantity="resistance", **options)


@pytest.mark.parametrize(
    "title", ["R (kΩ)\n", "# resistance in kohm\n", "R [kOhm]\na,b\n", "a,b\nkOhm,kOhm\n"]
)
def test_a_title_that_only_names_the_quantity_heads_all_columns(title):
    assert_allclose(read(title + "1.5,20\n"), [[1500, 2e4]])


@pytest.mark.parametrize(
    "title", ["# in kohm\n", "Unit,kOhm\n", "Chip 7 (K Ohm)\n", "a (kOhm),b\n", "All in kiloohms\n"]
)
def test_any_other_title_is_asked_about(title):
    with pytest.raises(mca.InputError, match=r"(?i)mentions k.*--unit kohm"):
        read(title + "1.5,20\n")
    assert_allclose(read(title + "1.5,2k\n", unit="kohm"), [[1500, 2e3]])


def test_each_column_has_its_own():
    assert_allclose(read("a (kOhm),b (MOhm),c (ohm)\n1.5,20,7\n"), [[1500, 2e7, 7]])
    assert_allclose(read("R (kOhm),BL0,BL1\nWL0,5,6\nWL1,7,8\n"), [[5e3, 6e3], [7e3, 8e3]])
    assert_allclose(read("Operator,Ada\nA,B,K\n50,60,70\n"), [[50, 60, 70]])
