"""The reader's entry points: options, limits, mapped arrays, inputs and flags."""

import argparse
import bz2
import gzip
import os
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal

from petsc_mca import CrossbarWarning, InputError, read_array
from petsc_mca.cli.reading import add_reading_flags, reading_options
from petsc_mca.devices.parameters import LazyArray
from petsc_mca.read import limits
from petsc_mca.read.values.arrays import open_array, read_inputs

A = np.arange(100.0, 120.0).reshape(5, 4)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(content, name="a.csv"):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


@pytest.mark.parametrize(
    ("quantity", "legal", "illegal"),
    [
        ("resistance", "inf", "0"),
        ("conductance", "0", "inf"),
        ("state", "0", "-1"),
        ("terminal", "0", "-1"),
        ("terminal", "inf", "nan"),
        ("voltage", "-1", "-inf"),
        (None, "-1", "inf"),
    ],
)
def test_quantity_sets_the_legal_values(quantity, legal, illegal):
    assert read_array(write(f"3,{legal}"), quantity=quantity)[0, 1] == float(legal)
    with pytest.raises(InputError, match="line 1, column 2"):
        read_array(write(f"3,{illegal}"), quantity=quantity)


@pytest.mark.parametrize("reader", [read_array, open_array])
def test_mix_up_of_resistance_and_conductance(reader):
    np.save("R.npy", A)
    np.save("G.npy", 1 / A)
    with pytest.warns(CrossbarWarning, match="look like resistances.*--resistance.*--unit uS"):
        reader("R.npy", quantity="conductance")
    with pytest.warns(CrossbarWarning, match="look like conductances.*--conductance"):
        reader("G.npy", quantity="resistance")
    assert_array_equal(reader("R.npy", quantity="conductance", unit="uS")[:], A / 1e6)


@pytest.mark.parametrize(
    ("path", "options", "message"),
    [
        ("missing.csv", {}, "missing.csv: it cannot be read: No such file"),
        (".", {}, "cannot be read"),
        ("a.csv:R", {}, "there is no 'R'"),
        ("a.npy:R", {}, "there is no 'R'"),
        ("a.npy:R", {"variable": "V"}, "name one variable"),
        ("a.npy", {"header_rows": 1}, "only text files and workbooks"),
        ("a.csv", {"quantity": "current"}, "quantity must be one of"),
        ("a.csv", {"delimiter": "::"}, "delimiter must be one of"),
        ("a.csv", {"capital_m": "yes"}, "capital_m must be one of"),
        ("a.csv", {"header_rows": True}, "whole number"),
        ("a.csv", {"header_rows": 1}, "no numbers below the header"),
        ("a.csv", {"index_columns": 2}, "no numbers right of"),
        ("a.csv", {"encoding": "klingon"}, "not a known text encoding"),
        ("a.csv", {"quantity": "voltage", "unit": "kohm"}, "not a unit of voltage"),
    ],
)
@pytest.mark.parametrize("reader", [read_array, open_array])
def test_bad_request(reader, path, options, message):
    write("5,6")
    np.save("a.npy", A)
    with pytest.raises(InputError, match=message):
        reader(path, **options)


def test_name_with_a_colon_and_a_pipe():
    assert_array_equal(read_array(write("5,6", "run 10:30.csv")), [[5, 6]])
    source, sink = os.pipe()
    os.write(sink, b"5,6\n")
    os.close(sink)
    assert_array_equal(open_array(f"/dev/fd/{source}"), [[5, 6]])
    os.close(source)


def test_declared_sizes_are_refused_before_any_data_is_read():
    with open("a.csv", "wb") as file:
        file.truncate(limits.BYTES + 1)
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("R", (10**6, 10**6), "f8", chunks=(8, 8))
    packed = gzip.compress(np.random.default_rng(0).bytes(2**21), 0)
    write(packed[:-4] + (limits.BYTES + 1).to_bytes(4, "little"), "a.gz")
    for path in ("a.csv", "a.h5", "a.gz"):
        with pytest.raises(InputError, match=r"too large.*\.npy"):
            read_array(path)


