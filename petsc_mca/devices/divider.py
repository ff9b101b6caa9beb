"""How a voltage divides between two passive elements in series, solved cell by cell."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.devices import _kernels
from petsc_mca.devices.law import Kind, Law, conductance_of, filled, ohmic
from petsc_mca.devices.protocol import Curve

SHORT = 1e-100
"""The ohms that stand for 0, to rounding."""


class Division(NamedTuple):
    """The operating point of two elements in series."""

    current: Array
    slope: Array
    first_voltage: Array
    share: Array
    """The first element's part of a small extra voltage. It is also the part of a small extra
    current in that element which reaches the terminals."""


def resistor(resistance: Any) -> Law:
    """Return the curve of resistors from 0 to inf ohms, for use in a divider."""
    return ohmic(1.0 / np.maximum(resistance, SHORT))


def in_series(first: Curve, second: Curve, linear: bool = False) -> Curve:
    """Return the curve of two elements in series, which are ohmic if `linear`."""
    one, other = conductance_of(first), conductance_of(second)
    if one is not None and other is not None:
        return ohmic(one * _share(one, other))
    if isinstance(first, Law) and isinstance(second, Law):
        return Law(Kind.SERIES, (), (first, second))
    return lambda voltage: divide(first, second, voltage, linear)[:2]


def divide(first: Curve, second: Curve, voltage: Array, linear: bool = False) -> Division:
    """Return the operating point of any two elements whose currents have their voltages' signs."""
    if linear:
        (current, slope), (_, other_slope) = first(voltage), second(voltage)
        share = filled(_share(slope, other_slope), voltage.shape)
        return Division(current * share, slope * share, voltage * share, share)

    def for_kernel(curve: Curve) -> Curve:
        def evaluate(part: Array) -> tuple[Array, Array]:
            current, slope = curve(part)
            return filled(current, part.shape), filled(slope, part.shape)

        return evaluate

    whole = filled(voltage, np.shape(voltage))
    with np.errstate(all="ignore"):  # a trial may overflow
        return Division(*_kernels.divide(for_kernel(first), for_kernel(second), whole))


def _share(conductance: Any, other: Any) -> Any:
    """Return the first of two conductances' part of the voltage across both."""
    return other / np.where(np.greater(other, 0), conductance + other, 1.0)
