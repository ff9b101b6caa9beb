"""The headings above columns of measurements, and what each says: its quantity and its unit."""

from __future__ import annotations

import re
from dataclasses import dataclass
from enum import Enum, auto

from petsc_mca.read.cells import Kind, kind
from petsc_mca.read.table import Table, filled_width


class Role(Enum):
    VOLTAGE = auto()
    CURRENT = auto()
    OTHER = auto()  # surely neither: a time, a counter, a resistance
    UNKNOWN = auto()


# Patterns are for text in lower case. No sweep is in megavolts, so MV is mV as well.
_MULTIPLES = {
    **{"": "", "f": "f", "p": "p", "n": "n", "u": "u", "\N{GREEK SMALL LETTER MU}": "u", "m": "m"},
    **{"femto": "f", "pico": "p", "nano": "n", "micro": "u", "milli": "m", "k": "k", "kilo": "k"},
}
_MULTIPLE = f"(?P<multiple>{'|'.join(sorted(_MULTIPLES, key=len, reverse=True))})"
_UNITS = {Role.VOLTAGE: "(?:volts?|v)", Role.CURRENT: "(?:amperes?|amps?|a)"}
_WORDS = {
    Role.VOLTAGE: "voltages?|volts?|bias|potential|spannung|tension|ewe",
    Role.CURRENT: "currents?|curr|strom|courant|corriente",
}
_LETTERS = {Role.VOLTAGE: "[vu]", Role.CURRENT: "i"}
_SYMBOLS = {Role.VOLTAGE: "V", Role.CURRENT: "A"}

_TERMINAL = r"drain|source|gate|bulk|sub|substrate|anode|cathode|smu[ab]?|ch|top|bottom|te|be"
_MEASURED = r"meas|measured|force|forced|applied|app|out|in|read|dut|abs|mon|sweep"
_BEFORE = rf"{_TERMINAL}|{_MEASURED}|[ab]"
_AFTER = rf"{_TERMINAL}|{_MEASURED}|[dgsb]|[dg]s|on|off|[hl]rs|set|reset"
_SETTING = re.compile(
    r"complian|limit|range|density|error|std|sigma|noise|\blog|\bln\b|/ ?.?m(?![av])"
)
_OTHER = re.compile(
    r"\b(?:t|r|g|p|c|q|j|n|k|no|nr|num|number|idx|index|item|count(?:er)?|points?|step|cycle|loop"
    r"|repeat|sample|row|unnamed|status|date|zeit|delay|elapsed|[mun]?s|sec|seconds?|[kmg]?ohms?"
    r"|[kmg]?\N{GREEK SMALL LETTER OMEGA}|[mun]?w|hz|res|r(?:on|off))\b"
    r"|time|resist|widerstand|conduct|temp|power|charge|capac|freq|^#$"
)
_FACTOR = re.compile(r"10 ?(?:\^|\*\*|[-\N{MINUS SIGN}]\d)|\de[-+]?\d|[x×*/] ?1\d|\ba\.u|\barb")
# A prefix that is none of ours, such as a micro sign in the wrong encoding or turned into "?".
_ODD_UNIT = re.compile(r"[(\[/] ?[^\s\d()\[\]]{1,3}[av] ?(?:[)\]]|$)|[^\x00->@-\x7f\u03bc][av]\b")


@dataclass(frozen=True)
class Heading:
    """What a column's name says.

    `unit` is as `ReadOptions` take it, or None if it names none. It is `doubtful` if the name
    seems to give a unit or a factor that we cannot read. `stem` is the rest of the name, which a
    voltage shares with its current: "drain" in DrainV.
    """

    role: Role
    unit: str | None = None
    doubtful: bool = False
    stem: str = ""

    @property
    def is_terminal(self) -> bool:
        """Whether it names one of several terminals of an instrument or a transistor."""
        return bool(re.fullmatch(rf"(?:{_TERMINAL}|[dgs]|[dg]s)\d*", self.stem))


def understand(name: str, role: Role | None = None) -> Heading:
    """Read a heading. With a `role`, the user has said what the column is."""
    text = re.sub(r"(?:\[\d+\])+", "", name).casefold().replace("_", " ").strip()
    text = re.sub(rf"(?<=[(\[]){_MULTIPLE} (?=[av])", r"\1", text)  # (m V)
    words = re.sub(r"(?<=[^\W\d])(?=\d)", " ", text)
    role = role or _role(words)
    if role not in _UNITS:
        return Heading(role)
    own = f"{_WORDS[role]}|{_LETTERS[role]}"
    unit = rf"{_MULTIPLE}-?{_UNITS[role]}\b"
    # A bare "u" before the unit is a prefix, and not the name of a voltage.
    units = list(
        re.finditer(rf"(?:(?<![^\W\d])|(?<=current)|(?<=voltage)|(?<=\b[iv])){unit}", text)
    )
    multiples = {_MULTIPLES[match["multiple"]] for match in units}
    # A lone V is as likely the name as the unit.
    stated = bool(units) and (role is Role.CURRENT or text != "v")
    after_number = re.search(rf"(?<![\w.])\d[\d.]* ?{unit}", text)
    doubtful = len(multiples - {""}) > 1 or bool(after_number or _FACTOR.search(text))
    doubtful |= not multiples - {""} and bool(_ODD_UNIT.search(text))
    stem = re.sub(rf"[(\[/ ] ?{unit}", " ", text)
    stem = re.sub(r"[\W]", "", re.sub(rf"\b(?:{own})|(?:{own})(?![^\W\d])", "", stem, count=1))
    return Heading(role, max(multiples) + _SYMBOLS[role] if stated else None, doubtful, stem)


