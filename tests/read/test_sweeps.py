"""Sweeps as instruments export them: the right points, or a question whose answer gives them."""

import re
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.io import savemat

import petsc_mca as mca

V, I = [0.1, 0.25, 0.4], [1.5e-6, 4e-6, 9e-6]  # noqa: E741
VALUES = {
    "V": V,
    "mV": [100, 250, 400],
    "A": I,
    "mA": [0.0015, 0.004, 0.009],
    "uA": [1.5, 4, 9],
    "nA": [1500, 4000, 9000],
    "-A": [-1.5e-6, -4e-6, -9e-6],
    "leak": [1e-12, 3e-12, 2e-12],
    "t": [0.5, 1.0, 1.5],
    "n": [1, 2, 3],
    "R": [66666.7, 62500, 44444.4],
    "0": [0, 0, 0],
    "date": ["2026-03-01 10:00:01", "2026-03-01 10:00:02", "2026-03-01 10:00:03"],
    "word": ["ok", "ok", "N"],
}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def text(header, kinds, mark=",", tag=""):
    rows = zip(*(VALUES[kind] for kind in kinds.split()), strict=True)
    return header + "\n" + "".join(tag + mark.join(map(str, row)) + "\n" for row in rows)


def read(content, **options):
    Path("iv.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return mca.read_sweep("iv.csv", **options)


def assert_right(sweep):
    assert_allclose(sweep.voltages, V, rtol=1e-14)
    assert_allclose(sweep.currents, I, rtol=1e-14)
    assert sweep.currents.shape == (3,)


SETTINGS = "".join(f"TestParameter, Measurement.Range{k}, 1nA, {k}, NA\n" for k in range(300))
TAGGED = "Dimension1, 3, 3\nDataName, I1, V1"
CLEAR = [
    text("", "V A"),
    text("x,y", "V A"),
    text("V,I", "V A"),
    text("I,U", "A V"),
    text("V,A", "V A"),
    text("uA,mV", "uA mV"),
    text("Voltage (mV),I [uA]", "mV uA"),
    text("VOLTAGE (MV),CURRENT (MA)", "mV mA"),
    text("i / nA,u / V", "nA V"),
    text("Strom in µA;Spannung in V", "uA V", ";").replace(".", ","),
    text("voltage_mV,current_uA_ch1", "mV uA"),
    text("VoltagemV,CurrentuA", "mV uA"),
    text("z,I/mA,V/mV", "t mA mV"),
    text("Vd,Id", "V A"),
    text("V,I(V)", "V A"),
    text("Bias,Current (microamps)", "V uA"),
    text("t (s),U (V),I (A),R (ohm)", "t V A R"),
    text("n,U,I,", "n V A").replace("e-06", "e-06,"),
    text("i,V,I", "n V A"),
    text(",V,I", "n V A"),
    text(",0,1", "n V A"),
    text("Item,Smu1.Time[1][1],Smu1.V[1][1],Smu1.I[1][1],Smu1.R[1][1]", "n t V A R"),
    text("Time,DrainI,DrainV,GateI,GateV", "t A V leak 0"),
    text("DrainV,DrainI,GateI", "V A leak"),
    text("AI,AV,BI,BV", "A V -A 0"),
    text("V1,I1,V2,I2", "V A 0 -A"),
    text("V,I,abs(I),Compliance (A)", "V A A t"),
    text("Timestamp,Reading (A),Source (V),Status", "date A V word"),
    text("Time,Voltage,Current\ns,mV,uA", "t mV uA"),
    text("Voltage,Current\n(V),[µA]\nset,measured", "V uA"),
    text("Operator,Ada\nSource,Voltage\nStart,0.1\n\nI (nA),V", "nA V"),
    text("Time (s)  I (uA)  U (V)", "t uA V", "  "),
    text("Drain current   Drain voltage", "A V", "  "),
    text("# I (uA)\tV (mV)", "uA mV", "\t"),
    text("Chip 7\n# I_uA V", "uA V", " "),
    text("V,I", "V A") + "End of data\n",
    text("V,I", "V A") + "0.5,9.9e37\n0.6,NaN\n0.7,\n",
    "U,I\n100mV,1.5uA\n250 mV,4 µA\n0.4V,9u\n",
    text(SETTINGS + TAGGED, "A V", ", ", "DataValue, "),
    text("DataName,V,I\nUnits,mV,uA\nDimension1,3,3", "mV uA", ",", "DataValue,"),
    text("U (V),I (µA)", "V uA").encode("cp1252"),
    text("U (V)\tI (µA)", "V uA", "\t").encode("utf-16"),
]


@pytest.mark.parametrize("content", CLEAR, ids=lambda content: repr(content[:40]))
def test_headings_tell_the_columns_and_units(content):
    assert_right(read(content))


@pytest.mark.parametrize("header", ["", "V,I_off,I_on", "V,HRS,LRS", "U,0,1", "V,state 0,state 1"])
def test_volts_and_then_amperes_for_each_state(header):
    assert_allclose(read(text(header, "V leak A")).currents, [VALUES["leak"], I])


UNCLEAR = [
    (text("", "t V A"), {"voltage": 2, "current": 3}),
    (text("", "n V A"), {"voltage": 2, "current": 3}),
    (text("", "V A R"), {"current": 2}),
    (text("", "A V"), {"voltage": 2, "current": 1}),
    (text("Time,a1,a2", "t V A"), {"voltage": "a1", "current": "A2"}),
    (text("V1,I1,I2", "V A -A"), {"current": "I1"}),
    (text("V,Id,Ig", "V A leak"), {"current": "id"}),
    (text("GateV,DrainV,DrainI", "t V A"), {"voltage": "DrainV"}),
    (text("V,I,x", "V A t"), {"current": 2}),
    (text("V,R", "V R").replace("66666.7", "1"), None),
    (text("V,I", "V uA"), {"unit": "uA"}),
    (text("V,I", "mV A"), {"unit": "mV"}),
    (text("V,I (1e-6 A)", "V uA"), {"unit": "uA"}),
    (text("V,I x 10^3", "V mA"), {"unit": "mA"}),
    (text("All currents in mA\n\nV,I", "V mA"), {"unit": "mA"}),
    (text("V,I (µA)", "V uA").encode("cp437"), {"unit": "uA"}),
    (text("3,2\nV,I", "V A"), {"header_rows": 2}),
]


@pytest.mark.parametrize(("content", "answer"), UNCLEAR, ids=lambda case: repr(case)[:30])
def test_unclear_file_names_the_flag_that_settles_it(content, answer):
    with pytest.raises(mca.InputError, match=r"iv\.csv: .*--table-") as refusal:
        read(content)
    if answer:
        assert f"--table-{next(iter(answer)).replace('_', '-')} " in str(refusal.value)
        assert_right(read(content, **answer))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (text("t,V,I", "t V A"), {"current": "J"}, "no column 'J'.* 1 't', 2 'V', 3 'I'"),
        (text("V,I", "V A"), {"voltage": 0}, "counted from 1"),
        (text("V,I", "V A"), {"voltage": 2, "current": 2}, "a column of their own"),
        (text("V,I", "V A"), {"unit": "kohm"}, "unit must be"),
        (text("V,I", "V A").replace("4e-06", "oops"), {}, "line 3, column 2: 'oops'"),
        (text("t,V,I", "t V A").replace("0.25,", ""), {}, "line 3.*ragged"),
        (text("V,I", "V A").replace("0.1", "about 0.1"), {}, "line 2, column 1"),
        ("DataName,V,I\nData,0.1,2e-6\nDataValue,0.2,3e-6\n", {}, "no DataValue tag"),
        (text("V", "V"), {}, "a column of voltages and one of currents"),
        ("0.1,0.2,0.3,0.4\n1e-6,2e-6,3e-6,4e-6\n", {}, "one point per row"),
        ("DataName,V,I\nDataValue,1,2\nDataName,I,V\nDataValue,2,1\n", {}, "other columns"),
    ],
)
def test_faults(content, options, message):
    with pytest.raises(mca.InputError, match=message):
        read(content, **options)


