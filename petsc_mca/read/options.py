"""What a user tells the reader about a file, and how a message asks for more."""

from __future__ import annotations

import math
import shlex
from dataclasses import dataclass
from typing import Any

import numpy as np

from petsc_mca.checks import Array, Bounds, number, whole_number
from petsc_mca.errors import InputError
from petsc_mca.read.quantities import QUANTITIES, Quantity

DELIMITERS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
DECIMALS = {"point": ".", "comma": ","}
MEANINGS_OF_M = {"mega": 6, "milli": -3}
MOST_LISTED, MOST_QUOTED = 20, 40  # in a message: names, and characters of the file's text

_ANY = Bounds(-math.inf, math.inf, "a number")


@dataclass(frozen=True)
class ReadOptions:
    """The checked keywords of `read_array`.

    `flag_prefix` starts the flags that messages name. Where those serve several files, `owner`
    says which one is meant, as in ``--parameter-decimal b=comma``.
    """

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
    column: int | str | None = None
    shape: Any = None
    address_columns: Any = None
    missing: float | None = None
    owner: str | None = None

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
        if self.shape is not None:
            sizes = (int(s) if str(s).isdecimal() else s for s in _pair("shape", self.shape, "x"))
            object.__setattr__(self, "shape", tuple(whole_number("shape", s, 1) for s in sizes))
        if self.address_columns is not None:
            pair = _pair("address_columns", self.address_columns, ",")
            object.__setattr__(self, "address_columns", pair)
        if self.missing is not None:
            bounds = _ANY if self.quantity.name == "value" else self.quantity.bounds
            object.__setattr__(self, "missing", number("missing", self.missing, bounds))

    @property
    def is_list(self) -> bool:
        """Whether the file has one cell per row, among other columns."""
        return self.column is not None or self.address_columns is not None

    def flag(self, keyword: str, *choices: object) -> str:
        """Spell an option for both kinds of user: ``--decimal comma (decimal='comma')``."""
        flags = " or ".join(self._spell(keyword, choice) for choice in choices)
        return f"{flags} (in Python, {keyword}={' or '.join(map(repr, choices))})"

    def flags(self, **given: object) -> str:
        """Spell options that go together, likewise."""
        flags = " ".join(self._spell(keyword, value) for keyword, value in given.items())
        return f"{flags} (in Python, {', '.join(f'{k}={value!r}' for k, value in given.items())})"

    def _spell(self, keyword: str, value: object) -> str:
        if isinstance(value, tuple):
            value = ("x" if keyword == "shape" else ",").join(map(str, value))
        text = str(value) if self.owner is None else f"{self.owner}={value}"
        return f"{self.flag_prefix}{keyword.replace('_', '-')} {shlex.quote(text)}"

    def filled(self, values: Array) -> Array:
        """Return `values` with `missing`, if that is given, in place of the gaps."""
        if self.missing is None:
            return values
        zero_is_gap = self.quantity.name in ("resistance", "value")
        is_gap = np.isnan(values) | (zero_is_gap & (values == 0)) | self.strays(values)
        return np.where(is_gap, self.missing, values)

    @property
    def may_stray(self) -> bool:
        return self.quantity.name in ("resistance", "conductance")

    def strays(self, values: Array) -> Any:
        """Return which readings are below 0, as noise makes those of an open cell."""
        return (values < 0) & self.may_stray

    def if_unmeasured(self) -> str:
        """Advise on a gap, where there is a value that means an open cell."""
        gap = {"resistance": math.inf, "conductance": 0}.get(self.quantity.name)
        if gap is None:
            return ""
        return f"; write {gap} for an open or unmeasured cell, or give {self.flag('missing', gap)}"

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
        listed = ", ".join(map(repr, names[:MOST_LISTED]))
        listed += ", ..." if len(names) > MOST_LISTED else ""
        if given not in names and given is not None:  # Octave's HDF5 paths, such as R/value
            given = next((name for name in names if name == given.replace("/value", "")), given)
        if given in names:
            return str(given)
        if given is not None:
            raise InputError(f"it has no numeric {keyword} {given!r}; it has {listed or 'none'}")
        if len(likely) == 1:
            return likely[0]
        if not likely:
            raise InputError(f"it has no {keyword} that holds an array of numbers")
        can_join = keyword == "sheet" and self.flag_prefix == "--table-"
        raise InputError(
            f"it has several {keyword}s: {listed}. Name one, as FILE:{likely[0]} or with "
            f"{self.flag(keyword, likely[0])}"
            + ("; or make one loop of all with --table-join" if can_join else "")
        )


def delimiter_name(mark: str) -> str:
    """Return what the flag calls a separator."""
    return next(name for name in DELIMITERS if DELIMITERS[name] == mark)


def choose(keyword: str, given: Any, meanings: dict[Any, Any], names: dict[Any, Any]) -> Any:
    """Return the meaning of a keyword's value, or refuse it with the list of `names`."""
    if not isinstance(given, str | None) or given not in meanings:
        raise InputError(f"{keyword} must be one of {', '.join(map(repr, names))}, not {given!r}")
    return meanings[given]


def _pair(keyword: str, given: Any, mark: str) -> tuple[Any, ...]:
    """Return two values, from a sequence or from text with `mark` between them."""
    if isinstance(given, str):
        parts = [part.strip() for part in given.replace(mark.upper(), mark).split(mark)]
    else:
        parts = list(given) if np.iterable(given) else [given]
    if len(parts) != 2:
        raise InputError(f"{keyword} must be a pair, such as 2{mark}3 or (2, 3), not {given!r}")
    return tuple(parts)