def _role(words: str) -> Role:
    if _SETTING.search(words):
        return Role.OTHER
    name = re.split(r"[(\[/@]| at ", words)[0]
    named = [role for role in _UNITS if _names(name, role)]
    measured = [
        role
        for role, unit in _UNITS.items()
        if re.search(rf"(?:^|[(\[/] ?|(?<!\d) ){_MULTIPLE}{unit} ?(?:[)\]]|$)", words)
    ]
    if len(named) == 2 and len(measured) == 1:  # "I-V curve (A)"
        return measured[0]
    # "High resistance state" heads the currents of that state.
    if _OTHER.search(name if named else words) and "state" not in words and not (measured or named):
        return Role.OTHER
    found = named or measured
    if len(found) == 1 and named and re.search(r"time|resist|ohm|\(m?s\)|\[m?s\]", words):
        return found[0] if measured == named else Role.OTHER
    return found[0] if len(found) == 1 else Role.UNKNOWN


def _names(name: str, role: Role) -> bool:
    """Tell whether a name, without its unit, says voltage or current."""
    unit = rf"(?:{_MULTIPLE}{_UNITS[role]})?"
    symbol = rf"(?<![\w.] \d )(?<!\d)\b(?:{_BEFORE})?{_LETTERS[role]}(?:{_AFTER})?{unit}\b"
    word = rf"(?:\b|{_BEFORE})(?:{_WORDS[role]})(?:{_AFTER})?{unit}\b"
    plain = re.sub(r"\b(?:in|is|ion|us|bi)\b(?= .)", "", name)
    return bool(re.search(word, plain) or re.search(symbol, plain))


def find_headings(table: Table, first: int, width: int) -> tuple[list[str], list[str]]:
    """Return the names of `width` columns whose data start in row `first`, and the other text.

    The names are those of the nearest row that tells a voltage or a current, or else of the row
    right above the data. A row of units below them is added to them, in brackets.
    """
    above = [table.cells(row) for row in range(first)]
    if commented := table.commented_header(first):
        above.insert(0 if len(above) == 1 else len(above), commented)
    rows = [_fitted(cells, width) for cells in above[-3:]][::-1]
    units = next((k for k, row in enumerate(rows[:-1]) if _are_units(row, rows[k + 1])), None)
    if units is None:
        telling = (k for k, row in enumerate(rows) if _tells(row) > (k > 0))
        used = [next(telling, 0)] if rows else []
        names = rows[used[0]] if rows else []
    else:
        used = [units, units + 1]
        bare = (unit.strip("()[] ") for unit in rows[units])
        pairs = zip(rows[units + 1], bare, strict=True)
        names = [f"{name} ({unit})".strip() if unit else name for name, unit in pairs]
    taken = [above[-1 - k] for k in used if rows[k]]
    titles = [", ".join(cells) for cells in above if cells not in taken]
    comments = table.comments[: -1 if commented and commented in taken else None]
    return names, titles + comments


def _fitted(cells: list[str], width: int) -> list[str]:
    """Return a row as `width` headings, or nothing if it cannot be that."""
    cells = cells[: filled_width(cells)]
    if len(cells) > width:  # blanks between the columns may also stand before a unit
        joined = re.sub(
            r"(?i)\0(?=[(\[/]|in\0)|(?<=[\0 ]/)\0|(?<=[\0 ]in)\0", " ", "\0".join(cells)
        )
        cells = joined.split("\0")
    if len(cells) > width and len(cells) % width == 0 and all(cells):
        words = len(cells) // width  # as in "Drain voltage   Drain current"
        paired = [" ".join(cells[k : k + words]) for k in range(0, len(cells), words)]
        is_clear = all(understand(name).role is not Role.UNKNOWN for name in paired)
        cells = paired if is_clear and names_both(paired) else cells
    if len(cells) == width - 1 and all(cells) and _tells(cells) > 1:
        return []  # a name is missing, and nothing says at which end
    worded = any(kind(cell) is Kind.LABEL for cell in cells)
    if not worded or len(cells) < min(width, 2) or _tells(cells[width:]):
        return []
    return (cells + [""] * width)[:width]


def names_both(row: list[str]) -> bool:
    """Tell whether a row names a voltage and a current."""
    return _tells(row) == 2


def _tells(row: list[str]) -> int:
    """Return how many of voltage and current a row names."""
    return len({understand(cell).role for cell in row} & _UNITS.keys())


def _are_units(row: list[str], names: list[str]) -> bool:
    if not row or not names:
        return False
    bare = [cell.strip("()[] ").casefold() for cell in row]
    if any(re.fullmatch(rf"{_MULTIPLE}{_UNITS[Role.CURRENT]}|.?ohms?|.?\u03c9", c) for c in bare):
        return True
    volts = [bool(re.fullmatch(_MULTIPLE + _UNITS[Role.VOLTAGE], cell)) for cell in bare]
    named = [understand(name).role is Role.VOLTAGE for name in names]
    return any(map(min, volts, named)) and not any(_names(cell, Role.CURRENT) for cell in bare)
