"""The text of one cell: what kind of thing it is, and which number it spells."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from enum import Enum, auto
from functools import cache

from petsc_mca.errors import InputError
from petsc_mca.read.options import MEANINGS_OF_M, MOST_QUOTED, ReadOptions, delimiter_name
from petsc_mca.read.quantities import ANY_UNIT, OHM, PREFIX, PREFIXES

SPREADSHEET_ERROR = r"#(?:N/A|NV\b|[A-Z/0¡¿]{3,12}[!?])"

_GAPS = "\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}'’"
_SIGNS = str.maketrans("\N{MINUS SIGN}\N{EN DASH}", "--")
_NUMBER = re.compile(
    rf"(?P<sign>[+-]?)(?P<digits>[.,]?\d[\d.,{_GAPS}]*?)"
    # Fortran drops the letter from an exponent of three digits.
    r"(?:(?:[eEdD]|(?<=[.,\d]{3})(?=[+-]\d{3}$))(?P<exponent>[+-]?\d{1,4}))?"
    rf"\s*(?P<prefix>{PREFIX})??\s?(?P<unit>{ANY_UNIT}|R)?"
)
_PLAIN = re.compile(r"[+-]?\d+(?:\.\d*)?(?:[eE][+-]?\d+)?")
_RESISTOR_CODE = re.compile(r"(\d{1,3})([RkKMG])(\d{1,2})")
_INFINITY = re.compile(r"([+-]?)(?:inf|infinity|∞)", re.IGNORECASE)
_MISSING = re.compile(
    r"[+-]?[qs]?nan(?:\(\w*\))?|<?n[/.]?a\.?>?|null|none|missing|true|false|open|short|o\.?l\.?|ovf"
    rf"|over(?:flow|load)?|err(?:or)?(?::\d+)?|fail(?:ed)?|--?|—|\.|\?+|\*+|###+|{SPREADSHEET_ERROR}",
    re.IGNORECASE,
)
_LONGEST_NUMBER = 400


class NumberCell(str):
    """A cell that a spreadsheet holds as a number, so that no locale applies to it."""


class Kind(Enum):
    EMPTY = auto()
    NUMBER = auto()
    MISSING = auto()  # stands in for a number: NaN, n/a, #DIV/0!
    GARBLED = auto()  # starts like a number, but is none: 1O0, <5, 2024-01-02
    LABEL = auto()


def kind(cell: str) -> Kind:
    """Classify a stripped cell, whatever the file's decimal mark and quantity."""
    if not cell:
        return Kind.EMPTY
    match = _match(cell)
    if (match and _readings(match["digits"])) or _INFINITY.fullmatch(cell.translate(_SIGNS)):
        return Kind.NUMBER
    if _MISSING.fullmatch(cell):
        return Kind.MISSING
    return Kind.GARBLED if re.match(r"\W*\d", cell) else Kind.LABEL


def is_gap(cell: str) -> bool:
    """Tell whether a cell says that nothing was measured."""
    says_more = cell.lower() in ("short", "true", "false")
    return not says_more and (not cell or bool(_MISSING.fullmatch(cell)))


