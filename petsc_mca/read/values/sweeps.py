"""I-V sweeps, as instruments export them."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.devices.measured.sweep import Sweep
from petsc_mca.errors import CrossbarWarning, InputError
from petsc_mca.read.columns.columns import Columns, columns_of
from petsc_mca.read.columns.headings import SYMBOLS, Role
from petsc_mca.read.columns.units import spelling, unit_in
from petsc_mca.read.formats.opening import open_file
from petsc_mca.read.options import ReadOptions
from petsc_mca.read.quantities import CURRENT, MOST_SIEMENS, QUANTITIES
from petsc_mca.read.request import PathLike, naming, request
from petsc_mca.read.values.sweep_columns import OVERFLOW, choose_columns, repeated_pairs

_QUANTITIES = {Role.VOLTAGE: QUANTITIES["voltage"], Role.CURRENT: CURRENT}
_MOST_VOLTS = 100.0  # bare numbers from here on are more likely in another unit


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
    (sweep,) = load_sweeps(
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
    return sweep


def load_sweeps(
    path: PathLike,
    voltage: Any = None,
    current: Any = None,
    unit: Any = None,
    join: bool = False,
    **keywords: Any,
) -> list[Sweep]:
    """As `read_sweep`, with any keyword of `ReadOptions`. To `join` reads all sheets and pairs."""
    file, options = request(path, None, **{"flag_prefix": "--table-", "missing": 0.0} | keywords)
    units, sweeps = _given_units(unit), []
    with naming(file):
        contents = open_file(file, options, columns=True, every=join)
    for content in contents:
        name = f"{file}:{getattr(content, 'name', '')}" if len(contents) > 1 else file
        with naming(name), np.errstate(all="ignore"):
            columns = columns_of(content, options)
            columns.has_remarks = True
            pairs = repeated_pairs(columns, join, options) if voltage is current is None else []
            chosen = pairs[: None if join else 1] or [
                choose_columns(columns, voltage, current, options)
            ]
            sweeps += [_sweep(columns, *pair, name, units, options) for pair in chosen]
        if len(pairs) > len(chosen):
            warnings.warn(
                f"{file}: only the first of its {len(pairs)} pairs of columns was read; "
                "--table-join makes one loop of all",
                CrossbarWarning,
                stacklevel=3,
            )
    return sweeps


def _sweep(
    columns: Columns,
    first: int,
    others: list[int],
    name: str,
    units: dict[Role, str],
    options: ReadOptions,
) -> Sweep:
    known: dict[int, str | None] = {}
    readings, read = [], []
    for column, role in ({first: Role.VOLTAGE} | dict.fromkeys(others, Role.CURRENT)).items():
        own = replace(options, quantity=_QUANTITIES[role], unit=units.get(role))
        (unit,) = columns.units([column], own, partial(_ask_unit, units, role, options))
        known[column] = unit or (SYMBOLS[role] if columns.has_units(column) else None)
        readings.append(columns.values(column, replace(own, unit=unit)))
        read.append(f"{columns.label(column)} in {unit or SYMBOLS[role]}")
    points, skipped = _measured(readings)
    _refuse_unlikely(columns, points, known, units, options)
    shown = ", ".join(read[1:4])
    if len(others) > 3:
        shown += f" and {len(others) - 3} more"
    notes = [f"{points.shape[1]:,} points: voltage from {read[0]}, current from {shown}"]
    if skipped:
        notes.append(f"points left out for want of a reading: {skipped:,}")
    return Sweep(points[0], points[1] if len(others) == 1 else points[1:], name, tuple(notes))


def _given_units(unit: object) -> dict[Role, str]:
    units: dict[Role, str] = {}
    for part in [] if unit is None else map(str.strip, str(unit).split(",")):
        roles = [r for r in SYMBOLS if re.fullmatch(spelling(SYMBOLS[r]), part, re.IGNORECASE)]
        if not roles or roles[0] in units:
            raise InputError(f"unit must be of a sweep, such as uA, mV or mV,uA, not {unit!r}")
        units[roles[0]] = str(unit_in(f"({part})", SYMBOLS[roles[0]]).name)
    return units


def _ask_unit(given: dict[Role, str], role: Role, options: ReadOptions, *choices: str) -> str:
    """Spell the flag for one unit, with the other that the user has given already."""
    each = (",".join((given | {role: unit}).values()) for unit in dict.fromkeys(choices))
    return options.flag("unit", *each)


def _measured(readings: list[Array]) -> tuple[Array, int]:
    """Return the points that have all their readings, as (1 + s, k), and how many have not."""
    if len(lengths := {len(reading) for reading in readings}) > 1:
        raise InputError(f"its voltages and currents differ in length: {sorted(lengths)}")
    points = np.array(readings)
    whole = (np.abs(points) < OVERFLOW).all(axis=0)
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
            f"such as {_ask_unit(given, Role.VOLTAGE, options, 'mV', 'V')}"
        )
    for column, most in zip(others, amperes, strict=True):
        if known[column] is None and most > MOST_SIEMENS * volts > 0:
            raise InputError(
                f"{columns.label(column)} reaches {most:g} at {volts:g} V, which is a lot of "
                "amperes. Name its unit, such as "
                + _ask_unit(given, Role.CURRENT, options, "uA", "A")
            )
