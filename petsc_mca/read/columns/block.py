"""Where the numbers stand in a table: below its titles and header, between its index and notes.

Of a matrix, a row or column is left out only when it cannot be data. One that merely looks like
labels stays in, to be asked about. Other tables also lose the settings above and below them.
"""

from __future__ import annotations

import re
from bisect import bisect_right
from collections import Counter
from dataclasses import dataclass
from itertools import islice, takewhile

from petsc_mca.errors import InputError
from petsc_mca.read.columns.headings import names_both
from petsc_mca.read.formats.cells import Kind, kind
from petsc_mca.read.formats.table import Table, filled_width
from petsc_mca.read.options import ReadOptions

# The heading of an index, perhaps with more words but no number: "time (s)", and not "WL 3".
INDEX_NAME = re.compile(
    r"(?:index|idx|id|no\.?|rows?|wl|word[ _]?lines?|unnamed: 0|sample|vector|step|time)"
    r"(?:[\W_][\D]*)?",
    re.IGNORECASE,
)
_NOTE_NAME = re.compile(r"(?:note|comment|remark|label|name|status|date|operator)s?", re.I)
# What makes a remark of a garbled number: three letters that are no unit, "8x8", a date or time.
_WORDS_OR_DATE = re.compile(r"(?!ohm|meg)(?<![a-z])[a-z]{3}|\dx\d|\d([-/.:])\d\d?\1\d\d", re.I)
_AFTER_A_VALUE = re.compile(r"[\s%#!(\[]|//")  # where a remark on it could start
_MOST_TITLE_ROWS = 1000
SAMPLE_ROWS, _SAMPLE_COLUMNS = 16, 64  # from which the layout of the whole table is judged


@dataclass(frozen=True)
class Layout:
    """The data of a table are `columns` of `rows`. `header` is the row that names the columns."""

    rows: range
    columns: range
    header: list[str]
    has_index: bool

    def is_note(self, column: int, cell: str) -> bool:
        """Tell whether a cell right of the data is surely no value."""
        return _is_remark(cell) or _names_notes(self.header, column)


def find_rows(table: Table, options: ReadOptions, is_matrix: bool) -> range:
    """Find the rows of data, as far as `options` do not give them."""
    start = bisect_right(table.lines, options.header_rows or 0)
    if is_matrix:
        rows = range(start, _end_of_data(table))
    else:
        rows = _like_the_bulk(table, range(start, len(table.lines)))
    if options.header_rows is None and rows:
        start = _end_of_titles(table, rows.stop) if is_matrix else rows.start
        # Below the names, a row with numbers is data even if its first cell is spoilt.
        if not is_matrix and start > 1 and number_columns(table.cells(start - 1)):
            start -= names_both(table.cells(start - 2))
        start += _is_numbered_header(table, range(start, rows.stop), options)
    if start >= rows.stop:
        raise InputError("it holds no numbers" + (" below the header" if start else ""))
    return range(start, rows.stop)


def number_columns(cells: list[str]) -> list[int]:
    """Return which of a row's cells are numbers."""
    return [column for column, cell in enumerate(cells) if kind(cell) is Kind.NUMBER]


def _like_the_bulk(table: Table, rows: range) -> range:
    """Return those from the first to the last that have numbers where most have."""
    ending = (number_columns(table.cells(row)) for row in reversed(rows))
    patterns = list(islice(filter(None, ending), 4 * SAMPLE_ROWS))[::-1]
    if not patterns:
        return rows[:0]
    # Settings above or below the data have a label and a number; the data have more numbers.
    model = max(patterns, key=lambda found: (len(found) > 1, patterns.count(found), len(found)))

    def is_data(row: int) -> bool:
        kinds = [kind(cell) for cell in table.cells(row)]
        found = [kinds[column] for column in model if column < len(kinds)]
        if kinds[0] in (Kind.LABEL, Kind.GARBLED) and (model[0] == 0 or len(found) < len(model)):
            return False
        values = found.count(Kind.NUMBER) + found.count(Kind.MISSING)
        return Kind.NUMBER in kinds and (2 * values >= len(found) > 0 or kinds[0] is Kind.NUMBER)

    return range(next(filter(is_data, rows)), next(filter(is_data, reversed(rows))) + 1)


