"""The headings above columns of measurements, and which quantity each names."""

from __future__ import annotations

import re
from dataclasses import dataclass
from enum import Enum, auto

from petsc_mca.read.columns.units import spelling
from petsc_mca.read.formats.cells import Kind, kind
from petsc_mca.read.formats.table import Table, filled_width


class Role(Enum):
    VOLTAGE = auto()
    CURRENT = auto()
    OTHER = auto()  # surely neither: a time, a counter, a resistance
    UNKNOWN = auto()


# Patterns are for text in lower case.
SYMBOLS = {Role.VOLTAGE: "V", Role.CURRENT: "A"}
_UNITS = {role: spelling(symbol) for role, symbol in SYMBOLS.items()}
_WORDS = {
    Role.VOLTAGE: "voltages?|volts?|bias|potential|spannung|tension|ewe",
    Role.CURRENT: "currents?|curr|strom|courant|corriente",
}
_LETTERS = {Role.VOLTAGE: "[vu]", Role.CURRENT: "i"}

# What may be joined to a name or a letter, as in DrainV, Vmeas or Ids.
_TERMINAL = r"drain|source|gate|bulk|sub|substrate|anode|cathode|smu[ab]?|ch|top|bottom|te|be"
_MEASURED = r"meas|measured|force|forced|applied|app|out|in|read|dut|abs|mon|sweep"
_BEFORE = rf"{_TERMINAL}|{_MEASURED}|[ab]"
_AFTER = rf"{_TERMINAL}|{_MEASURED}|[dgsb]|[dg]s|on|off|[hl]rs|set|reset"
# No reading, though it may name one: a limit, an error, a logarithm, or a value per length.
_SETTING = re.compile(
    r"complian|limit|range|density|error|std|sigma|noise|\blog|\bln\b|/ ?.?m(?![av])"
)
# The names and units of counters, times, resistances and other quantities.
_OTHER = re.compile(
    r"\b(?:t|r|g|p|c|q|j|n|k|no|nr|num|number|idx|index|item|count(?:er)?|points?|step|cycle|loop"
    r"|repeat|sample|row|unnamed|status|date|zeit|delay|elapsed|[mun]?s|sec|seconds?|[kmg]?ohms?"
    r"|[kmg]?\N{GREEK SMALL LETTER OMEGA}|[mun]?w|hz|res|r(?:on|off))\b"
    r"|time|resist|widerstand|conduct|temp|power|charge|capac|freq|^#$"
)
# The units of a cell's resistance or conductance, but for "s" and "ms", which may be times.
_OF_CELLS = spelling("ohm") + "|[un\N{GREEK SMALL LETTER MU}]s|.?siemens"
_TOLD = 64  # columns of a row, by which it is known for names


@dataclass(frozen=True)
class Heading:
    """A column's name. A voltage shares its `stem` with its current: "drain" in DrainV."""

    role: Role
    stem: str = ""

    @property
    def is_terminal(self) -> bool:
        """Whether it names one of several terminals of an instrument or a transistor."""
        return bool(re.fullmatch(rf"(?:{_TERMINAL}|[dgs]|[dg]s)\d*", self.stem))


def understand(name: str, role: Role | None = None) -> Heading:
    """Read a heading. With a `role`, the user has said what the column is."""
    # Indices, as in "Smu1.V[1][1]", are dropped, and "v1" is judged as "v 1".
    text = re.sub(r"(?:\[\d+\])+", "", name).casefold().replace("_", " ").strip()
    unnumbered = re.sub(r"\b(smu|ch) ?\d+\b", r"\1", text)  # or "SMU1 V" would be 1 V
    role = role or _role(re.sub(r"(?<=[^\W\d])(?=\d)", " ", unnumbered))
    if role not in _UNITS:
        return Heading(role)
    own = f"{_WORDS[role]}|{_LETTERS[role]}"
    # The stem is what remains without the unit and without the word or letter of the role.
    # The u of Smu1 is no such letter.
    stem = re.sub(rf"[(\[/ ] ?{_UNITS[role]}", " ", text)
    stem = re.sub(rf"\b(?:{own})|(?<!sm)(?:{own})(?![^\W\d])", "", stem, count=1)
    return Heading(role, re.sub(r"\W", "", stem))