def has_suffix(cell: str) -> bool:
    """Tell whether a cell is a number with its own prefix or unit."""
    match = _match(cell)
    return bool(match and (match["prefix"] or match["unit"]))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark of the first cell that can be read in only one way."""
    for cell in cells:
        if ("," in cell or "." in cell) and not isinstance(cell, NumberCell):
            match = _match(cell)
            if match and len(readings := _readings(match["digits"])) == 1:
                return next(iter(readings))
    return None


def groups_thousands(cell: str, decimal: str) -> bool:
    """Tell whether a number has the mark that is not `decimal`."""
    return not isinstance(cell, NumberCell) and ("," if decimal == "." else ".") in cell


def parse(cell: str, decimal: str | None, options: ReadOptions) -> float:
    """Return a cell's value in SI units. With no `decimal` mark, both must give the same."""
    if isinstance(cell, NumberCell) or (decimal == "." and _PLAIN.fullmatch(cell)):
        return options.in_si(float(cell))
    if infinity := _INFINITY.fullmatch(cell.translate(_SIGNS)):
        return -math.inf if infinity[1] == "-" else math.inf
    match = _match(cell)
    readings = _readings(match["digits"]) if match else {}
    if not match or not readings:
        if options.missing is not None and is_gap(cell):
            return math.nan
        raise InputError(_not_a_number(cell, options))
    if decimal is None and len(set(readings.values())) > 1:
        raise InputError(
            f"{cell!r} is ambiguous: its mark may be decimal or separate thousands. Name the "
            f"decimal mark with {options.flag('decimal', 'comma', 'point')}"
        )
    digits = readings.get(decimal) if decimal else next(iter(readings.values()))
    if digits is None:
        raise InputError(
            f"{cell!r} does not fit {decimal!r}, the decimal mark of this file; use one mark "
            f"throughout, or name it with {options.flag('decimal', 'comma', 'point')}"
        )
    power = int(match["exponent"] or 0) + _suffix_power(match, options)
    value = float(f"{match['sign']}{digits}e{power}")
    return value if match["prefix"] or match["unit"] else options.in_si(value)


def _match(cell: str) -> re.Match[str] | None:
    if len(cell) > _LONGEST_NUMBER:
        return None
    if code := _RESISTOR_CODE.fullmatch(cell):  # 4k7 is 4700 ohm; the exponent needs no mark
        cell = f"{code[1]}{code[3]}e-{len(code[3])}{code[2].strip('R')}ohm"
    return _NUMBER.fullmatch(cell if cell.isascii() else cell.translate(_SIGNS))


def _readings(digits: str) -> dict[str, str]:
    """Return `digits` as Python would write them, for each decimal mark that they fit."""
    return {
        mark: re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".")
        for mark in ".,"
        if _notation(mark).fullmatch(digits)
    }


@cache
def _notation(mark: str) -> re.Pattern[str]:
    thousands = f"[{',' if mark == '.' else '.'}{_GAPS}]"
    return re.compile(rf"(?:\d*|[1-9]\d{{0,2}}(?:{thousands}\d{{3}})+)(?:[{mark}]\d*)?")


def _suffix_power(match: re.Match[str], options: ReadOptions) -> int:
    prefix, unit = match["prefix"], "ohm" if match["unit"] == "R" else match["unit"]
    if unit and not re.fullmatch(options.quantity.unit, unit):
        raise InputError(f"{unit} is not a unit of {options.quantity.name}")
    if prefix != "M":
        return PREFIXES.get(prefix, 0)
    if options.capital_m:
        return MEANINGS_OF_M[options.capital_m]
    if unit and re.fullmatch(OHM, unit):
        return PREFIXES["M"]
    raise InputError(
        f"{match[0]!r} is ambiguous: M is mega in SI and milli in SPICE. Say which with "
        f"{options.flag('capital_m', *MEANINGS_OF_M)}"
    )


def _not_a_number(cell: str, options: ReadOptions) -> str:
    shown = repr(cell if len(cell) <= MOST_QUOTED else cell[:MOST_QUOTED] + "...")
    found = f"{shown} is not a number" if cell else "the cell is empty"
    if kind(cell) in (Kind.EMPTY, Kind.MISSING):
        return found + options.if_unmeasured() if is_gap(cell) else found
    if not cell.isascii() and options.encoding is None:
        return (
            f"{found}; if the file shows other characters there, name its encoding, such as "
            f"{options.flag('encoding', 'cp437')}"
        )
    if mark := re.search(r"(?<=\d)[;|\t]", cell) or re.search(r"(?<=\d)[, ]", cell):
        name = delimiter_name(mark[0])
        return f"{found}; if it is several, name the separator: {options.flag('delimiter', name)}"
    return found
