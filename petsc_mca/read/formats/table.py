"""Rows of cells, as text files and spreadsheets both give them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from petsc_mca.checks import Array
from petsc_mca.read.formats.cells import decimal_mark


def array_place(row: int, column: int) -> str:
    """Name an entry of a stored array, counting from 1 as editors do."""
    return f"row {row + 1}, column {column + 1}"


@dataclass(frozen=True)
class Found:
    """The (m, n) values of a file, and how to say where one of them stands in it."""

    values: Array
    place: Callable[[int, int], str] = array_place


class Table(ABC):
    """The rows of a file that are neither empty nor comments.

    `lines` holds the number in the file of each, `comments` the text of the comments, and
    `blanked` the numbers of the lines that have separators but no values.
    """

    name = ""  # of a sheet
    lines: list[int]
    comments: list[str]
    blanked: list[int]

    @abstractmethod
    def cells(self, row: int) -> list[str]:
        """Return the stripped cells of a row."""

    @abstractmethod
    def place(self, row: int, column: int) -> str:
        """Say where a cell is in the file."""

    def commented_header(self, row: int) -> list[str]:
        """Return the cells of a comment right above a row, where NumPy writes a header."""
        return []

    def decimal(self, rows: range, skip: int) -> str | None:
        """Return the decimal mark that `rows` show after their first `skip` cells, if any."""
        return decimal_mark(cell for row in rows for cell in self.cells(row)[skip:])

    def plain_numbers(self, rows: range, skip: int, decimal: str | None) -> Array | None:
        """Return `rows` after their first `skip` cells, if a quick way can be sure of them."""
        return None


def filled_width(cells: list[str]) -> int:
    """Return the number of cells without the empty ones at the end."""
    return next((width for width in range(len(cells), 0, -1) if cells[width - 1]), 0)
