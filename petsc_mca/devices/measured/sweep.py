"""The points of one measurement."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from petsc_mca.checks import FINITE, Array, real_array
from petsc_mca.errors import InputError


@dataclass(frozen=True, eq=False)
class Sweep:
    """(k,) volts in the order of their measurement, and (k,) or (s, k) amperes.

    `name` is that of its file, and `notes` say how that was read.
    """

    voltages: Array
    currents: Array
    name: str = ""
    notes: tuple[str, ...] = ()

    def __iter__(self) -> Iterator[Array]:
        return iter((self.voltages, self.currents))


def checked_sweeps(given: Any) -> list[Sweep]:
    """Return a user's sweep or list of them, each of which may be a pair of arrays."""
    items = list(given) if np.iterable(given) and not isinstance(given, Sweep | str) else [given]
    if not items:
        raise InputError("sweeps is empty")
    if len(items) == 2 and np.iterable(items[0]) and all(map(np.isscalar, items[0])):
        items = [items]  # a single pair
    return [_checked(item, f"sweeps[{number}]") for number, item in enumerate(items)]


def _checked(item: Any, name: str) -> Sweep:
    try:
        volts, amperes = [item] if isinstance(item, str) else item
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be what read_sweep returns, or a pair of voltages and currents"
        ) from None
    name = getattr(item, "name", "") or name
    voltages, currents = real_array(name, volts), real_array(name, amperes)
    fits = currents.ndim <= 2 and currents.shape[-1:] == voltages.shape and currents.size
    if voltages.ndim != 1 or not fits:
        raise InputError(
            f"{name}: its voltages have shape {voltages.shape} and its currents {currents.shape}; "
            "they must be (k,), and (k,) or (s, k)"
        )
    FINITE.check(f"{name}: voltages", voltages)
    FINITE.check(f"{name}: currents", currents)
    if not voltages.any():
        raise InputError(f"{name}: it needs a voltage other than 0")
    return Sweep(voltages, currents, name, getattr(item, "notes", ()))
