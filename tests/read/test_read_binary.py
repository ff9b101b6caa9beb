"""NumPy, MATLAB, HDF5, Matrix Market and Excel files, written by their own libraries."""

import datetime
import gzip
import pickle
import sys
import zipfile

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

from petsc_mca import InputError, read_array

A = np.array([[1.5, 0.0, 3.0], [4.0, 5.25, 6.0]])


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def refused(path, message, **options):
    with pytest.raises(InputError, match=message):
        read_array(path, **options)


def save_mat73(path, **variables):
    """Write MATLAB's layout: a 512-byte text header, and each array transposed."""
    with h5py.File(path, "w", userblock_size=512) as file:
        file["note"] = np.array([[104], [105]], dtype=np.uint16)
        file["note"].attrs["MATLAB_class"] = np.bytes_("char")
        for name, values in variables.items():
            if scipy.sparse.issparse(values):
                file[f"{name}/data"] = values.data
                file[f"{name}/ir"] = values.indices.astype(np.uint64)
                file[f"{name}/jc"] = values.indptr.astype(np.uint64)
                file[name].attrs["MATLAB_sparse"] = values.shape[0]
            else:
                file[name] = np.atleast_2d(values).T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def save_hdf5(path, **variables):
    with h5py.File(path, "w") as file:
        file.update(variables)