def _role(words: str) -> Role:
    if _SETTING.search(words):
        return Role.OTHER
    name = re.split(r"[(\[/@]| at ", words)[0]
    named = [role for role in _UNITS if _names(name, role)]
    measured = [
        role
        for role, unit in _UNITS.items()
        if re.search(rf"(?:^|[(\[/] ?|(?<!\d) ){unit} ?(?:[)\]]|$)", words)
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
    unit = rf"(?:{_UNITS[role]})?"
    symbol = rf"(?<![\w.] \d )(?<!\d)\b(?:{_BEFORE})?{_LETTERS[role]}(?:{_AFTER})?{unit}\b"
    word = rf"(?:\b|{_BEFORE})(?:{_WORDS[role]})(?:{_AFTER})?{unit}\b"
    # Before another word these are English, and no symbols such as Is or Ion.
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
    length = len(table.cells(first))  # with any empty columns, whose names are then no surplus
    rows = [_fitted(c[: width if len(c) == length else None], width) for c in above[:-4:-1]]
    units = next((k for k, row in enumerate(rows[:-1]) if _are_units(row, rows[k + 1])), None)
    if units is None:
        # The row right above the data needs to name one of them, and a higher row both.
        telling = (k for k, row in enumerate(rows) if _tells(row) > (k > 0))
        used = [next(telling, 0)] if rows else []
        names = rows[used[0]] if rows else []
    else:
        used = [units, units + 1]
        bare = (unit.strip("()[] ") for unit in rows[units])
        pairs = zip(rows[units + 1], bare, strict=True)
        names = [f"{name} ({unit})".strip() if unit else name for name, unit in pairs]
    # A row that has lost words in the fitting may have had a unit in them.
    taken = [above[-1 - k] for k in used if _letters(rows[k]) == _letters(above[-1 - k])]
    titles = [", ".join(cells) for cells in above if cells not in taken]
    comments = table.comments[: -1 if commented and commented in taken else None]
    return names, titles + comments


def _letters(cells: list[str]) -> str:
    return "".join(cells).replace(" ", "")


def _fitted(cells: list[str], width: int) -> list[str]:
    """Return a row as `width` headings, or nothing if it cannot be that."""
    cells = cells[: filled_width(cells)]
    if width == 1 and len(cells) > 1 and kind(cells[0]) is Kind.LABEL:
        return [" ".join(cells)]
    if len(cells) < width:  # blanks between the names, and tabs between the numbers
        parts = " ".join(cells).split()
        if len(parts) >= width and names_both(split := _fitted(parts, width)):
            return split
    if len(cells) > width:  # blanks between the columns may also stand before a unit
        joined = re.sub(
            r"(?i)\0(?=[(\[/]|in\0|[^(\[]*[)\]])|(?<=[\0 ]/)\0|(?<=[\0 ]in)\0",
            " ",
            "\0".join(cells),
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
    return len({understand(cell).role for cell in row[:_TOLD]} & _UNITS.keys())


def _are_units(row: list[str], names: list[str]) -> bool:
    if not row or not names:
        return False
    bare = [cell.strip("()[] ").casefold() for cell in row]
    if "b" in bare:  # the columns are A, B, C and so on
        return False
    if any(re.fullmatch(_UNITS[Role.CURRENT], c) or re.fullmatch(_OF_CELLS, c) for c in bare):
        return True
    volts = [bool(re.fullmatch(_UNITS[Role.VOLTAGE], cell)) for cell in bare]
    pairs = zip(volts, names, strict=True)
    is_below = any(is_volts and understand(name).role is Role.VOLTAGE for is_volts, name in pairs)
    return is_below and not any(_names(cell, Role.CURRENT) for cell in bare)