def test_workbooks_and_stored_arrays():
    book = openpyxl.Workbook()
    for row in [
        ["Chip 7"],
        [],
        ["I (uA)", "t", "U"],
        *zip(VALUES["uA"], [5, 6, 7], V, strict=True),
    ]:
        book.active.append(list(row))
    book.save("iv.xlsx")
    savemat("vectors.mat", {"current_uA": VALUES["uA"], "time": [1, 2, 3], "V": V, "T": 300})
    savemat("matrix.mat", {"data": np.column_stack([V, I]), "T": 300})
    np.savez("iv.npz", I=I, V=V)
    with h5py.File("iv.h5", "w") as file:
        file["run/I"], file["run/V"] = I, V
    for name in ("iv.xlsx", "vectors.mat", "matrix.mat", "iv.npz", "iv.h5"):
        assert_right(mca.read_sweep(name))
    savemat("states.mat", {"I": [I, VALUES["leak"]], "V": V})
    assert_allclose(mca.read_sweep("states.mat").currents, [I, VALUES["leak"]])
    savemat("unnamed.mat", {"y": I, "x": V})
    with pytest.raises(mca.InputError, match="1 'y', 2 'x'"):
        mca.read_sweep("unnamed.mat")
    assert_right(mca.read_sweep("unnamed.mat", "x", "y"))


