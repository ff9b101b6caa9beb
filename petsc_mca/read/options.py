"""What a user tells the reader about a file, and how a message asks for more."""

from __future__ import annotations

import shlex
from dataclasses import dataclass
from typing import Any

from petsc_mca.checks import whole_number
from petsc_mca.errors import InputError
from petsc_mca.read.quantities import QUANTITIES, Quantity

DELIMITERS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
DECIMALS = {"point": ".", "comma": ","}
MEANINGS_OF_M = {"mega": 6, "milli": -3}


@dataclass(frozen=True)
class ReadOptions:
    """The checked keywords of `read_array`. `flag_prefix` starts the flags that messages name."""

    quantity: Quantity = QUANTITIES[None]
    flag_prefix: str = "--"
    variable: str | None = None
    sheet: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_rows: int | None = None
    index_columns: int | None = None
    encoding: str | None = None
    unit: str | None = None
    capital_m: str | None = None

    def __post_init__(self) -> None:
        for keyword, names in (("delimiter", DELIMITERS), ("decimal", DECIMALS)):
            given = getattr(self, keyword)
            spellings = {**names, **{mark: mark for mark in names.values()}}
            if given is not None:
                mark = choose(keyword, "\t" if given == r"\t" else given, spellings, names)
                object.__setattr__(self, keyword, mark)
        if self.capital_m is not None:
            choose("capital_m", self.capital_m, MEANINGS_OF_M, MEANINGS_OF_M)
        for keyword in ("header_rows", "index_columns"):
            if getattr(self, keyword) is not None:
                whole_number(keyword, getattr(self, keyword), 0)
        if self.encoding is not None:
            try:
                "0".encode(self.encoding)
            except (LookupError, UnicodeError):
                raise InputError(f"{self.encoding!r} is not a known text encoding") from None
        if self.unit is not None:
            self.quantity.power_of(self.unit)

    def flag(self, keyword: str, *choices: object) -> str:
        """Spell an option for both kinds of user: ``--decimal comma (decimal='comma')``."""
        flag = self.flag_prefix + keyword.replace("_", "-")
        flags = " or ".join(f"{flag} {shlex.quote(str(choice))}" for choice in choices)
        return f"{flags} (in Python, {keyword}={' or '.join(map(repr, choices))})"

    def in_si(self, bare: Any) -> Any:
        """Return numbers that were written without a unit, in ohms, siemens or volts."""
        power = 0 if self.unit is None else self.quantity.power_of(self.unit)
        if power == 0:
            return bare
        # Negative powers of ten are not exact in binary, so divide by the positive one.
        return bare * 10.0**power if power > 0 else bare / 10.0**-power

    def pick(self, keyword: str, names: list[str], likely: list[str]) -> str:
        """Return the variable or sheet that was named, or else the only likely one."""
        given = self.variable if self.variable is not None else self.sheet
        listed = ", ".join(map(repr, names[:20])) + (", ..." if len(names) > 20 else "")
        if given in names:
            return str(given)
        if given is not None:
            raise InputError(f"it has no numeric {keyword} {given!r}; it has {listed or 'none'}")
        if len(likely) == 1:
            return likely[0]
        if not likely:
            raise InputError(f"it has no {keyword} that holds an array of numbers")
        raise InputError(
            f"it has several {keyword}s: {listed}. Name one, as FILE:{likely[0]} or with "
            f"{self.flag(keyword, likely[0])}"
        )


def choose(keyword: str, given: Any, meanings: dict[Any, Any], names: dict[Any, Any]) -> Any:
    """Return the meaning of a keyword's value, or refuse it with the list of `names`."""
    if not isinstance(given, str | None) or given not in meanings:
        raise InputError(f"{keyword} must be one of {', '.join(map(repr, names))}, not {given!r}")
    return meanings[given]
