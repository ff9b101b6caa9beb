"""What the numbers in a file stand for: their legal values, their units and their usual size."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from petsc_mca.checks import FINITE, NON_NEGATIVE, RESISTANCE, ROUNDING, Array, Bounds, first_true
from petsc_mca.devices.linear import DEVICE_CONDUCTANCE, DEVICE_RESISTANCE
from petsc_mca.errors import InputError

# Powers of ten, as SI and SPICE spell them. They disagree about M, so the reader treats it apart.
PREFIXES = {
    **{"f": -15, "p": -12, "n": -9, "N": -9, "m": -3, "M": 6, "T": 12},
    **dict.fromkeys(("u", "U", "\N{MICRO SIGN}", "\N{GREEK SMALL LETTER MU}"), -6),
    **dict.fromkeys(("k", "K"), 3),
    **dict.fromkeys(("meg", "Meg", "MEG"), 6),
    **dict.fromkeys(("g", "G"), 9),
}
PREFIX = "|".join(sorted(PREFIXES, key=len, reverse=True))
OHM = "(?i:ohms?)|\N{OHM SIGN}|\N{GREEK CAPITAL LETTER OMEGA}"
_SIEMENS = "S|(?i:siemens|mhos?)"
_VOLT = "[Vv]|(?i:volts?)"
_AMPERE = "A|(?i:amps?|amperes?)"
ANY_UNIT = f"{OHM}|{_SIEMENS}|{_VOLT}|{_AMPERE}"
_USUAL = {"resistance": (10.0, 1e13), "conductance": (1e-13, 0.05)}  # of memory cells
MOST_SIEMENS = 10.0  # bare numbers beyond it are more likely in another unit than from a cell
AS_INFINITE = 1e300  # larger values are left out of a typical size, which could overflow


@dataclass(frozen=True)
class Quantity:
    """A kind of value. `unit` is a pattern of its unit's spellings, and `symbol` one of them."""

    name: str
    bounds: Bounds
    unit: str
    symbol: str

    def check(self, values: Array, place: Callable[[int, int], str]) -> None:
        """Refuse the first illegal one of (m, n) values, where `place(row, column)` says it is."""
        if cell := self.first_illegal(values):
            self.bounds.check(f"{place(*cell)}: the {self.name}", values[cell])

    def first_illegal(self, values: Array) -> tuple[int, ...] | None:
        low, high = self.bounds.low - self.bounds.slack, self.bounds.high  # the model rounds it
        if not values.size or (low <= values.min() and values.max() <= high):
            return None
        return first_true(~((low <= values) & (values <= high)))

    def power_of(self, unit: str) -> int:
        """Return the power of ten of a unit such as kohm."""
        match = re.fullmatch(f"({PREFIX})?(?:{self.unit})", str(unit))
        if not match:
            raise InputError(f"{unit!r} is not a unit of {self.name}")
        return PREFIXES.get(match[1], 0)

    def is_plausible(self, values: Array) -> bool:
        """Tell whether a column could be that of the cells."""
        finite = values[np.isfinite(values)]
        low, high = _USUAL.get(self.name, (-np.inf, np.inf))
        return bool(finite.size and np.ptp(finite) > 0 and low <= np.median(finite) <= high)

    def mix_up(self, values: Array) -> str | None:
        """Say so if (m, n) resistances look like conductances, or the reverse."""
        # At most 32 x 64 of them, evenly spread.
        sample = np.array(values[:: 1 + len(values) // 32, :: 1 + values.shape[1] // 64])
        sample = sample[(sample > 0) & (sample < AS_INFINITE)]
        median = float(np.median(sample)) if sample.size else 1.0
        if self.name == "resistance" and median < 1 / MOST_SIEMENS:
            return f"resistances of about {median:.3g} ohm look like conductances"
        if self.name == "conductance" and median > MOST_SIEMENS:
            return f"conductances of about {median:.3g} S look like resistances"
        return None


QUANTITIES = {
    "resistance": Quantity("resistance", DEVICE_RESISTANCE, OHM, "ohm"),
    "conductance": Quantity("conductance", DEVICE_CONDUCTANCE, _SIEMENS, "S"),
    "terminal": Quantity("terminal resistance", RESISTANCE, OHM, "ohm"),
    # A state has no unit, and this pattern matches nothing.
    "state": Quantity("state", replace(NON_NEGATIVE, slack=ROUNDING), "(?!)", ""),
    "voltage": Quantity("voltage", FINITE, _VOLT, "V"),
    None: Quantity("value", FINITE, ANY_UNIT, "ohm"),
}
CURRENT = Quantity("current", FINITE, _AMPERE, "A")
WIRE = Quantity("wire resistance", RESISTANCE, OHM, "ohm")
