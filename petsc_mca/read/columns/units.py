"""Units in headings. A column's own is applied. One in a title, or unclear, is asked about."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

from petsc_mca.errors import InputError
from petsc_mca.read.options import MOST_QUOTED, ReadOptions
from petsc_mca.read.quantities import ANY_UNIT, PREFIX

_WORDS = {"femto": "f", "pico": "p", "nano": "n", "micro": "u", "milli": "m", "kilo": "k"}
_WORDS |= {"mega": "M", "meg": "M", "giga": "G", "kil": "k"}
_SPELLINGS = {"V": "volts?|v", "A": "amperes?|amps?|a", "ohm": "ohms?|ω", "S": "siemens|mhos?|s"}
_NAMES = {"V": "voltages?|inputs?|[uv]", "A": "currents?|i", "ohm": "resistances?|r"}
_NAMES |= {"S": "conductances?|g"}
_USUAL = {"V": "mV", "A": "uA", "ohm": "kohm", "S": "uS"}
_INVERSES = {"ohm": "S", "S": "ohm"}
_OPENING = r"[(\[/] ?"  # of a unit: (kOhm), [kOhm] or /kOhm
# A power of ten: 10^3, 10**3, 10-3 or 1e3.
_POWER = r"(?:10 ?(?:\^|\*\*|(?=[-\N{MINUS SIGN}]))[-\N{MINUS SIGN}+]?\d+|1e[-+]?\d+)"


class Unit(NamedTuple):
    """`name` is as `ReadOptions` take it. If `doubtful`, a prefix or a factor cannot be read."""

    name: str | None = None
    doubtful: bool = False


def spelling(symbol: str) -> str:
    """Return the pattern of a unit with any prefix, in lower case."""
    # A blank may follow a prefix unless that could be a name, as in "U V".
    gap = "[- ]?" if symbol == "ohm" else r"(?:-|(?<=[a-z]{3}) |(?<=[(\[].) )?"
    letters = "[fpnuμmkgt]" if symbol == "ohm" else "[fpnuμmk]"
    prefix = f"{'|'.join(_WORDS)}|{letters}"
    return rf"(?:(?P<prefix>{prefix}){gap})?(?P<unit>{_SPELLINGS[symbol]})(?![^\W_])"


@cache
def _pattern(symbol: str) -> re.Pattern[str]:
    """It follows no letter but a name, as in CurrentuA, and no number, as in "at 100 mV"."""
    start = r"(?<![^\W_])|(?<=current)|(?<=voltage)|(?<=\b[iv])|(?<=tance)|(?<=[a-z]\d)"
    return re.compile(rf"(?:{start})(?<![\W\d]\d )(?<!^\d ){spelling(symbol)}", re.IGNORECASE)


def _mentions(text: str, symbol: str) -> Iterator[tuple[re.Match[str], Unit]]:
    for match in _pattern(symbol).finditer(text):
        written, unit = match["prefix"] or "", match["unit"]
        prefix = _WORDS.get(written.lower()) or written.casefold().replace("μ", "u")
        doubtful = unit == "s"  # seconds
        if symbol == "ohm" and prefix == "m" and len(written) == 1:
            # In capitals or in small letters throughout, it may be either. No cell has MV or MA.
            prefix, doubtful = written, unit != "Ohm" and unit != "Ohms" and unit.isascii()
        if written or not doubtful:
            yield match, Unit({"g": "G", "t": "T"}.get(prefix, prefix) + symbol, doubtful)


def unit_in(heading: str, symbol: str) -> Unit:
    """Return what a column's own name says of the unit with this `symbol`."""
    found = [unit for _, unit in _mentions(heading, symbol)]
    multiples = {unit.name for unit in found} - {symbol}
    doubtful = len(multiples) > 1 or any(unit.doubtful for unit in found)
    doubtful |= bool(_unclear(symbol, bool(multiples)).search(heading))
    if multiples:
        return Unit(min(map(str, multiples)), doubtful)
    is_name = heading.strip().lower() == "v"  # as likely as the unit
    return Unit(symbol if found and not is_name else None, doubtful)


