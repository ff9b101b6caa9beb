"""Workbooks. openpyxl reads .xlsx, and can tell a formula without a result; calamine the rest."""

from __future__ import annotations

import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.errors import InputError
from petsc_mca.extras import require
from petsc_mca.read import limits
from petsc_mca.read.formats.cells import Kind, NumberCell, kind
from petsc_mca.read.formats.decoding import reading_as
from petsc_mca.read.formats.table import Table
from petsc_mca.read.options import ReadOptions

_ROWS_SEARCHED_FOR_NUMBERS = 1000
_BESIDE_THE_DATA = ("calc", "settings")  # sheets of Keithley's analysers


class SheetTable(Table):
    """The rows of one sheet."""

    def __init__(self, name: str, rows: list[list[str]]) -> None:
        self.name, self.comments, self.blanked = name, [], []
        self.lines = [number for number, cells in enumerate(rows, 1) if any(cells)]
        self._rows = [cells for cells in rows if any(cells)]
        self._width = max(map(len, self._rows), default=0)

    def cells(self, row: int) -> list[str]:
        return self._rows[row] + [""] * (self._width - len(self._rows[row]))

    def place(self, row: int, column: int) -> str:
        return _address(self.name, self.lines[row], column + 1)

    def plain_numbers(self, rows: range, skip: int, decimal: str | None) -> Array | None:
        block = [cells[skip:] for cells in self._rows[rows.start : rows.stop]]
        stored = all(isinstance(cell, NumberCell) for cells in block for cell in cells)
        if stored and len(set(map(len, block))) == 1:
            return np.array([list(map(float, cells)) for cells in block])
        return None


def read_sheets(content: bytes, is_xlsx: bool, options: ReadOptions, every: bool) -> list[Table]:
    """Return the sheet that is named or likely, or else with `every` all that are likely."""
    with _reading_workbook():
        if content.startswith(b"PK"):
            unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).filelist)
            limits.check_size(unpacked, limits.WORKBOOK_BYTES, "bytes in an unpacked workbook")
        book = _Xlsx(content) if is_xlsx else _Other(content)
        likely = [name for name, is_visible in book.sheets.items() if is_visible]
        if len(likely) > 1:
            likely = [name for name in likely if _has_numbers(book.rows(name))]
            likely = [name for name in likely if name.lower() not in _BESIDE_THE_DATA] or likely
        if not (every and likely) or options.sheet or options.variable:
            likely = [options.pick("sheet", list(book.sheets), likely)]
        return [SheetTable(name, book.results(name)) for name in likely]


@contextmanager
def _reading_workbook() -> Iterator[None]:
    with reading_as("a workbook without a password; save it as .xlsx"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions that it does not know
        try:
            yield
        except BaseException as error:  # a panic of Rust is no Exception
            if type(error).__name__ == "PanicException":
                raise ValueError(error) from None
            raise


class _Xlsx:
    def __init__(self, content: bytes) -> None:
        self._content, self._load = content, require("openpyxl", "excel").load_workbook
        self._book = self._load(io.BytesIO(content), read_only=True)
        self.sheets = {one.title: one.sheet_state == "visible" for one in self._book.worksheets}

    def rows(self, name: str, book: Any = None) -> Iterator[list[str]]:
        sheet = (book or self._book)[name]
        sheet.reset_dimensions()  # some programs declare too small a range
        return _texts(sheet.iter_rows(values_only=True))

    def results(self, name: str) -> list[list[str]]:
        rows = list(self.rows(name))
        if not any(cell.startswith("=") for cells in rows for cell in cells):
            return rows
        book = self._load(io.BytesIO(self._content), read_only=True, data_only=True)
        results = list(self.rows(name, book))
        for line, (cells, computed) in enumerate(zip(rows, results, strict=True), 1):
            for column, cell in enumerate(cells):
                if cell.startswith("=") and not any(computed[column : column + 1]):
                    raise InputError(
                        f"{_address(name, line, column + 1)}: the formula has no stored result; "
                        "open the workbook in a spreadsheet program and save it again"
                    )
        return results


class _Other:
    def __init__(self, content: bytes) -> None:
        calamine = require("python_calamine", "excel")
        self._book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        self.sheets = {
            one.name: one.visible == calamine.SheetVisibleEnum.Visible
            for one in self._book.sheets_metadata
            if one.typ == calamine.SheetTypeEnum.WorkSheet
        }

    def rows(self, name: str) -> Iterator[list[str]]:
        sheet = self._book.get_sheet_by_name(name)
        last_row, last_column = sheet.end or (0, 0)
        limits.check_size(last_row * last_column, limits.WORKBOOK_CELLS, "cells in a sheet")
        return _texts(sheet.to_python(skip_empty_area=False))

    def results(self, name: str) -> list[list[str]]:
        return list(self.rows(name))


def _address(sheet: str, line: int, column: int) -> str:
    letters, rest = "", column
    while rest:
        rest, digit = divmod(rest - 1, 26)
        letters = chr(ord("A") + digit) + letters
    return f"sheet {sheet!r}, line {line}, column {column} (cell {letters}{line})"


def _has_numbers(rows: Iterator[list[str]]) -> bool:
    cells = (cell for row in islice(rows, _ROWS_SEARCHED_FOR_NUMBERS) for cell in row)
    return any(cell.startswith("=") or kind(cell) is Kind.NUMBER for cell in cells)


def _texts(rows: Iterable[Any]) -> Iterator[list[str]]:
    count = 0
    for values in rows:
        count += len(values) or 1
        limits.check_size(count, limits.WORKBOOK_CELLS, "cells in a sheet")
        yield list(map(_text, values))


def _text(value: Any) -> str:
    if type(value) in (int, float):
        return NumberCell(repr(value).removesuffix(".0"))
    if hasattr(value, "ref"):  # an array formula
        return "="
    return "" if value is None else str(value).strip()