def find_layout(table: Table, rows: range, options: ReadOptions) -> Layout:
    """Find the columns of a matrix in these `rows`."""
    start = rows.start
    sample = [table.cells(row) for row in rows[:SAMPLE_ROWS]]
    header = table.cells(start - 1) if start else []
    notes = _start_of_notes(sample, header)
    sample = [cells[:notes] for cells in sample]
    widths = Counter(map(filled_width, sample))
    width = max(widths, key=lambda width: (widths[width], width <= len(sample[0]), width))
    if options.missing is not None:
        width = max(widths)
    if filled_width(header) < width - 1:
        header = []
    # A named column without values is a hole, not a trailing separator.
    if width < filled_width(header[:notes]) <= len(sample[0]) and all(header[: width + 1]):
        width += 1
    if options.index_columns is None:
        margin = _margin([*sample, header])
        first = margin + _index_width(
            [cells[margin:] for cells in sample], header[margin:notes], options
        )
    else:
        margin, first = 0, options.index_columns
    if first >= max(width, 1):
        raise InputError(f"it holds no numbers right of its first {first} columns")
    return Layout(rows, range(first, max(width, 1)), header, first > margin)


def notes_may_be_values(table: Table, layout: Layout) -> bool:
    """Tell whether the column right of the data starts with numbers: "5 pulses", "3300 %new"."""
    column = layout.columns.stop
    if _names_notes(layout.header, column):
        return False
    sample = (table.cells(row) for row in layout.rows[:SAMPLE_ROWS])
    return all(
        len(cells) > column and kind(_AFTER_A_VALUE.split(cells[column])[0]) is Kind.NUMBER
        for cells in sample
    )


def counts(cells: list[str]) -> bool:
    """Tell whether `cells` are 0, 1, 2... or 1, 2, 3..."""
    return bool(cells) and any(
        all(cell == str(number) for number, cell in enumerate(cells, first)) for first in (0, 1)
    )


def _kinds(cells: list[str]) -> list[Kind]:
    return [kind(cell) for cell in cells[: min(filled_width(cells), _SAMPLE_COLUMNS)]]


def _only_words(cells: list[str]) -> bool:
    return set(_kinds(cells)) - {Kind.EMPTY} == {Kind.LABEL}


def _leading(kinds: list[Kind], wanted: Kind) -> int:
    return len(list(takewhile(lambda found: found is wanted, kinds)))


def _margin(rows: list[list[str]]) -> int:
    """Return the number of empty columns left of the table."""
    return min((_leading(_kinds(cells), Kind.EMPTY) for cells in rows if any(cells)), default=0)


def _is_remark(cell: str) -> bool:
    found = kind(cell)
    if found is Kind.GARBLED:
        return bool(_WORDS_OR_DATE.search(cell))
    return found in (Kind.EMPTY, Kind.LABEL)


def _names_notes(header: list[str], column: int) -> bool:
    """Tell whether a column's name says that it labels the rows or comments on them."""
    name = header[column] if 0 < column < len(header) else ""
    # In a header such as "WL a, WL b", the name is one of a family.
    lone_index = INDEX_NAME.fullmatch(name) and not all(
        INDEX_NAME.fullmatch(other or "row") for other in header[:column]
    )
    return bool(_NOTE_NAME.fullmatch(name) or lone_index)


def _start_of_notes(sample: list[list[str]], header: list[str]) -> int | None:
    """Return the first of the columns on the right that surely hold labels or notes, if any do."""
    start = None
    for column in reversed(range(1, max(filled_width(header), *map(filled_width, sample)))):
        cells = {cells[column] if column < len(cells) else "" for cells in sample}
        if not _names_notes(header, column):
            if not all(map(_is_remark, cells)):
                break
            # One word all the way down may mark a dead bit line, unless the header sets it apart.
            stems = [re.sub(r"\d+", "0", name) for name in header[column - 1 : column + 1]]
            apart = len(stems) == 2 and "0" in stems[0] and "0" not in stems[1]
            if len(cells) == 1 and not (apart and any(cells)):
                continue
        start = column
    else:
        first = {cells[0] for cells in sample}
        return None if all(map(_is_remark, first)) else start  # there must be data to annotate
    return start