@pytest.mark.parametrize(
    ("limit", "path"),
    [
        ("BYTES", "a.bz2"),
        ("VALUES", "a.csv"),
        ("VALUES", "a.npz"),
        ("LINES", "a.csv"),
        ("LINE_LENGTH", "a.csv"),
        ("WORKBOOK_BYTES", "a.xlsx"),
        ("WORKBOOK_CELLS", "a.xlsx"),
    ],
)
def test_each_limit(monkeypatch, limit, path):
    np.savetxt("a.csv", np.full((101, 5), 7.0))
    write(bz2.compress(b"7\n" * 1000), "a.bz2")
    np.savez_compressed("a.npz", np.ones((11, 10)))
    book = openpyxl.Workbook()
    book.active["A200"] = 7
    book.save("a.xlsx")
    monkeypatch.setattr(limits, limit, 100)
    with pytest.raises(InputError, match="too large: the limit is 100 "):
        read_array(path)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["<f8", ">f8", "f4", "f2", "g", ">i2", "u1"])
def test_mapped_array(dtype, order):
    np.save("a.npy", A.astype(dtype, order=order))
    mapped = open_array("a.npy", quantity="resistance")
    assert isinstance(mapped, LazyArray) and mapped.shape == (5, 4)
    assert_array_equal(mapped[1:3], A[1:3], strict=True)
    assert mapped[1:3].flags.c_contiguous and mapped[2:2].shape == (0, 4)
    assert_array_equal(read_array("a.npy"), A, strict=True)


def test_mapped_array_has_no_limit_and_checks_only_what_is_read():
    stored = np.lib.format.open_memmap("a.npy", "w+", "f8", (2**14, 2**14))  # a file with holes
    stored[9000:9002] = 50.0
    del stored
    mapped = open_array("a.npy", quantity="resistance")
    rows = mapped[9000:9002]
    assert np.all(rows == 50.0)
    maps = Path("/proc/self/maps")
    assert not maps.exists() or os.path.abspath("a.npy") not in maps.read_text()
    with pytest.raises(InputError, match=r"a\.npy: row 9003, column 1: the resistance is 0"):
        mapped[9001:9003]


def test_mapped_file_that_changes_or_is_cut_short():
    np.save("a.npy", A)
    mapped = open_array("a.npy")
    os.truncate("a.npy", 200)
    with pytest.raises(InputError, match="has changed"):
        mapped[:1]
    with pytest.raises(InputError, match="cut short"):
        open_array("a.npy")


@pytest.mark.parametrize(
    ("text", "voltages"),
    [
        ("0.1,0.2,0.3", [0.1, 0.2, 0.3]),
        ("V\n0\n200m\n0.3\n", [0, 0.2, 0.3]),
        (",0\n0,0.1\n1,0.2\n2,0.3\n", [0.1, 0.2, 0.3]),
        ("0,0,1\n0,1,0\n1,0,0\n1,1,1\n", [[0, 0, 1], [0, 1, 0], [1, 0, 0], [1, 1, 1]]),
    ],
)
def test_inputs(text, voltages):
    assert_array_equal(read_inputs(write(text), 3), np.array(voltages, float), strict=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0.1,0.2\n0.3,0.4\n0.5,0.6\n", "3 x 2 values.*needs 3.*transposed"),
        ("0\n0.1\n0.2\n0.3\n", "--inputs-header-rows 1"),
        ("7,0.1,0.2,0.3\n", "--inputs-index-columns 1"),
        ("1,5\n3,5\n2,25\n", "--inputs-decimal comma"),
        ("1M,2,3\n", "--inputs-capital-m"),
    ],
)
def test_unfit_inputs(text, message):
    with pytest.raises(InputError, match=message):
        read_inputs(write(text), 3)


def test_each_file_has_its_own_flags():
    parser = argparse.ArgumentParser()
    add_reading_flags(parser)
    args = parser.parse_args(
        ["--header-rows", "1", "--inputs-decimal", "comma", "--inputs-unit", "mV"]
    )
    assert_array_equal(read_array(write("1,2\n3,4"), **reading_options(args, "array")), [[3, 4]])
    voltages = read_inputs(write("1,5\n2,5"), 2, **reading_options(args, "inputs"))
    assert_array_equal(voltages, [1.5e-3, 2.5e-3])
