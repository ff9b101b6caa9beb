"""I-V sweeps, as instruments export them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.devices.measured.sweep import Sweep
from petsc_mca.errors import InputError
from petsc_mca.read.columns import Columns, columns_of
from petsc_mca.read.formats import open_file
from petsc_mca.read.headings import Role, understand
from petsc_mca.read.options import ReadOptions
from petsc_mca.read.quantities import CURRENT, QUANTITIES
from petsc_mca.read.request import PathLike, naming, request
from petsc_mca.read.sweep_columns import choose_columns

_QUANTITIES = {Role.VOLTAGE: QUANTITIES["voltage"], Role.CURRENT: CURRENT}
_OVERFLOW = 1e30  # instruments write 9.9e37 or 199.999e99 for a reading out of range

# Bare numbers beyond these are more likely in another unit than from a memory cell.
_MOST_VOLTS = 100.0
_MOST_SIEMENS = 10.0


def read_sweep(
    path: PathLike,
    voltage: int | str | None = None,
    current: int | str | Sequence[int | str] | None = None,
    *,
    variable: str | None = None,
    sheet: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_rows: int | None = None,
    index_columns: int | None = None,
    encoding: str | None = None,
    unit: str | None = None,
    capital_m: str | None = None,
) -> Sweep:
    """Return the points of a measured I-V sweep, for `Table.from_sweeps`.

    The columns and their units are found by their headings. A file without any has volts, and
    then amperes for each state. An unclear file raises an `InputError` that lists its columns.

    Parameters
    ----------
    path : str or path
        A file in any format of `read_array`.
    voltage, current : int or str, optional
        A column's name, or its number from 1. Several currents are several states.
    unit : str, optional
        Such as "uA", "mV" or "mV,uA". It replaces what the headings say.
    variable, sheet, delimiter, decimal, header_rows, index_columns, encoding, capital_m : optional
        As for `read_array`.

    Returns
    -------
    Sweep
        Its `voltages` are (k,) and its `currents` (k,) or (s, k), in volts and amperes, as they
        were measured. It unpacks into those two. Points without a reading are left out.

    Examples
    --------
    >>> import petsc_mca as mca
    >>> from pathlib import Path
    >>> _ = Path("iv.csv").write_text("t (s),I (uA),U (mV)\\n0.5,1,100\\n1.0,3,200\\n")
    >>> voltages, currents = mca.read_sweep("iv.csv")
    >>> voltages.tolist(), currents.tolist()
    ([0.1, 0.2], [1e-06, 3e-06])
    """
    return load_sweep(
        path,
        voltage,
        current,
        unit,
        variable=variable,
        sheet=sheet,
        delimiter=delimiter,
        decimal=decimal,
        header_rows=header_rows,
        index_columns=index_columns,
        encoding=encoding,
        capital_m=capital_m,
    )


def load_sweep(
    path: PathLike, voltage: Any = None, current: Any = None, unit: Any = None, **keywords: Any
) -> Sweep:
    """As `read_sweep`, with any keyword of `ReadOptions`."""
    file, options = request(path, None, **{"flag_prefix": "--table-", "missing": 0.0} | keywords)
    units = _given_units(unit)
    with naming(file), np.errstate(all="ignore"):
        columns = columns_of(open_file(file, options, columns=True), options)
        first, others = choose_columns(columns, voltage, current, options)
        roles = {first: Role.VOLTAGE} | dict.fromkeys(others, Role.CURRENT)
        known = {c: _unit_of(columns, c, role, units, options) for c, role in roles.items()}
        readings = [
            columns.values(c, replace(options, quantity=_QUANTITIES[role], unit=known[c]))
            for c, role in roles.items()
        ]
        points, skipped = _measured(readings)
        _refuse_unlikely(columns, points, known, units, options)
    read = [f"{columns.label(c)} in {known[c] or _QUANTITIES[r].symbol}" for c, r in roles.items()]
    shown = ", ".join(read[1:4])
    if len(others) > 3:
        shown += f" and {len(others) - 3} more"
    notes = [f"{points.shape[1]:,} points: voltage from {read[0]}, current from {shown}"]
    if skipped:
        notes.append(f"points left out for want of a reading: {skipped:,}")
    return Sweep(points[0], points[1] if len(others) == 1 else points[1:], file, tuple(notes))


def _given_units(unit: object) -> dict[Role, str]:
    units: dict[Role, str] = {}
    for part in [] if unit is None else str(unit).split(","):
        heading = understand(f"({part.strip()})")
        if heading.unit is None or heading.doubtful or heading.stem or heading.role in units:
            raise InputError(f"unit must be of a sweep, such as uA, mV or mV,uA, not {unit!r}")
        units[heading.role] = heading.unit
    return units


def _ask_unit(given: dict[Role, str], role: Role, likely: str, options: ReadOptions) -> str:
    """Spell the flag for one unit, with the other that the user has given already."""
    choices = dict.fromkeys((likely, _QUANTITIES[role].symbol))
    return options.flag("unit", *(",".join((given | {role: c}).values()) for c in choices))


def _unit_of(
    columns: Columns, column: int, role: Role, given: dict[Role, str], options: ReadOptions
) -> str | None:
    """Return the unit of a column's bare numbers, if the user or the file states it."""
    heading, quantity = understand(columns.names[column], role), _QUANTITIES[role]
    if role in given:
        return given[role]
    if heading.doubtful:
        likely = "uA" if role is Role.CURRENT else "mV"
        raise InputError(
            f"the unit of {columns.label(column)} is not clear. Name it, such as "
            + _ask_unit(given, role, likely, options)
        )
    if heading.unit is None and columns.has_units(column):
        return quantity.symbol
    if heading.unit is None and (mentioned := quantity.mentioned_in(columns.titles)):
        raise InputError(
            f"its heading mentions {mentioned}. Say in which unit {columns.label(column)} is, with "
            + _ask_unit(given, role, mentioned, options)
        )
    return heading.unit


def _measured(readings: list[Array]) -> tuple[Array, int]:
    """Return the points that have all their readings, as (1 + s, k), and how many have not."""
    if len(lengths := {len(reading) for reading in readings}) > 1:
        raise InputError(f"its voltages and currents differ in length: {sorted(lengths)}")
    points = np.array(readings)
    whole = (np.abs(points) < _OVERFLOW).all(axis=0)
    if not whole.any():
        raise InputError("no row has both a voltage and a current")
    return points[:, whole], int(np.count_nonzero(~whole))


def _refuse_unlikely(
    columns: Columns,
    points: Array,
    known: dict[int, str | None],
    given: dict[Role, str],
    options: ReadOptions,
) -> None:
    """Ask for the unit of bare numbers that no memory cell would show in volts and amperes."""
    (first, *others), (volts, *amperes) = known, np.abs(points).max(axis=1)
    if known[first] is None and volts >= _MOST_VOLTS:
        raise InputError(
            f"{columns.label(first)} reaches {volts:g}, which is a lot of volts. Name its unit, "
            f"such as {_ask_unit(given, Role.VOLTAGE, 'mV', options)}"
        )
    for column, most in zip(others, amperes, strict=True):
        if known[column] is None and most > _MOST_SIEMENS * volts > 0:
            raise InputError(
                f"{columns.label(column)} reaches {most:g} at {volts:g} V, which is a lot of "
                f"amperes. Name its unit, such as {_ask_unit(given, Role.CURRENT, 'uA', options)}"
            )
