"""Delimited text: its comments, its separator and its cells."""

from __future__ import annotations

import csv
import re

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.errors import InputError
from petsc_mca.read import limits
from petsc_mca.read.formats.cells import SPREADSHEET_ERROR, Kind, kind
from petsc_mca.read.formats.table import Table
from petsc_mca.read.options import DELIMITERS, MOST_QUOTED, ReadOptions, delimiter_name
from petsc_mca.read.quantities import ANY_UNIT, PREFIX

# A spreadsheet's #N/A and ##### stand for values, so they start no comment.
_HASH = rf"(?!{SPREADSHEET_ERROR}|###+[,;\t ]+[-+.\d#])#"
# A whole line, perhaps quoted, or Markdown's fence.
_COMMENT = re.compile(rf'\s*(?:"?{_HASH}|[%!]|//|```)')
# After values, % and // start a comment only between blanks and before a word. Otherwise % may be
# a unit, as it is in 45 % RH.
_END_COMMENT = re.compile(
    rf"(?<=[ \t])(?:(?!###){_HASH}|!).*|(?<=\d) +(?:%|//) +(?!(?i:r\.?h)\b)[^\W\d].*"
)
_NO_VALUES = re.compile(r'(?:[\s,;|]|"")*')
_DECLARED_SEPARATOR = re.compile(r'"?sep=([\t;|, ])"?[\t;|, ]*', re.IGNORECASE)
# Between blanks, a cell is quoted text, or a word that may end with a unit apart: "10 kohm".
_WORD = re.compile(
    rf'"[^"]*"(?![^ \t])|[^ \t]+(?:(?<=\d) (?:(?:{PREFIX})?(?:{ANY_UNIT})|{PREFIX})(?![^ \t]))?'
)
_QUOTED = re.compile('"[^"]*"')
_THOUSANDS_SPACE = re.compile(r"(?<=\d) (?=\d{3}(?!\d))")  # as in 1 500,5
_SAMPLE_LINES = 20
_SAMPLE_LENGTH = 400


class TextTable(Table):
    """The rows of a CSV, TSV or blank-separated file, cut into cells only on demand."""

    def __init__(self, text: str, options: ReadOptions) -> None:
        self.lines, self.comments, self.blanked = [], [], []
        self._texts: list[str] = []
        self._comment_above: dict[int, str] = {}
        declared = None
        lines = text.split("\n", limits.LINES + 1)
        limits.check_size(len(lines) - 1, limits.LINES, "lines")
        limits.check_size(max(map(len, lines)), limits.LINE_LENGTH, "characters in a line")
        for number, line in enumerate(lines, 1):
            if number == 1 and (match := _DECLARED_SEPARATOR.fullmatch(line)):
                declared = match[1]
            elif _COMMENT.match(line):
                self.comments.append(line)
                self._comment_above[len(self._texts)] = line
            elif not _NO_VALUES.fullmatch(line) or line == '""':  # pandas' hole in one column
                self.lines.append(number)
                is_marked = "#" in line or "!" in line or "%" in line or "/" in line
                self._texts.append(_END_COMMENT.sub("", line) if is_marked else line)
            elif line.strip(" "):
                self.blanked.append(number)
        if sum(comment.startswith("# name: ") for comment in self.comments) > 1:
            raise InputError("it holds several Octave variables; save it again with save -v7")
        self._delimiter = options.delimiter or declared or self._find_delimiter(options)

    def cells(self, row: int) -> list[str]:
        try:
            return _split(self._texts[row], self._delimiter)
        except csv.Error as error:
            raise InputError(f"line {self.lines[row]}: {error}") from None

    def place(self, row: int, column: int) -> str:
        return f"line {self.lines[row]}, column {column + 1}"

    def commented_header(self, row: int) -> list[str]:
        text = self._comment_above.get(row, "").lstrip("#%!/ \t").replace('"', "")
        marks = [mark for mark in (self._delimiter, *DELIMITERS.values()) if mark in text]
        return _split(text, marks[0]) if marks else []

    def decimal(self, rows: range, skip: int) -> str | None:
        texts = self._texts[rows.start : rows.stop]
        commas = any(('"' if self._delimiter == "," else ",") in text for text in texts)
        # Semicolons come from countries where 1.234 may be a thousand and more.
        if commas or (self._delimiter == ";" and any("." in text for text in texts)):
            mark = super().decimal(rows, skip)
            if mark or self._delimiter == ";":
                return mark
            if any("," in cell for row in rows for cell in self.cells(row)[skip:]):
                return None
        elif self._delimiter == "\t":
            # A format that pads 2.200 with zeros would not leave 470 without decimals.
            cells = [cell for row in rows[:_SAMPLE_LINES] for cell in self.cells(row)[skip:][:64]]
            padded = any(re.fullmatch(r"[1-9]\d*\.\d\d0", cell) for cell in cells)
            if padded and any(cell.isdigit() and cell != "0" for cell in cells):
                return super().decimal(rows, skip)
        return "."

    def plain_numbers(self, rows: range, skip: int, decimal: str | None) -> Array | None:
        separator = None if self._delimiter == " " else self._delimiter
        texts = []
        for text in self._texts[rows.start : rows.stop]:
            parts = text.split(separator, skip)
            if decimal is None or len(parts) <= skip or '"' in text:
                return None
            text = parts[skip].rstrip(self._delimiter + " ")
            if not text.strip() or not text.isascii() or (decimal == "," and "." in text):
                return None
            if decimal == "," and separator != ",":
                text = text.replace(",", ".")
            texts.append(text.replace("D", "E") if "D" in text else text)
        try:
            return np.loadtxt(texts, delimiter=separator, comments=None, ndmin=2)
        except ValueError:
            return None

    def _find_delimiter(self, options: ReadOptions) -> str:
        """Return the separator that cuts the most lines into clean numbers."""
        start = sum(line <= (options.header_rows or 0) for line in self.lines[:10000])
        rows = range(start, len(self._texts))[-_SAMPLE_LINES:]
        # Titles may use any punctuation, so ask the lines that start with a number, or the last.
        rows_of_numbers = [row for row in rows if re.match(r"\W*\d", self._texts[row])]
        sample = [self._texts[row] for row in rows_of_numbers or rows[-1:]]
        scores = {
            mark: sum(_cuts_cleanly(text, mark) for text in sample) for mark in DELIMITERS.values()
        }
        best = max(scores, key=scores.__getitem__)
        if not scores[best]:
            unquoted = [_QUOTED.sub("x", text).strip() for text in sample]
            uses = {mark: sum(mark in text for text in unquoted) for mark in scores if mark != " "}
            best = max(uses, key=uses.__getitem__) if any(uses.values()) else " "
        if best == "," == options.decimal and not any(
            '"' in text or ", " in text for text in sample
        ):
            return ";"  # the commas are decimal, so this is one column
        if rows_of_numbers:
            self._refuse_split_numbers(rows_of_numbers, best, options)
        return best

    def _refuse_split_numbers(self, rows: list[int], mark: str, options: ReadOptions) -> None:
        """Ask, where the separator may instead be a decimal mark or stand between thousands."""
        texts = [_QUOTED.sub("x", self._texts[row])[:_SAMPLE_LENGTH].strip() for row in rows]
        above = self._texts[rows[0] - 1] if rows[0] else ""
        one_name = bool(above) and self.lines[rows[0] - 1] + 1 == self.lines[rows[0]]
        doubtful = _doubtful_line(texts, mark, one_name and "," not in above)
        if doubtful is None:
            return
        name = delimiter_name(mark)
        if mark == "\t":
            ways = f"Name the separator with {options.flag('delimiter', 'tab', 'space')}"
        else:
            ways = (
                f"If each {name} separates two values, give {options.flag('delimiter', name)}; for "
                f"one value per line, give {options.flag('delimiter', 'semicolon')} with "
                f"{options.flag('decimal', 'comma', 'point')}"
            )
        raise InputError(
            f"line {self.lines[rows[doubtful]]}: {texts[doubtful][:MOST_QUOTED]!r} is ambiguous: "
            f"its commas or blanks may or may not separate values. {ways}"
        )