NAMES = {
    "V": ["V", "U", "Voltage", "Smu1.V[1][1]", "DrainV", "AV", "Vmeas", "Bias", "Spannung", "x"],
    "A": ["I", "Current", "Smu1.I[1][1]", "DrainI", "AI", "Imeas", "Strom", "y"],
    "t": ["t", "Time", "t (s)", "Time [ms]", "Smu1.Time[1][1]", "z"],
    "n": ["n", "Item", "Index", "No.", "Point"],
    "R": ["R", "R (ohm)", "Resistance", "Smu1.R[1][1]", "R/kOhm"],
}
WITH_UNIT = ["{} ({})", "{} [{}]", "{}({})", "{}_{}", "{}/{}", "{} in {}", "row"]


@st.composite
def exports(draw):
    units = {
        "V": draw(st.sampled_from(["V", "mV"])),
        "A": draw(st.sampled_from(["A", "mA", "uA", "nA"])),
    }
    kinds = draw(st.permutations(["V", "A", *draw(st.sets(st.sampled_from("tnR")).map(sorted))]))
    style, micro = draw(st.sampled_from(WITH_UNIT)), draw(st.sampled_from("uµ"))
    names, second = [], []
    for kind in kinds:
        name, unit = draw(st.sampled_from(NAMES[kind])), units.get(kind, "").replace("u", micro)
        stated = unit and (len(unit) > 1 or draw(st.booleans()))
        names.append(style.format(name, unit) if stated and style != "row" else name)
        second.append(unit or "-")
    mark, decimal = draw(st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|.", " ."]))
    header = "\n".join(map(mark.join, [names, second][: 1 + (style == "row")]))
    body = text("", " ".join(units.get(kind, kind) for kind in kinds), mark).replace(".", decimal)
    content = draw(st.sampled_from([str, str.upper, str.lower]))(header + body)
    return content.encode(
        draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"])), "replace"
    )


@pytest.mark.slow
def test_shuffled_columns_and_units_give_the_right_curve_or_a_question():
    outcomes = []

    @settings(max_examples=600)
    @given(exports())
    def check(content):
        try:
            sweep = read(content)
        except mca.InputError as error:
            assert re.search(r"--table-\w+", str(error))
            outcomes.append(False)
        else:
            assert_right(sweep)
            outcomes.append(True)

    check()
    assert np.mean(outcomes) > 0.6
