"""However an array is saved or damaged, the reader gives that array or an `InputError`."""

import contextlib
import gzip
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_array_equal

from petsc_mca import CrossbarWarning, InputError, read_array

SHAPES = array_shapes(min_dims=2, max_dims=2, max_side=6)
# Never 0, 1 or 2, which could start an index.
VALUES = st.floats(7, 1e12) | st.integers(7, 10**6).map(float) | st.floats(-1e3, -1e-9)
SPELLINGS = [
    repr,
    "{:.17g}".format,
    "{:+.17e}".format,
    lambda value: f"{value:.17E}".replace("E", "D"),
]
DIALECTS = [(",", "."), (", ", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ","), ("  ", ".")]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "a.csv"


@st.composite
def saved(draw, cells):
    """Draw the bytes of a table of `cells` that are spelled with decimal points."""
    separator, decimal = draw(st.sampled_from(DIALECTS))
    if len(cells[0]) == 1:
        decimal = "."  # a bare column of 7,5 is the same file as two columns of integers
    rows = [[cell.replace(".", decimal) for cell in row] for row in cells]
    names = [f"BL{column}" for column in range(len(rows[0]))]
    labels = draw(st.sampled_from(["none", "header", "both", "pandas"]))
    if labels == "header":
        rows = [names, *rows]
    elif labels == "both":
        rows = [["row", *names], *([f"WL{i}", *row] for i, row in enumerate(rows))]
    elif labels == "pandas":
        rows = [["", *map(str, range(len(names)))], *([str(i), *row] for i, row in enumerate(rows))]
    quote, tail = draw(st.sampled_from(["", '"'])), draw(st.sampled_from(["", separator]))
    lines = [separator.join(cell and quote + cell + quote for cell in row) + tail for row in rows]
    for remark in draw(st.lists(st.sampled_from(["", "# 1, 2; 3", "% µ"]), max_size=2)):
        lines.insert(draw(st.integers(0, len(lines))), remark)
    text = draw(st.sampled_from(["\n", "\r\n", "\r"])).join(
        draw(st.sampled_from([[], ["Messung für Chip 7", ""]])) + lines
    )
    content = text.encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
    return gzip.compress(content) if draw(st.booleans()) else content


@settings(max_examples=300)
@given(values=arrays(float, SHAPES, elements=VALUES), data=st.data())
def test_saved_array_comes_back_or_raises_a_question(path, values, data):
    spell = data.draw(st.sampled_from(SPELLINGS))
    path.write_bytes(data.draw(saved([list(map(spell, row)) for row in values.tolist()])))
    try:
        found = read_array(path)
    except InputError as error:
        assert "(in Python, " in str(error) and min(values.shape) <= 2
    else:
        assert_array_equal(found, values, strict=True)


@settings(max_examples=200)
@given(
    shape=array_shapes(min_dims=2, max_dims=2, min_side=2, max_side=4),
    fault=st.sampled_from(["", "NaN", "n/a", "#VALUE!", "x", "1.2.3", "5x", "-", "inf", None]),
    data=st.data(),
)
def test_one_faulty_cell_never_passes(path, shape, fault, data):
    cells = [["47.25"] * shape[1] for _ in range(shape[0])]
    row, column = (data.draw(st.integers(0, size - 1)) for size in shape)
    cells[row][column : column + 1] = [] if fault is None else [fault]
    path.write_bytes(data.draw(saved(cells)))
    with pytest.raises(InputError, match=r"line \d+"):
        read_array(path)


PIECES = [*'0125.,;|\t \n\n\r"#-+eDkMµ\xa0\0', "inf", "nan", "row", "0,1,2\n", "sep=;\n", "1e999"]


@settings(max_examples=400)
@given(st.lists(st.sampled_from(PIECES), max_size=25).map("".join).map(str.encode) | st.binary())
def test_any_content_gives_finite_numbers_or_an_input_error(path, content):
    path.write_bytes(content)
    with contextlib.suppress(InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore", CrossbarWarning)
        values = read_array(path)
        assert values.ndim == 2 and values.size and np.isfinite(values).all()
