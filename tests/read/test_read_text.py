"""Text as programs and people save it: the clean file's numbers, or a message with the cause."""

import bz2
import gzip
import lzma
import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import petsc_mca as mca
from tests.support import shared_file

CLEAN = "1000.5,2200,33000.25\n4700,5.5,6800\n"
R = [[1000.5, 2200, 33000.25], [4700, 5.5, 6800]]
BLANKS = CLEAN.replace(",", " ")
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SUFFIXES = "1.0005k,2.2 kΩ,33000.25 Ohm\n4k7,5R5,0.0068Meg\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "a.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return mca.read_array(path, **options)

    return read


def indexed(header, first, second, text=CLEAN):
    one, two = text.splitlines()
    return f"{header}\n{first}{one}\n{second}{two}\n"


SAME = {
    "clean": CLEAN,
    **{name: SUFFIXES.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-32")},
    **{name: CLEAN.encode(name) for name in ("utf-16-le", "utf-16-be")},
    **{name: ("Größe\n" + CLEAN).encode(name) for name in ("cp1252", "cp850", "mac-roman")},
    "shift-jis": ("抵抗値\n" + CLEAN).encode("shift-jis"),
    **{repr(end): CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", "\n  \n")},
    "no last line end": CLEAN.strip(),
    "ctrl-z": CLEAN + "\x1a",
    **{repr(mark): CLEAN.replace(",", mark) for mark in ("\t", ";", "|", "   ", ", ", ",\t")},
    "decimal commas": GERMAN,
    "decimal commas, tabs": GERMAN.replace(";", "\t"),
    "decimal commas, blanks": GERMAN.replace(";", " "),
    "decimal commas, quotes": '"1000,5",2200,"33000,25"\n4700,"5,5",6800\n',
    "thousands commas": '"1,000.5","2,200","33,000.25"\n"4,700",5.5,"6,800"\n',
    "thousands points": "1.000,5;2.200;33.000,25\n4.700;5,5;6.800\n",
    "thousands spaces": "1 000,5;2\xa0200;33\u202f000,25\n4 700;5,5;6 800\n",
    "thousands apostrophes": "1'000.5;2'200;33'000.25\n4'700;5.5;6'800\n",
    "sep line": "sep=;\n" + GERMAN,
    "quotes": re.sub(r"[\d.]+", r'"\g<0>"', CLEAN),
    "fortran": "  1.0005D+03  2.2d3  0.3300025E+05\n  4700.  .55D+01  0.68+004\n",
    "suffixes between blanks": SUFFIXES.replace(",", " "),
    "comments": "# made by numpy, 2 x 3\n% MATLAB\n! Fortran\n" + CLEAN + "// 1,2,3\n",
    "end comments": CLEAN.replace("\n", " # checked, 2\n"),
    "end comments of MATLAB": CLEAN.replace("\n", " % checked, 2\n"),
    "end comments of C": CLEAN.replace("\n", " // checked, 2\n"),
    "octave": "# name: R\n# type: matrix\n# rows: 2\n# columns: 3\n" + BLANKS,
    "title": "Chip 7; wafer 3\n\n" + CLEAN,
    "padded title": "Chip 7,,\n,,\n" + CLEAN,
    "title between blanks": "Array of 2 by 3 cells\n" + BLANKS,
    "dated title": "2024-01-02 10:00:00\n128x128 array\n" + CLEAN,
    "details": "Operator,Ada\nTemperature,25\nRead at,100 mV\n\na,b,c\n" + CLEAN,
    "header": "BL0,BL1,BL2\n" + CLEAN,
    "two headers": "left,,right\na,b,c\nohm,ohm,ohm\n" + CLEAN,
    "footer": CLEAN + "End of data\n",
    "fence": "```csv\n" + CLEAN + "```\n",
    "pandas": indexed(",0,1,2", "0,", "1,"),
    "pandas, german": indexed(";0;1;2", "0;", "1;", GERMAN),
    "pandas, no index": "0,1,2\n" + CLEAN,
    "pandas, named columns": indexed(",a,b,c", "0,", "1,"),
    "pandas, named index": indexed("row,0,1,2", "0,", "1,"),
    "pandas, printed": indexed("   0  1  2", "0  ", "1  ", BLANKS),
    "labels": indexed(",BL1,BL2,BL3", "WL1,", "WL2,"),
    "labels, no header": indexed("", "WL1,", "WL2,"),
    "labels, numbered header": indexed(",1,2,3", "A,", "B,"),
    "numbered from one": indexed("WL\\BL,1,2,3", "1,", "2,"),
    "r": indexed('"","V1","V2","V3"', '"1",', '"2",'),
    "trailing separators": CLEAN.replace("\n", ",,\n") + ",,,,\n",
    "trailing tabs": CLEAN.replace("\n", "\t\n"),
    "margin": indexed(",a,b,c", ",", ","),
    "gzip": gzip.compress(GERMAN.encode("utf-16"), mtime=0),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("form", SAME)
def test_form_gives_the_clean_result(read, form):
    assert_array_equal(read(SAME[form], quantity="resistance"), R, strict=True)


@pytest.mark.parametrize(
    "rows",
    [
        [[5]],
        [[1, 2]],
        [[0, 1, 2, 3, 4]],
        [[1], [2], [3]],
        [[0], [0.5], [1]],
        [[1, 2], [3, 4]],
        [[1, 2], [2, 1]],
        [[1, 2], [3.5, 4]],
        [[0, 1], [1, 0]],
        [[1, 0], [0, 1]],
        [[1, 2, 3], [4, 5, 6]],
        [[1, 2, 3], [2, 3, 4], [3, 4, 5]],
        [[0, 1, 2, 3], [4, 5, 6, 7]],
        [[100, 200], [300, 400]],
        [[10, 100], [20, 200]],
        [[100, 200, 300]],
        [[1.234, 2.345], [3.456, 4.567]],
    ],
    ids=str,
)
@pytest.mark.parametrize("mark", ", \t")
def test_small_plain_files_need_no_flags(read, rows, mark):
    assert_array_equal(read("\n".join(mark.join(map(str, row)) for row in rows)), rows)


@pytest.mark.parametrize(
    ("content", "quantity", "values"),
    [
        ("2.2µ,3μS,4 uS,5n,1m", "conductance", [2.2e-6, 3e-6, 4e-6, 5e-9, 1e-3]),
        ("2,2µ;3,0µ".encode("cp1252"), "conductance", [2.2e-6, 3e-6]),
        ("inf,Inf,Infinity,∞,1MΩ,2G", "resistance", [np.inf] * 4 + [1e6, 2e9]),
        ("−0.5,+100mV,-1e-1 V", "voltage", [-0.5, 0.1, -0.1]),
        ("1.5-100 １２", None, [1.5e-100, 12]),
    ],
)
def test_spellings_of_numbers(read, content, quantity, values):
    assert_array_equal(read(content, quantity=quantity), [values])


# The content, and for each way to settle it, the keywords and the array that they give.
AMBIGUOUS = [
    ("1M,2k", ({"capital_m": "mega"}, [[1e6, 2e3]]), ({"capital_m": "milli"}, [[1e-3, 2e3]])),
    (
        "1,234",
        ({"delimiter": "comma"}, [[1, 234]]),
        ({"decimal": "comma"}, [[1.234]]),
        ({"delimiter": "semicolon", "decimal": "point"}, [[1234]]),
    ),
    ("1,234;5", ({"decimal": "comma"}, [[1.234, 5]]), ({"decimal": "point"}, [[1234, 5]])),
    ("1.234;5", ({"decimal": "comma"}, [[1234, 5]]), ({"decimal": "point"}, [[1.234, 5]])),
    ('"1,234",5', ({"decimal": "point"}, [[1234, 5]])),
    ("1.234;2200,5", ({"decimal": "comma"}, [[1234, 2200.5]])),
    ("0,1\n0,25\n", ({"decimal": "comma"}, [[0.1], [0.25]])),
    ("12,05\n13,5\n", ({"decimal": "comma"}, [[12.05], [13.5]])),
    ("R\n12,5\n13,5\n", ({"decimal": "comma"}, [[12.5], [13.5]])),
    ("1,25E+03\n2,50E+03\n", ({"decimal": "comma"}, [[1250], [2500]])),
    ("1 234,5\n2 345,5\n", ({"delimiter": "semicolon"}, [[1234.5], [2345.5]])),
    ("1 200\t3 400\n", ({"delimiter": "tab"}, [[1200, 3400]])),
    ("1\t\t2\n3\t4\n", ({"delimiter": "space"}, [[1, 2], [3, 4]])),
    ("0,1,2\n" + CLEAN, ({"header_rows": 1}, R), ({"header_rows": 0}, [[0, 1, 2], *R])),
    ("# chip\n1,2,3\n" + CLEAN, ({"header_rows": 2}, R)),
    ("0,1,2\n1,0,1\n0,0,1\n", ({"header_rows": 1}, [[1, 0, 1], [0, 0, 1]])),
    ("1,500\n22,200\n", ({"delimiter": "semicolon", "decimal": "point"}, [[1500], [22200]])),
    ("8967,6221234567\n691,5\n", ({"decimal": "comma"}, [[8967.6221234567], [691.5]])),
    ("2.200\t470\n", ({"decimal": "comma"}, [[2200, 470]]), ({"decimal": "point"}, [[2.2, 470]])),
    ("2 3\n" + BLANKS, ({"header_rows": 1}, R)),
    ("2 2\n1.5 2\n3 4\n", ({"header_rows": 1}, [[1.5, 2], [3, 4]])),
    (indexed("", "0,", "1,"), ({"index_columns": 1}, R)),
    ("1,470\n2,1000.5\n", ({"index_columns": 1}, [[470], [1000.5]])),
    (indexed("time,a,b,c", "0.5,", "0.7,"), ({"index_columns": 1}, R)),
    (indexed(",a,b,c", "10,", "20,"), ({"index_columns": 1}, R)),
    (indexed('"V1" "V2" "V3"', '"1" ', '"2" ', BLANKS), ({"index_columns": 1}, R)),
    (indexed(",0,1,2", "4,", "7,"), ({"header_rows": 1, "index_columns": 1}, R)),
    ("row,col,R\n0,0,5\n0,1,6\n1,0,7\n1,1,8\n", ({"index_columns": 2}, [[5], [6], [7], [8]])),
    ("2.2µ,1".encode("cp437"), ({"encoding": "cp437"}, [[2.2e-6, 1]])),
]


@pytest.mark.parametrize("case", AMBIGUOUS, ids=lambda case: repr(case[0][:24]))
def test_ambiguous_file_names_the_flag_that_settles_it(read, case):
    content, *ways = case
    with pytest.raises(mca.InputError) as refusal:
        read(content)
    for options, values in ways:
        keyword = next(iter(options))
        assert f"--{keyword.replace('_', '-')} " in str(refusal.value)
        assert f"{keyword}=" in str(refusal.value)
        assert_array_equal(read(content, **options), values)


def test_pandas_header_of_one_column(read):
    with pytest.raises(mca.InputError, match="could be a header"):
        read("0\n0.5\n0.25\n", quantity="state")


FAULTS = [
    ("1,2,3\n4,5\n6,7,8\n", "line 2, column 3: the rows are ragged"),
    ("1,2,3\n4,5,6\n\n7,8", "line 4, column 3: the rows are ragged"),
    ("5,6\n3,4,5\n", "line 2, column 3: the rows are ragged"),
    ("7\n3,4\n5,6\n", "line 1, column 2: the rows are ragged"),
    ("5,6,7\n3;4;5\n3;4;5\n", "line 1, column 2: the rows are ragged"),
    ("# x\n1,2,3\n4,,6\n", "line 3, column 2: the cell is empty; write inf"),
    (",2,3\n4,5,6\n", "line 1, column 1: the cell is empty"),
    (",1,2\n4,5,6\n", "line 1, column 1: the cell is empty"),
    ("1,2,\n4,5,6\n", "line 1, column 3: the cell is empty"),
    ("a,b,c\n5,6,\n7,8,\n", "line 2, column 3: the cell is empty"),
    ("a,b,c\n,5,6\n,7,8\n", "line 2, column 1: the cell is empty"),
    (",5,6\n" * 20 + "4,5,6\n", "column 1: the cell is empty"),
    ('5\n""\n6\n', "line 2, column 1: the cell is empty"),
    (",a,b\nWL0,,\nWL1,5,6\nWL2,7,8\n", "line 2, column 2: the cell is empty"),
    (",a,b\nWL0,5,\n\nWL1,5,6\nWL2,7,8\n", "line 2, column 3: the cell is empty"),
    (",a,b\nWL0,5,6\nWL1,,\n", "line 3, column 2: the cell is empty"),
    ("1,2\n3,NaN\n", "line 2, column 2: the resistance is NaN"),
    ("nan,nan\n3,4\n", "line 1, column 1: the resistance is NaN"),
    ("n/a,n/a\n3,4\n", "line 1, column 1: 'n/a' is not a number"),
    ("open,5\nopen,4\n", "line 1, column 1: 'open' is not a number"),
    ("dead,5\ndead,4\n", "line 1, column 1: 'dead' is not a number"),
    ("#DIV/0!,2\n3,4\n", "line 1, column 1: '#DIV/0!' is not a number"),
    ("3,4\n#N/A,2\n", "line 2, column 1: '#N/A' is not a number"),
    ("3,4\n#####,2\n", "line 2, column 1: '#####' is not a number"),
    ("3 4\n5 *****\n", "line 2, column 2: '*****' is not a number"),
    ("about 5,6\n7,8\n", "line 1, column 1: 'about 5' is not a number"),
    ("about 5 6\n7 8\n", "line 1, column 1: 'about' is not a number"),
    ("1O0\n200\n", "line 1, column 1: '1O0' is not a number"),
    ("100\n200\noops\n", "line 3, column 1: 'oops' is not a number"),
    ("5,1_0\n", "line 1, column 2: '1_0' is not a number"),
    ("5,10²\n", "line 1, column 2: '10²' is not a number"),
    ("5,6\n7,8\na,b\n5,6\n", "line 3, column 1: 'a' is not a number"),
    ("1,5;2.5\n", "line 1, column 2: '2.5' does not fit ','"),
    ("5,6mS\n", "line 1, column 2: S is not a unit of resistance"),
    ("a,b\n5,-6\n", "line 2, column 2: the resistance is negative (-6)"),
    (",0,1\n0,5,0\n", "line 2, column 3: the resistance is 0; it must be above 0 ohm: give a"),
    ("WL0,BL0,5\nWL0,BL1,6\nWL1,BL0,7\n", "line 1, column 2: 'BL0' is not a number"),
    (
        "row,col,R\n" + "".join(f"{i},{j},5.5\n" for j in (1, 2) for i in range(20)),
        "line 41, column 1: the index ends with '19' instead of 39",
    ),
    ("A,5,6\nB,7,8\nTotal,12,14\n", "line 3, column 1: 'Total' labels a summary"),
    ("a,b,mean\n5,7,6\n", "line 1, column 3: 'mean' labels a summary"),
    ("# name: a\n5 6\n# name: b\n7 8\n", "several Octave variables"),
    ("", "no numbers"),
    ("a,b\n", "no numbers"),
    (b"\x00\x01\x02\x03\x00\x00\x00\x07", "neither text nor"),
    (CLEAN.encode("utf-16")[:-1], "not utf-16 text"),
    (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "cut short"),
]


@pytest.mark.parametrize(("content", "message"), FAULTS, ids=lambda text: repr(text[:24]))
def test_fault_is_refused_with_its_place(read, content, message):
    with pytest.raises(mca.InputError, match=rf"a\.csv: .*{re.escape(message)}"):
        read(content, quantity="resistance")


def test_row_of_bare_separators_inside_the_data_is_pointed_out(read):
    with pytest.warns(mca.CrossbarWarning, match="line 2 has no values"):
        assert_array_equal(read(CLEAN.replace("\n", "\n,,\n", 1)), R)


def test_fault_deep_in_a_large_file_has_its_line(read):
    lines = [",".join(["5.5"] * 300)] * 300
    lines[250] = lines[250][:-3] + "x"
    with pytest.raises(mca.InputError, match="line 252, column 300"):
        read("title\n" + "\n".join(lines))


def test_measured_array():
    path = shared_file("rram-measured-128x128-ohm.csv")
    assert_array_equal(mca.read_array(path, quantity="resistance"), np.loadtxt(path, delimiter=","))