def save_xlsx(path, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the measurement"])
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
    book.save(path)


SAVERS = {
    "a.npz": np.savez,
    "packed.npz": np.savez_compressed,
    "v4.mat": lambda path, **variables: scipy.io.savemat(path, variables, format="4"),
    "v7.mat": lambda path, **variables: scipy.io.savemat(path, variables, do_compression=True),
    "v73.mat": save_mat73,
    "a.h5": save_hdf5,
    "a.xlsx": save_xlsx,
}


@pytest.mark.parametrize("path", SAVERS)
def test_file_of_named_arrays(path):
    SAVERS[path](path, R=A)
    assert_array_equal(read_array(path), A, strict=True)
    keyword = "sheet" if path == "a.xlsx" else "variable"
    SAVERS[path](path, R=A, V=2 * A)
    refused(path, f"several {keyword}s: .*'R', 'V'.*--{keyword}")
    refused(f"{path}:W", f"no numeric {keyword} 'W'.*'R', 'V'")
    assert_array_equal(read_array(path, **{keyword: "V"}), 2 * A)
    assert_array_equal(read_array(f"{path}:R"), A)


@pytest.mark.parametrize("path", SAVERS)
def test_file_cut_short_is_refused(path, tmp_path):
    SAVERS[path](path, R=A)
    content = (tmp_path / path).read_bytes()
    for kept in range(5, len(content) - 8, len(content) // 12):
        (tmp_path / path).write_bytes(content[:kept])
        refused(path, path)


@pytest.mark.parametrize("path", ["a.npz", "v7.mat", "v73.mat"])
def test_settings_beside_one_array_are_passed_over(path):
    SAVERS[path](path, temperature=300.0, R=A)
    assert_array_equal(read_array(path), A)


@pytest.mark.parametrize("path", ["v4.mat", "v7.mat", "v73.mat"])
def test_sparse_matlab_variable(path):
    SAVERS[path](path, G=scipy.sparse.csc_matrix(A))
    assert_array_equal(read_array(path), A)


@pytest.mark.parametrize("path", ["a.npz", "v7.mat", "v73.mat"])
@pytest.mark.parametrize(
    ("values", "message"),
    [
        (A + 1j, "not real numbers"),
        (np.ones((2, 3, 2)), r"shape \(2, 3, 2\)"),
        (np.where(A == 6, np.nan, A), "row 2, column 3: the value is NaN"),
    ],
)
def test_unfit_variable(path, values, message):
    SAVERS[path](path, R=values)
    refused(path, message)


def test_matlab_struct_is_explained():
    scipy.io.savemat("a.mat", {"run": {"R": A}})
    refused("a.mat", "structs")


@pytest.mark.parametrize(("offset", "byte"), [(176, 0), (176, 200), (145, 0x08)])
def test_damaged_type_code_does_not_crash_scipy(tmp_path, offset, byte):
    scipy.io.savemat("a.mat", {"R": A, "V": A})
    content = bytearray((tmp_path / "a.mat").read_bytes())
    content[offset] = byte
    (tmp_path / "a.mat").write_bytes(content)
    refused("a.mat:R", "damaged")


def test_damaged_sparse_columns_do_not_crash_scipy(tmp_path):
    scipy.io.savemat("a.mat", {"R": scipy.sparse.csc_matrix([[1.5, 0], [3, 4]])})
    content = bytearray((tmp_path / "a.mat").read_bytes())
    content[216] = 0  # the end of the last column
    (tmp_path / "a.mat").write_bytes(content)
    refused("a.mat", "damaged")


def test_content_decides_the_format(tmp_path):
    np.savetxt("ascii.mat", A)
    np.save("a.npy", A[0])
    (tmp_path / "a.csv").write_bytes(gzip.compress((tmp_path / "a.npy").read_bytes()))
    assert_array_equal(read_array("ascii.mat"), A)
    assert_array_equal(read_array("a.csv"), A[:1], strict=True)


class LeavesATrace:
    def __reduce__(self):
        return open, ("unpickled", "w")


def test_nothing_is_unpickled(tmp_path):
    objects = np.array([LeavesATrace()])
    np.save("a.npy", objects)
    np.savez("a.npz", R=objects)
    (tmp_path / "a.pkl").write_bytes(pickle.dumps(objects))
    for path in ("a.npy", "a.npz", "a.pkl"):
        refused(path, "pickle")
    assert not (tmp_path / "unpickled").exists()


def test_other_archives_are_explained(tmp_path):
    scipy.sparse.save_npz("a.npz", scipy.sparse.csr_matrix(A))
    refused("a.npz", "sparse matrix")
    with zipfile.ZipFile("a.zip", "w") as archive:
        archive.writestr("a.csv", "1,2")
    refused("a.zip", "unpack it")
    (tmp_path / "a.xls").write_bytes(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1")
    refused("a.xls", "save it as .xlsx")


@pytest.mark.parametrize("form", [np.array, scipy.sparse.coo_matrix])
@pytest.mark.parametrize(
    ("values", "symmetry"),
    [
        (A, "general"),
        (A.T @ A, "symmetric"),
        (np.triu(A.T @ A) - np.tril(A.T @ A), "skew-symmetric"),
    ],
)
def test_matrix_market(form, values, symmetry):
    scipy.io.mmwrite("a.mtx", form(values), symmetry=symmetry)
    assert_array_equal(read_array("a.mtx"), values)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("array real general\n2 1\n1.5\n", "declares 2 entries but has 1"),
        ("array real general\n2 1\n1,5\n2\n", "line 3: an entry must be"),
        ("array real general\n%\n2 1\n1D3\n-2\n", r"row 2, column 1 \(line 5\).*negative"),
        ("array complex general\n1 1\n1 2\n", "not a real matrix"),
        ("array real general\n", "line of sizes"),
        ("array real symmetric\n2 1\n1\n", "cannot be 2 x 1"),
        ("coordinate real general\n1 2 1\n1 1 5\n", r"column 2 \(not listed\).* is 0"),
        ("coordinate real general\n2 2 1\n0 1 5\n", "line 3: the position is not in"),
        ("coordinate real symmetric\n2 2 2\n2 1 5\n1 2 6\n", "line 4: this entry was given before"),
        ("coordinate real general\n99999 99999 1\n1 1 5\n", "too large"),
    ],
)
def test_faulty_matrix_market(tmp_path, text, message):
    (tmp_path / "a.mtx").write_text(f"%%MatrixMarket matrix {text}")
    refused("a.mtx", message, quantity="resistance")


@pytest.mark.parametrize(
    "rows",
    [
        [["Chip 7"], [], [None, "a", "b"], [None, 1.234, 2200], [], [None, 5, 6.5]],
        [["Date", datetime.date(2024, 1, 2)], [], [None, 0, 1], [0, 1.234, 2200], [1, 5, 6.5]],
        [["WL1", 1.234, "2,2k"], ["WL2", " 5 ", "6,5", None, ""]],
    ],
)
def test_sheet_with_titles_labels_and_numbers_as_text(rows):
    save_xlsx("a.xlsx", R=rows)
    assert_array_equal(read_array("a.xlsx"), [[1.234, 2200], [5, 6.5]])


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        (None, "the cell is empty"),
        ("#DIV/0!", "not a number"),
        (True, "not a number"),
        (datetime.date(2024, 5, 1), "not a number"),
        ("1,234", "ambiguous"),
        ("=A1*2", "no stored result"),
        (-1, "negative"),
    ],
)
def test_faulty_cell_of_a_sheet(cell, message):
    save_xlsx("a.xlsx", R=[[5, 6], [7, cell]])
    refused("a.xlsx", rf"sheet 'R', line 2, column 2 \(cell B2\): .*{message}", quantity="state")


def test_formula_results_and_a_wrong_declared_range():
    save_xlsx("a.xlsx", R=[[5, 6], [7, "=A1*2"]])
    with zipfile.ZipFile("a.xlsx") as source, zipfile.ZipFile("b.xlsx", "w") as target:
        for name in source.namelist():
            part = source.read(name).replace(b'ref="A1:B2"', b'ref="A1"')
            for empty in (b"<v />", b"<v/>", b"<v></v>"):
                part = part.replace(empty, b"<v>10</v>")
            target.writestr(name, part)
    assert_array_equal(read_array("b.xlsx"), [[5, 6], [7, 10]])


@pytest.mark.parametrize(
    ("path", "module", "extra"), [("a.xlsx", "openpyxl", "excel"), ("v73.mat", "h5py", "hdf5")]
)
def test_missing_extra_is_named(monkeypatch, path, module, extra):
    SAVERS[path](path, R=A)
    monkeypatch.setitem(sys.modules, module, None)
    refused(path, rf"pip install 'petsc_mca\[{extra}\]'")
