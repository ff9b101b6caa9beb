"""Cells of two elements: a device with a selector, a resistor or an access transistor."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from petsc_mca.checks import RESISTANCE, Array
from petsc_mca.devices.access.transistor import Transistor
from petsc_mca.devices.divider import divide, in_series, resistor
from petsc_mca.devices.formula.compiling import curve_of, rate_of, sensitivity_of
from petsc_mca.devices.law import Kind, Law, Rate
from petsc_mca.devices.parameters import LazyArray, ParameterLike, parameter, take
from petsc_mca.devices.protocol import Curve, Device, Shape
from petsc_mca.devices.wrappers import (
    check_model,
    has_transistor,
    is_model,
    line_mask,
    mask,
    set_wrapped,
    with_attributes,
)
from petsc_mca.errors import InputError


@dataclass(frozen=True, eq=False)
class Series:
    """`device` in series with `other`; the node between them is solved in each cell.

    Parameters
    ----------
    device
        Any model. `sensitivity` refers to its conductance or state.
    other
        A model such as `SinhSelector`, a `Transistor`, or a resistance in ohms (a scalar or an
        (m, n) array).

    Examples
    --------
    >>> import petsc_mca as mca
    >>> device = mca.Series(mca.Linear.from_resistance([[8e3, 18e3]]), 2e3)
    >>> (1e6 * mca.solve(mca.Crossbar(device, 0, 0), 0.2).output_currents).round(2)  # uA
    array([20., 10.])
    """

    device: Device
    other: Device | ParameterLike
    shape: Shape | None = field(init=False)
    linear: bool = field(init=False, repr=False)
    convergence_hint: str | None = field(init=False, repr=False)

    def __post_init__(self) -> None:
        other: Any = self.other
        if not is_model("other", other):
            other = parameter("the series resistance", other, RESISTANCE)
        set_wrapped(self, device=check_model(self.device), other=other)
        _note_transistor(self, other)

    def curve(self, rows: slice) -> Curve:
        """Return the I-V curve of the cells in `rows`."""
        return in_series(*self._elements(rows), self.linear)

    def sensitivity(self, rows: slice) -> Callable[[Array], Array]:
        """Return the derivative of the current with respect to the state of `device`."""
        elements, inner = self._elements(rows), sensitivity_of(self.device, rows)

        def sensitivity(voltage: Array) -> Array:
            division = divide(*elements, voltage, self.linear)
            return division.share * inner(division.first_voltage)

        return sensitivity

    def rate(self, rows: slice) -> Callable[[Array], Array]:
        """Return the change of the state of `device`, under its own share of the cell's voltage."""
        elements, inner = self._elements(rows), rate_of(self.device, rows)
        first, second = elements
        if isinstance(first, Law) and isinstance(second, Law) and isinstance(inner, Rate):
            return Rate(Law(Kind.INNER, parts=(first, second, inner.law)))
        return lambda voltage: inner(divide(*elements, voltage, self.linear).first_voltage)

    def _split(self) -> tuple[Device, Transistor]:
        if isinstance(self.other, Transistor):
            return self.device, self.other
        return _split_inside(self)

    def _elements(self, rows: slice) -> tuple[Curve, Curve]:
        other = self.other
        second = curve_of(other, rows) if isinstance(other, Device) else resistor(take(other, rows))
        return curve_of(self.device, rows), second


@dataclass(frozen=True, eq=False)
class Gated:
    """1T1R cells: `device` behind an access transistor, which a mask switches on or off.

    A transistor is on where every given mask is true, so with no mask all are on.

    Parameters
    ----------
    device
        Any model.
    r_on, r_off : ohms, a scalar or an (m, n) array
        Or `r_on` is a `Transistor`, whose gates outside the masks are at 0 V.
    rows : (m,) mask, optional
    columns : (n,) mask, optional
    cells : (m, n) mask, optional

    Examples
    --------
    >>> import petsc_mca as mca
    >>> device = mca.Gated(mca.Linear([[1e-4], [1e-4]]), r_on=10e3, rows=[True, False])
    >>> (1e6 * mca.solve(mca.Crossbar(device, 0, 0), 0.2).output_currents).round(2)  # uA
    array([10.])
    """

    device: Device
    r_on: ParameterLike | Transistor
    rows: ArrayLike | None = field(default=None, kw_only=True)
    columns: ArrayLike | None = field(default=None, kw_only=True)
    cells: ParameterLike | None = field(default=None, kw_only=True)
    r_off: ParameterLike = field(default=math.inf, kw_only=True)
    shape: Shape = field(init=False)
    linear: bool = field(init=False, repr=False)
    convergence_hint: str | None = field(init=False, repr=False)

    def __post_init__(self) -> None:
        on: Any = self.r_on
        set_wrapped(
            self,
            device=check_model(self.device),
            r_on=on if isinstance(on, Transistor) else parameter("r_on", on, RESISTANCE),
            r_off=parameter("r_off", self.r_off, RESISTANCE),
            cells=mask("cells", self.cells),
        )
        if self.shape is None:
            raise InputError("Gated needs a device with one of its parameters as an (m, n) array")
        if isinstance(on, Transistor) and not np.all(np.asarray(self.r_off) == math.inf):
            raise InputError("r_off goes with a resistance r_on; a Transistor has its own leakage")
        _note_transistor(self, on)
        vars(self).update(
            rows=line_mask("rows", self.rows, self.shape[0]),
            columns=line_mask("columns", self.columns, self.shape[1]),
        )

    def curve(self, rows: slice) -> Curve:
        """Return the I-V curve of the cells in `rows`."""
        return self._series().curve(rows)

    def sensitivity(self, rows: slice) -> Callable[[Array], Array]:
        """Return the derivative of the current with respect to the state of `device`."""
        return self._series().sensitivity(rows)

    def rate(self, rows: slice) -> Callable[[Array], Array]:
        """Return the change of the state of `device` in a second."""
        return self._series().rate(rows)

    def _split(self) -> tuple[Device, Transistor]:
        if isinstance(self.r_on, Transistor):
            return self._series()._split()
        return _split_inside(self)

    def _series(self) -> Series:
        switch = self.r_on

        def is_on(rows: slice) -> Array:
            on = np.outer(np.asarray(self.rows)[rows], np.asarray(self.columns))
            return on if self.cells is None else on & (take(self.cells, rows) != 0)

        def resistance(rows: slice) -> Array:
            return np.where(is_on(rows), take(switch, rows), take(self.r_off, rows))

        if not isinstance(switch, Transistor):
            return Series(self.device, LazyArray(self.shape, resistance))

        def gate(rows: slice) -> Array:
            return np.where(is_on(rows), switch._values("gate", rows, self.shape[1]), 0.0)

        return Series(self.device, with_attributes(switch, gate=LazyArray(self.shape, gate)))


def _note_transistor(cell: Series | Gated, second: Any) -> None:
    is_own = isinstance(second, Transistor)
    if isinstance(cell.device, Transistor) or has_transistor(second):
        raise InputError("the device comes first, and the Transistor last: Series(device, fet)")
    if is_own and has_transistor(cell.device):
        raise InputError("a cell can have one Transistor, and this has two")
    if is_own and cell.shape is not None:
        second._check_shape(cell.shape)
    if is_own or has_transistor(cell.device):
        vars(cell).update(_has_transistor=True)


def _split_inside(cell: Any) -> tuple[Device, Transistor]:
    rest, transistor = cell.device._split()
    return with_attributes(cell, device=rest, _has_transistor=False), transistor