@cache
def _unclear(symbol: str, has_prefix: bool) -> re.Pattern[str]:
    unit = f"(?:{_SPELLINGS[symbol].replace('|s', '|(?-i:S)', 1)})"
    garbled, end = r"[^\x00->@-\x7f]", r" ?(?:[)\]]|$)"  # in the wrong encoding, or turned into ?
    kinds = [
        r"\ba\.u|\barb",
        rf"(?:[ (\[]x|(?<!\d)[×*/]) ?(?:{_POWER}|10+\b(?! ?\w))|[(\[] ?{_POWER}{end}",  # a factor
        rf"(?:{_POWER}|{_OPENING}10+) ?\w?{unit}\b",  # likewise, with the unit
    ]
    if not has_prefix:
        kinds += [
            rf"{_OPENING}[^\s\d()\[\]]{{1,3}}{unit}{end}|(?!μ){garbled}{unit}\b",  # none of ours
            rf"{_OPENING}(?:[kμ]|[kμm]{garbled}+){end}",  # without its unit
        ]
    return re.compile("|".join(kinds), re.IGNORECASE)


def units_of(
    headings: list[str],
    titles: list[str],
    options: ReadOptions,
    ask: Callable[[str, str], str] | None = None,
) -> dict[str, str | None]:
    """Return the unit of the bare numbers below each heading, if the user or the file states it.

    `ask` spells the flag for a choice of two.
    """
    symbol = options.quantity.symbol
    if options.unit is not None or not symbol:
        return dict.fromkeys(headings, options.unit)
    if options.quantity.name == "value":
        return {heading: _any_multiple(heading) for heading in headings}
    flag = ask or (lambda *choices: options.flag("unit", *dict.fromkeys(choices)))
    # A title such as "R (kOhm)" is the heading of all columns.
    alone = re.compile(rf"(?i)\W*(?:{_NAMES[symbol]})[\W_]*(?:in )?{spelling(symbol)}\W*")
    common, other = next(filter(alone.fullmatch, titles), ""), _INVERSES.get(symbol, symbol)
    units = {}
    for heading in dict.fromkeys(headings):
        text = heading if unit_in(heading, symbol) != Unit() else f"{heading} {common}".strip()
        units[heading], doubtful = unit_in(text, symbol)
        if not units[heading] and re.search(rf"(?i){_OPENING}{spelling(other)}", text):
            doubtful |= unit_in(text, other).name is not None and not unit_in(text, other).doubtful
        if doubtful:
            likely = _USUAL[symbol] if units[heading] in (None, symbol) else str(units[heading])
            raise InputError(
                f"{text[:MOST_QUOTED]!r} is no clear unit of {options.quantity.name}. Name the "
                f"unit, such as {flag(likely, symbol)}"
            )
    # To a column without a unit, the others' are titles.
    others = [f"({unit})" for unit in set(units.values()) - {None}]
    if None in units.values() and (mentioned := _multiple_in([*others, *titles], symbol)):
        raise InputError(
            f"its heading mentions {mentioned[0]}. Say in which unit its numbers are, with "
            + flag(mentioned[1], symbol)
        )
    return units


def _any_multiple(heading: str) -> str | None:
    """Many a word is some unit, so without a quantity it must be set apart and spelt exactly."""
    match = re.search(rf"(?:{_OPENING}|_| in )((?:{PREFIX})(?:{ANY_UNIT}))\W*$", heading)
    units = (unit_in(match[1], symbol) for symbol in _SPELLINGS) if match else ()
    return next((unit.name for unit in units if unit.name and not unit.doubtful), None)


def _multiple_in(titles: Sequence[str], symbol: str) -> tuple[str, str] | None:
    """Return the first that running text names, as it is written and as a flag takes it."""
    for title in titles:
        for match, unit in _mentions(title.replace(", ", " "), symbol):
            # In other letter cases these are words, such as "ms", "pa" and "NA".
            is_word = len(match["unit"]) == 1 and not re.fullmatch(
                f"(?!NA)(?:{PREFIX})[- ]?(?:{ANY_UNIT})", match[0]
            )
            is_attached = title[: match.start()][-1:].isalnum()
            if unit.name != symbol and not is_word and not is_attached:
                return match[0], str(unit.name)
    return None
