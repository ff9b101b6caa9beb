"""Workbooks and logs as analysers and testers write them, and the advice on them."""

import re
import shlex
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import xlwt
from numpy.testing import assert_allclose, assert_array_equal
from odf import opendocument, table, text
from scipy.io import savemat

import petsc_mca as mca
from petsc_mca.cli.main import main
from petsc_mca.read.values.arrays import open_array
from tests.support import cli

# A reset from 4 kohm to 500 kohm at 0.8 V, read with an offset.
OUT = np.linspace(0, 1, 21).round(6)
V = np.r_[OUT, OUT[-2::-1]]
I = np.r_[np.where(OUT < 0.8, OUT / 4e3, OUT / 5e5), OUT[-2::-1] / 5e5] + 2e-9  # noqa: E741
POINTS = list(zip(V.tolist(), I.tolist(), strict=True))
AT_READ = [0.2e-6, 25e-6]


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["petsc-mca"])
    monkeypatch.setattr("warnings.showwarning", None)  # which the command replaces
    Path("states.csv").write_text("0,1\n")


def save(path, **sheets):
    if path.endswith(".xls"):
        book = xlwt.Workbook()
        for name, rows in sheets.items():
            sheet = book.add_sheet(name)
            for i, j, value in ((i, j, v) for i, r in enumerate(rows) for j, v in enumerate(r)):
                sheet.write(i, j, value)
    elif path.endswith(".ods"):
        book = opendocument.OpenDocumentSpreadsheet()
        for name, rows in sheets.items():
            book.spreadsheet.addElement(sheet := table.Table(name=name))
            for row in rows:
                sheet.addElement(line := table.TableRow())
                for value in row:
                    kind = {} if isinstance(value, str) else {"valuetype": "float", "value": value}
                    line.addElement(cell := table.TableCell(**kind or {"valuetype": "string"}))
                    cell.addElement(text.P(text=str(value)))
    else:
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            list(map(book.create_sheet(name).append, rows))
    book.save(path)
    return path


def solved(flags, volts=0.1):
    words = f"solve --state states.csv --device table --r-wire 0 --inputs {volts} --output I.npy"
    assert main([*words.split(), *flags.split()]) == 0
    return np.load("I.npy")[0]


def analysers_run(factor=1):
    rows = [[0.1 * k, factor * i, v] for k, (v, i) in enumerate(POINTS)]
    return [["Time", "AI", "AV", "VRESET", "IRESET"], [*rows[0], 0.75, 1.9e-4], *rows[1:]]


BESIDE = {"Calc": [["=", 1.0]], "Settings": [["Test name", "demo"], ["Points", 41]]}


@pytest.mark.parametrize("path", ["a.xls", "a.xlsx", "a.ods"])
def test_an_analysers_workbook_needs_no_flag(path, capsys):
    save(path, Run1=analysers_run(), **BESIDE)
    assert_allclose(solved(f"--table {path}"), AT_READ)
    misfits = r"largest misfit +state 0: 0\.0%.*\n +state 1: 0\.0%.* to 0\.75 V"
    assert re.search(misfits, capsys.readouterr().out)
    assert_array_equal(mca.read_array(save(path, R=[["a", "b"], [1.5, 2200]])), [[1.5, 2200]])
    with pytest.raises(mca.InputError, match=r"sheet 'R', line 3, column 2 \(cell B3\)"):
        mca.read_array(save(path, R=[["Chip 7"], [5, 6], [7, "oops"], [8, 9]]))
    Path(path).write_bytes(Path(path).read_bytes()[:700])
    with pytest.raises(mca.InputError, match="damaged"):
        mca.read_array(path)


def test_a_workbooks_runs_are_joined_or_asked_about():
    save(
        "a.xls",
        Data=analysers_run(0.9),
        **BESIDE,
        Append1=analysers_run(),
        Append2=analysers_run(1.1),
    )
    with pytest.raises(mca.InputError, match="several sheets"):
        mca.read_sweep("a.xls")
    assert_allclose(solved("--table a.xls --table-join"), AT_READ)
    assert_allclose(solved("--table a.xls:Data --table-join"), 0.9 * np.array(AT_READ))


def test_pairs_of_columns_with_remarks_and_padding():
    rows = [
        ["Voltage (V)", "Current (A)"] * 3,
        *([v, i, v, 1.1 * i, v, 0.9 * i] for v, i in POINTS),
    ]
    rows += [["Second sweep", "--"] * 3, rows[0], *([-x for x in row] for row in rows[1:])]
    save("a.xlsx", Book=rows + [["--"] * 6] * 200)
    assert_allclose(solved("--table a.xlsx --table-join"), AT_READ, rtol=0.02)
    with pytest.warns(mca.CrossbarWarning, match="first of its 3 pairs.*--table-join"):
        assert_allclose(mca.read_sweep("a.xlsx").currents, np.r_[I, -I])
    Path("a.csv").write_text("V,I (A)\n0.1,1e-6\nV,I (uA)\n0.2,2\n")
    with pytest.raises(mca.InputError, match="line 3"):
        mca.read_sweep("a.csv")


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.slow
def test_set_and_reset_files_warn_once_until_they_are_joined(ranks):
    np.savetxt("reset.csv", -np.c_[V, I], delimiter=",")
    np.savetxt("set.csv", np.c_[V, I][::-1], delimiter=",")
    flags = "--state states.csv --device table --r-wire 0 --inputs 0.1 --output I.npy"
    words = ["solve", *flags.split(), "--table", "set.csv", "--table", "reset.csv"]
    assert cli(*words, ranks=ranks).stderr.count("not in order") == 1
    assert "warning" not in cli(*words, "--table-join", ranks=ranks).stderr
    assert_allclose(np.load("I.npy")[0], AT_READ)


