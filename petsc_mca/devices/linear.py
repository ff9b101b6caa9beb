"""Ohmic devices."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar

from petsc_mca.checks import NON_NEGATIVE, Array, Bounds
from petsc_mca.devices.law import ohmic
from petsc_mca.devices.parameters import LazyArray, ParameterLike, parameter, set_parameters, take
from petsc_mca.devices.protocol import Curve, Shape

DEVICE_CONDUCTANCE = Bounds(
    0.0, NON_NEGATIVE.high, "finite and at least 0 (0 for an open cell, 1e3 or so for a short)"
)
DEVICE_RESISTANCE = Bounds(
    1e-300,
    math.inf,
    "above 0 ohm: give a shorted cell a small resistance such as 1e-3, "
    "and an open or unmeasured cell inf",
)


@dataclass(frozen=True, eq=False)
class Linear:
    """Ohmic devices, ``I = conductance * V``.

    Parameters
    ----------
    conductance : (m, n) array
        In siemens; 0 is an open cell. A `numpy.memmap` is read by each rank for its own rows.

    Examples
    --------
    >>> import petsc_mca as mca
    >>> device = mca.Linear.from_resistance([[10e3, 20e3]])  # or mca.Linear([[1e-4, 5e-5]])
    >>> (1e6 * mca.solve(mca.Crossbar(device, 0, 0), 0.2).output_currents).round(2)  # uA
    array([20., 10.])
    """

    conductance: ParameterLike
    shape: Shape | None = field(init=False)
    linear: ClassVar[bool] = True

    def __post_init__(self) -> None:
        set_parameters(self, conductance=DEVICE_CONDUCTANCE)

    @classmethod
    def from_resistance(cls, resistance: ParameterLike) -> Linear:
        """Return the devices of an (m, n) array of resistances in ohms; inf is an open cell."""
        checked = parameter("resistance", resistance, DEVICE_RESISTANCE)
        if isinstance(checked, LazyArray):
            return cls(LazyArray(checked.shape, lambda rows: 1.0 / checked[rows]))
        return cls(1.0 / checked)

    def curve(self, rows: slice) -> Curve:
        """Return the I-V curve of the cells in `rows`."""
        return ohmic(take(self.conductance, rows))

    def sensitivity(self, rows: slice) -> Callable[[Array], Array]:
        """Return the derivative of the current with respect to the conductance."""
        return lambda voltage: voltage
