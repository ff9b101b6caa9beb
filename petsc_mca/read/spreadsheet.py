"""Excel workbooks."""

from __future__ import annotations

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from typing import Any

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.errors import InputError
from petsc_mca.extras import require
from petsc_mca.read import limits
from petsc_mca.read.cells import Kind, NumberCell, kind
from petsc_mca.read.decoding import reading_as
from petsc_mca.read.options import ReadOptions
from petsc_mca.read.table import Table

_ROWS_SEARCHED_FOR_NUMBERS = 1000


class SheetTable(Table):
    """The rows of one sheet of an .xlsx file."""

    def __init__(self, content: bytes, options: ReadOptions) -> None:
        self._openpyxl = require("openpyxl", "excel")
        with reading_as("an .xlsx workbook"), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that it does not know
            unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).filelist)
            limits.check_size(unpacked, limits.WORKBOOK_BYTES, "bytes in an unpacked workbook")
            rows = self._read(content, options)
        self.comments = []
        self.lines = [number for number, cells in enumerate(rows, 1) if any(cells)]
        self.blanked = []
        self._rows = [cells for cells in rows if any(cells)]
        self._width = max(map(len, self._rows), default=0)

    def cells(self, row: int) -> list[str]:
        return self._rows[row] + [""] * (self._width - len(self._rows[row]))

    def place(self, row: int, column: int) -> str:
        return self._address(self.lines[row], column + 1)

    def plain_numbers(self, rows: range, skip: int, decimal: str | None) -> Array | None:
        block = [cells[skip:] for cells in self._rows[rows.start : rows.stop]]
        stored = all(isinstance(cell, NumberCell) for cells in block for cell in cells)
        if stored and len(set(map(len, block))) == 1:
            return np.array([list(map(float, cells)) for cells in block])
        return None

    def _address(self, line: int, column: int) -> str:
        cell = f"{self._openpyxl.utils.get_column_letter(column)}{line}"
        return f"sheet {self._name!r}, line {line}, column {column} (cell {cell})"

    def _open(self, content: bytes, results: bool) -> Any:
        load = self._openpyxl.load_workbook
        return closing(load(io.BytesIO(content), read_only=True, data_only=results))

    def _read(self, content: bytes, options: ReadOptions) -> list[list[str]]:
        with self._open(content, results=False) as book:
            visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            if len(visible) > 1:
                visible = [sheet for sheet in visible if _has_numbers(sheet)]
            names = [sheet.title for sheet in book.worksheets]
            self._name = options.pick("sheet", names, [sheet.title for sheet in visible])
            rows = list(_rows(book[self._name]))
        if not any(cell.startswith("=") for cells in rows for cell in cells):
            return rows
        with self._open(content, results=True) as book:
            results = list(_rows(book[self._name]))
        for line, (cells, computed) in enumerate(zip(rows, results, strict=True), 1):
            for column, cell in enumerate(cells):
                if cell.startswith("=") and not any(computed[column : column + 1]):
                    raise InputError(
                        f"{self._address(line, column + 1)}: the formula has no stored result; "
                        "open the workbook in a spreadsheet program and save it again"
                    )
        return results


def _has_numbers(sheet: Any) -> bool:
    cells = (cell for row in islice(_rows(sheet), _ROWS_SEARCHED_FOR_NUMBERS) for cell in row)
    return any(cell.startswith("=") or kind(cell) is Kind.NUMBER for cell in cells)


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs declare too small a range
    count = 0
    for values in sheet.iter_rows(values_only=True):
        count += len(values) or 1
        limits.check_size(count, limits.WORKBOOK_CELLS, "cells in a sheet")
        yield list(map(_text, values))


def _text(value: Any) -> str:
    if type(value) in (int, float):
        return NumberCell(repr(value).removesuffix(".0"))
    if hasattr(value, "ref"):  # an array formula
        return "="
    return "" if value is None else str(value).strip()