@pytest.mark.parametrize("names", ["Voltage Current Time", "Voltage (V) Current (A)\tTime"])
def test_names_between_blanks_above_numbers_between_tabs(names):
    np.savetxt("a.txt", np.c_[V, I, np.arange(41) / 7], delimiter="\t", header=names, comments="")
    assert_allclose(solved("--table a.txt"), AT_READ)


@pytest.mark.parametrize(
    "names",
    [
        "Smu{0}.V[1][1],Smu{0}.I[1][1]",
        "SMU{0} Voltage,SMU{0} Current",
        "SMU{0} V,SMU{0} I",
        "CH {0} V,CH {0} I",
    ],
)
def test_the_current_is_that_of_the_driven_smu(names):
    header = f"{names.format(1)},{names.format(2)}"
    np.savetxt("a.csv", np.c_[0 * V, -1.1 * I, V, I], delimiter=",", header=header, comments="")
    assert_allclose(list(mca.read_sweep("a.csv")), [V, I])


def test_leftovers_of_a_workspace_are_not_offered_as_a_sweep():
    noise = np.random.default_rng(0).normal(-1e-4, 1e-7, (3, 300, 1))
    leftovers = dict(zip(("I1", "I2", "I3"), noise, strict=True))
    savemat("a.mat", {"run": np.c_[V, I, np.arange(41) / 10], **leftovers})
    with pytest.raises(mca.InputError, match=r"also has 'run'.*with --table-voltage and"):
        mca.read_sweep("a.mat")
    with pytest.raises(mca.InputError, match="such as --table-voltage 1 --table-current 2 "):
        mca.read_sweep("a.mat:run")


OHMS = np.random.default_rng(0).uniform(5e3, 2e5, 64)


def advice(quantity="resistance", **options):
    with pytest.raises(mca.InputError) as refusal:
        mca.read_array("log", quantity=quantity, **options)
    words = shlex.split(re.search(r"--[a-z].*?(?= \(in Python)", str(refusal.value))[0])
    flags = {k[2:].replace("-", "_"): v for k, v in zip(words[::2], words[1::2], strict=False)}
    return {k: int(v) if v.isdigit() else v for k, v in flags.items()}, str(refusal.value)


@pytest.mark.parametrize("quantity", ["resistance", "conductance"])
@pytest.mark.parametrize("times", [np.zeros(64), np.linspace(0.1, 0.2, 64)])
def test_a_log_of_several_passes_is_a_list(quantity, times):
    np.savetxt("log", np.c_[7000 + np.arange(64) % 16, times, OHMS, 1 / OHMS, np.full(64, 85)])
    flags, message = advice(quantity)
    assert "addresses repeat" in message and "--missing" not in message
    last = OHMS[48:].reshape(4, 4) ** (1 if quantity == "resistance" else -1)
    assert_allclose(mca.read_array("log", quantity=quantity, **flags), last)
    with pytest.warns(mca.CrossbarWarning, match="64 lines have only 16 addresses"):
        mca.read_array("log", column=3, shape=(8, 8))
    assert mca.read_array("log", column=3, shape=(4, 16)).shape == (4, 16)


def test_passes_over_rows_and_columns():
    k = np.arange(64)
    np.savetxt("log", np.c_[k // 2 % 2, k % 2, OHMS], "%.17g")
    flags = advice()[0]
    flags |= advice(**flags)[0]
    assert_allclose(mca.read_array("log", **flags), OHMS[60:].reshape(2, 2))


def test_only_a_plausible_column_is_suggested():
    np.savetxt("log", np.c_[np.arange(64), OHMS / 1e6, OHMS, 1 / OHMS], "%.17g")
    assert advice()[0] == {"column": 3, "shape": "8x8"}
    for columns in (OHMS, OHMS[::-1]), (1 / OHMS, np.full(64, 85)):
        np.savetxt("log", np.column_stack([np.arange(64), *columns]), "%.17g")
        assert re.search("give --column with --shape 8x8.*numbers are 1, 2, 3", advice()[1])


@pytest.mark.parametrize("read", [mca.read_array, open_array])
def test_missing_covers_a_few_negative_readings(read):
    cells = 1 / OHMS.reshape(8, 8)
    cells[[2, 5], 3] = -6e-8
    np.save("a.npy", cells)
    with pytest.raises(mca.InputError, match=r"negative.*--missing 0"):
        read("a.npy", quantity="conductance")[:]
    with pytest.warns(mca.CrossbarWarning, match="2 negative readings"):
        assert_array_equal(read("a.npy", quantity="conductance", missing=0)[:], cells.clip(0))
    np.save("a.npy", -cells)
    with pytest.raises(mca.InputError, match="62 of its 64 values are negative"):
        read("a.npy", quantity="conductance", missing=0)
