"""Files with one cell per row, gaps, and notes beside the data."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

import petsc_mca as mca
from petsc_mca.read.values.arrays import open_array

INF = np.inf
R = [[1500.0, 2200, 3300], [4700, 5600, 6800]]
CELLS = [(i, j, R[i][j]) for i in range(2) for j in range(3)]


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(content, quantity="resistance", **options):
    Path("a.csv").write_text(content)
    return mca.read_array("a.csv", quantity=quantity, **options)


def listed(header, line, cells=CELLS):
    rows = (
        line.format(i=i, j=j, r=r, k=r / 1e3, a=700 + 3 * i + j, I=i + 1, J=j + 1)
        for i, j, r in cells
    )
    return "\n".join([header, *rows]) + "\n"


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (listed("", "{r}"), {"shape": (2, 3)}),
        ("1500,2200,3300,4700,5600,6800", {"shape": "2X3"}),
        (listed("", "{a}\t0\t{r}"), {"column": 3, "shape": "2x3"}),
        (
            listed("Chip,7\naddr,when,R (kOhm),note", "{a},2026-01-02 10:00,{k},ok"),
            {"column": "r", "shape": (2, 3)},
        ),
        (listed("", "{i},{j},{r}", CELLS[::-1]), {"address_columns": (1, 2)}),
        (listed("R;bl;wl;t", "{r};{J};{I};0"), {"address_columns": "wl,bl", "column": "R"}),
        (listed("", "WL{i} BL{j} {r}"), {"address_columns": "1,2"}),
        (
            listed("", "6{i},12{j},{k}"),
            {"address_columns": (1, 2), "unit": "kohm", "shape": (2, 3)},
        ),
        ("1500,2200,3300,WL0\n4700,5600,6800,WL1\n", {}),
        ("1500,2200,3300\n4700,5600,6800,measured twice\nEnd\n", {}),
        ("BL0,BL1,BL2,test\n1500,2200,3300,ok\n4700,5600,6800,ok\n", {}),
        ("a,b,c,row,note\n1500,2200,3300,0,\n4700,5600,6800,1,2nd try\n", {}),
        (",a,b,c,\nWL0,1500,2200,3300,2026-01-02\nWL1,4700,5600,6800,2026-01-03\n", {}),
    ],
)
def test_the_cells_come_to_their_places(content, options):
    assert_array_equal(read(content, **options), R, strict=True)


@pytest.mark.parametrize(
    "remark", [" %new", "%new", "//new", "#new", " (new)", " new", "k % new", " % 2nd try"]
)
def test_notes_that_start_with_numbers_are_not_left_out_in_silence(remark):
    content = f"1500,2200,3300,45{remark}\n4700,5600,6800,47{remark}\n"
    with pytest.warns(mca.CrossbarWarning, match="column 4 was left out as notes.*as in '45"):
        assert_array_equal(read(content), R, strict=True)
    assert_array_equal(read("a,b,c,notes\n" + content), R, strict=True)
    in_their_own_column = f"1500,2200,3300,row 1{remark}\n4700,5600,6800,row 2{remark}\n"
    assert_array_equal(read(in_their_own_column), R, strict=True)


def test_a_humidity_is_no_value_with_a_comment():
    with pytest.raises(mca.InputError, match="'45 % RH' is not a number"):
        read("1500,2200,3300,45 % RH\n4700,5600,6800,47 % RH\n")


def test_stored_lists():
    rows, columns, values = np.transpose(CELLS)
    np.save("a.npy", np.column_stack([np.arange(40, 46), values]))
    savemat("a.mat", {"wl": rows, "bl": columns, "R": values, "T": 300})
    for reader in mca.read_array, open_array:
        with pytest.raises(mca.InputError, match=r"counts up.*--column 2 --shape 2x3"):
            reader("a.npy", quantity="resistance")
        assert_array_equal(reader("a.npy", column=2, shape=(2, 3)), R)
        assert_array_equal(reader("a.npy", index_columns=1, shape=(2, 3)), R)
        assert reader("a.npy", index_columns=0).shape == (6, 2)
        assert_array_equal(reader("a.mat", address_columns=("wl", "bl")), R)


@pytest.mark.parametrize("first", [0, 1, 2, 17, 500, 65536])
@pytest.mark.parametrize("steps", [[0, 1, 2], [0, 1, 2, 3, 4, 5, 6], [0, 0, 1, 1, 2], [0, 1, 3, 4]])
@pytest.mark.parametrize("line", ["{a},{r}", "{r},{a}", "{a},0,{r}"])
def test_a_column_that_counts_is_never_solved_as_ohms(first, steps, line):
    lines = (line.format(a=first + step, r=20 + 7 * k) for k, step in enumerate(steps))
    with pytest.raises(mca.InputError, match=r"--(column|address-columns|header-rows) "):
        read("\n".join(lines))


@pytest.mark.parametrize(
    ("content", "options", "values"),
    [
        ("5,0\nNaN,8\n", {"missing": INF}, [[5, INF], [INF, 8]]),
        ("5,\n6,\nn/a,8\n", {"missing": 1e9, "unit": "kohm"}, [[5e3, 1e9], [6e3, 1e9], [1e9, 8e3]]),
        ("0.5,0\nNaN,1\n", {"missing": 0.25, "quantity": "state"}, [[0.5, 0], [0.25, 1]]),
        ("5,0\n", {"missing": INF, "quantity": None}, [[5, INF]]),
        ("0,0,5\n1,1,8\n", {"missing": INF, "address_columns": (1, 2)}, [[5, INF], [INF, 8]]),
        (
            "1,1,5\n2,1,8\n",
            {"missing": 9, "address_columns": (1, 2), "shape": (2, 2)},
            [[5, 9], [8, 9]],
        ),
        (
            "%%MatrixMarket matrix coordinate real general\n1 2 1\n1 1 5\n",
            {"missing": INF},
            [[5, INF]],
        ),
    ],
)
def test_missing_cells(content, options, values):
    assert_array_equal(read(content, **options), values)


def test_missing_cells_of_a_mapped_array():
    np.save("a.npy", [[5, 0], [np.nan, 8]])
    with pytest.raises(mca.InputError, match=r"row 1, column 2.*--missing inf"):
        open_array("a.npy", quantity="resistance")[:]
    assert_array_equal(
        open_array("a.npy", quantity="resistance", missing=INF)[:], [[5, INF], [INF, 8]]
    )


PLACED = {"address_columns": (1, 2)}


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("5,short\n6,7\n", {"missing": INF}, "'short' is not a number"),
        ("5,6\n", {"missing": -1}, "missing is negative"),
        ("5,dead\n6,dead\n", {}, "'dead' is not a number"),
        ("5,6,ok\n" * 19 + "5,6,bad\n5,6,7\n", {}, "line 1, column 3"),
        ("5,6,a\n" + "5,6,b\n" * 20 + "5,6,7\n", {}, "line 22, column 3: the rows are ragged"),
        (listed("", "{r}"), {"shape": (2, 2)}, "6 x 1 values, but the shape 2 x 2"),
        (listed("", "{r}"), {"shape": 6}, "must be a pair"),
        (listed("", "{r}"), {"shape": "0x6"}, "at least 1"),
        ("9,5\n3,0\n", {"column": 2, "shape": (1, 2)}, "line 2, column 2: the resistance is 0"),
        (listed("", "{i},{j},{r}", CELLS[:-1]), PLACED, "none at the address 1, 2.*--missing inf"),
        (listed("", "{i},{j},{r}", CELLS * 2), PLACED, "line 2.* comes again at line 8"),
        (listed("", "{i},{j},{r},{k}"), PLACED, "which column holds the values"),
        (listed("", "{i}.5,{j},{r}"), PLACED, "an address is a whole number"),
        (listed("", "{i},{j},{r}"), PLACED | {"shape": (2, 2)}, "do not fit"),
        (listed("", "{i},{j},{r}"), PLACED | {"column": 2}, "their own column"),
        ("1,1,5\n2,2,6\n", PLACED | {"shape": (4, 4), "missing": INF}, "where they start"),
        ("0,0,5\n99999,99999,6\n", PLACED | {"missing": INF}, "too large"),
        (listed("in kOhm\n\naddr,R", "{a},{k}"), {"column": 2}, "mentions kOhm"),
    ],
)
def test_faults(content, options, message):
    with pytest.raises(mca.InputError, match=message):
        read(content, **options)


def test_octave_stores_by_columns():
    def save(parent, name, kind):
        group = parent.create_group(name)
        group.attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
        group["type"] = np.bytes_(kind)
        return group

    with h5py.File("a.h5", "w") as file:
        save(file, "R", "matrix")["value"] = np.transpose(R)
        save(file, "title", "string")["value"] = np.full((5, 1), 65, np.int8)
    for name in ("a.h5", "a.h5:R", "a.h5:R/value"):
        assert_array_equal(mca.read_array(name), R)
    with h5py.File("a.h5", "w") as file:
        fields = save(file, "chip", "scalar struct").create_group("value")
        save(fields, "R", "matrix")["value"] = np.transpose(R)
        parts = [(name, float) for name in ("base", "limit", "increment")]
        save(file, "V", "range")["value"] = np.array((0.0, 1.0, 0.5), parts)
        sparse = save(file, "G", "sparse matrix").create_group("value")
        sparse.update(nr=2, nc=3, nz=1, cidx=[[0], [0], [0], [1]], ridx=[[1]], data=[[7.0]])
    assert_array_equal(mca.read_array("a.h5:chip/R"), R)
    assert_array_equal(mca.read_array("a.h5:V"), [[0, 0.5, 1]])
    assert_array_equal(mca.read_array("a.h5:G"), [[0, 0, 0], [0, 0, 7]])