def _end_of_data(table: Table) -> int:
    """Leave out closing remarks: rows of words that are too short to be rows of the table."""
    total = len(table.lines)
    for last in reversed(range(total)[-SAMPLE_ROWS:]):
        cells = table.cells(last)
        if not _only_words(cells):
            remarks = [filled_width(table.cells(row)) for row in range(last + 1, total)]
            # Under an index of labels, a lone word is a row that has lost its values.
            indexed = _kinds(cells[_margin([cells]) :])[:1] == [Kind.LABEL]
            return total if indexed or filled_width(cells) in remarks else last + 1
    return total


def _end_of_titles(table: Table, stop: int) -> int:
    """Return the first row that is not surely a title, a detail of the export or a header."""
    # The model of a row of data is the last one that has more than words.
    ending = (table.cells(row) for row in reversed(range(stop)[-SAMPLE_ROWS:]))
    last = next((cells for cells in ending if not _only_words(cells)), [])
    width, margin = filled_width(last), _margin([last])
    labels = _leading(_kinds(last)[margin:], Kind.LABEL)
    start = 0
    for row in range(min(stop, _MOST_TITLE_ROWS)):
        cells = table.cells(row)
        kinds = _kinds(cells)
        values = [found for found in kinds[margin + labels :] if found is not Kind.EMPTY]
        numbers = kinds.count(Kind.NUMBER)
        full = filled_width(cells) == width
        opening = next((cell for cell in cells if cell), "")
        worded = kind(opening) is Kind.LABEL or (
            kind(opening) is Kind.GARBLED and not full and _WORDS_OR_DATE.search(opening)
        )
        apart = row < stop - 1 and table.lines[row + 1] > table.lines[row] + 1
        mostly_words = 2 * values.count(Kind.LABEL) > len(values)
        if mostly_words and (not numbers or (apart and worded)):
            start = row + 1
        elif not worded or (full and labels) or row == stop - 1:
            break
        elif labels and len(cells) > 1:
            continue  # perhaps a first row with too few values, unless a header follows
        elif not full and numbers < min(width - margin - labels, _SAMPLE_COLUMNS - 1):
            start = row + 1
    return start


def _is_numbered_header(table: Table, rows: range, options: ReadOptions) -> bool:
    """Tell whether the first of `rows` numbers the columns, as pandas does, and cannot be data."""
    if len(rows) < 2:
        return False
    top, *below = (table.cells(row) for row in rows[:SAMPLE_ROWS])
    margin = _margin([top, *below])
    top = top[margin : filled_width(top)]
    index = [cells[margin] if len(cells) > margin else "" for cells in below]
    width = filled_width(below[0]) - margin
    labelled = all(kind(cell) is Kind.LABEL for cell in index)
    if labelled or counts(index):
        if len(top) == width - 1 and counts(top):  # no cell above the index
            return labelled or top[0] == "0" == index[0] or min(len(top), len(index)) > 2
        if len(top) == width and counts(top[1:]):
            if not top[0] or INDEX_NAME.fullmatch(top[0]):
                return True
            if not labelled and kind(top[0]) is Kind.LABEL:
                return len(top) > 2
    no_device = options.quantity.name == "resistance" and top[:2] == ["0", "1"]
    return no_device and len(top) == width and counts(top)


def _index_width(sample: list[list[str]], header: list[str], options: ReadOptions) -> int:
    """Return 1 if the first column surely labels the rows, else 0."""
    if all(_kinds(cells[:1]) == [Kind.LABEL] for cells in sample):
        # One word all the way down may mark a dead bit line. Inputs are counted later anyway.
        distinct = len({cells[0] for cells in sample}) > 1
        unnamed = bool(header) and not header[0]
        return int(distinct or unnamed or options.quantity.name == "voltage")
    width = filled_width(sample[0])
    if width < 2 or not header or not counts([cells[0] if cells else "" for cells in sample]):
        return 0
    names = header[: filled_width(header)]
    if len(names) == width - 1:
        return int(counts(names) and all(names))
    corner = not header[0] or INDEX_NAME.fullmatch(header[0]) or counts(names[1:])
    return int(len(names) == width and kind(header[0]) is not Kind.NUMBER and bool(corner))