def _doubtful_line(texts: list[str], mark: str, one_name: bool) -> int | None:
    """Return which of `texts` suggests that `mark` cuts through numbers, if any does."""

    def every(pattern: str) -> bool:
        return all(re.fullmatch(pattern, text) for text in texts)

    def first(pattern: str) -> int | None:
        return next((i for i, text in enumerate(texts) if re.search(pattern, text)), None)

    if mark == "\t":
        # Repeated tabs that line up columns leave as many words in each line.
        words, tabs = ({len(text.split(cut)) for text in texts} for cut in (None, "\t"))
        aligned = len(words) == 1 and len(tabs) > 1 and first("\t\t") is not None
        return first("\t\t" if aligned else r"(?:^|\t)-?\d{1,3} \d{3}(?!\d)")
    if mark not in ", ":
        return None
    # No program writes 000 or 05 for a value, unless it pads them all.
    padded = first(rf"\d{mark}0\d")
    if padded is not None and first(r"^0\d") is None:
        return padded
    if mark == " ":
        return first(" ") if every(r"-?\d{1,3}(?: \d{3})*,\d+") else None
    lone = len(texts) == 1 and every(r"-?[1-9]\d,\d{3}(?:\.\d+)?")
    thousands = every(r"-?[1-9]\d{0,2},\d{3}(?:\.\d+)?") and first(r"^-?\d,") is not None
    fractions = every(r"-?0(?:,\d+)?") and not every(r"0,[01]")
    pairs = every(r"-?\d+(?:,\d+(?:[eE][-+]?\d+)?)?")
    exponents = every(r"-?\d,\d+[eE][-+]\d\d")
    # A header of one name, a minus before a zero or a long run of digits speaks for one column.
    one_column = pairs and (one_name or first(r"^-0,|,\d{8,}[1-9]$") is not None)
    return first(",") if lone or thousands or fractions or exponents or one_column else None


def _cuts_cleanly(text: str, mark: str) -> bool:
    try:
        cells = _split(text[:_SAMPLE_LENGTH], mark)
    except csv.Error:
        return False
    kinds = [kind(cell) for cell in cells[: -1 if len(text) > _SAMPLE_LENGTH else None] if cell]
    return len(kinds) > 1 and Kind.NUMBER in kinds and Kind.GARBLED not in kinds


def _split(text: str, mark: str) -> list[str]:
    if mark == " ":
        return [word.strip('"').strip() for word in _WORD.findall(text)]
    if mark != "," and " " in text:
        text = _THOUSANDS_SPACE.sub("\N{NO-BREAK SPACE}", text)
    if '"' in text:
        cells = next(csv.reader([text], delimiter=mark, skipinitialspace=True))
    else:
        cells = text.split(mark)
    return [cell.strip() for cell in cells]
