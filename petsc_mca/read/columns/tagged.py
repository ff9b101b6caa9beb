"""The export of parameter analysers, whose rows begin with a tag such as DataName or DataValue."""

from __future__ import annotations

import re

from petsc_mca.errors import InputError
from petsc_mca.read.formats.table import Table

_TAG = re.compile(r"data[ _]?(name|unit|value)s?|(unit)s?", re.IGNORECASE)


def _tag(table: Table, row: int) -> str:
    match = _TAG.fullmatch(table.cells(row)[0])
    return (match[1] or match[2]).lower() if match else ""


def tagged_rows(table: Table, first: int) -> list[int]:
    """Return the rows that begin with DataValue if there are any."""
    rows = range(first, len(table.lines))
    # Most files have no tags, which about a thousand rows and the last few are enough to show.
    if all(_tag(table, row) != "value" for row in (*rows[:: 1 + len(rows) // 1000], *rows[-9:])):
        return []
    return [row for row in rows if _tag(table, row) == "value"]


def tagged_names(table: Table, data: list[int]) -> list[str]:
    """Return the names that the DataName rows give, with the units of a row of those."""
    found: dict[str, list[str]] = {}
    values = set(data)
    for row in sorted(set(range(data[-1])) - values):
        tag, cells = _tag(table, row), table.cells(row)[1:]
        is_inside = row + 1 in values and row > 0 and _tag(table, row - 1) in ("name", "value")
        if is_inside and not tag and not table.cells(row)[0].lower().startswith("dimension"):
            raise InputError(f"{table.place(row, 0)}: this row among the data has no DataValue tag")
        if tag and found.setdefault(tag, cells) != cells and row > data[0]:
            raise InputError(
                f"{table.place(row, 0)}: a measurement with other columns starts here; "
                "export each to a file of its own"
            )
        if tag:
            found[tag] = cells
    names = found.get("name", [])
    units = found.get("unit", []) + [""] * len(names)
    return ["", *(f"{name} ({u})" if u else name for name, u in zip(names, units, strict=False))]
