"""Cells of two elements: a device with a selector, a resistor or an access transistor."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from petsc_mca.checks import RESISTANCE, Array
from petsc_mca.devices.divider import divide, in_series, resistor
from petsc_mca.devices.formula.compiling import curve_of, rate_of, sensitivity_of
from petsc_mca.devices.law import Kind, Law, Rate
from petsc_mca.devices.parameters import LazyArray, ParameterLike, parameter, take
from petsc_mca.devices.protocol import Curve, Device, Shape
from petsc_mca.devices.wrappers import (
    check_model,
    is_model,
    line_mask,
    mask,
    set_wrapped,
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
        A model such as `SinhSelector`, or a resistance in ohms (a scalar or an (m, n) array).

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

    def _elements(self, rows: slice) -> tuple[Curve, Curve]:
        other = self.other
        second = curve_of(other, rows) if isinstance(other, Device) else resistor(take(other, rows))
        return curve_of(self.device, rows), second


@dataclass(frozen=True, eq=False)
class Gated:
    """1T1R cells: `device` behind an access transistor, which is a resistance when on or off.

    A transistor is on where every given mask is true, so with no mask all are on.

    Parameters
    ----------
    device
        Any model.
    r_on, r_off : ohms, a scalar or an (m, n) array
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
    r_on: ParameterLike
    rows: ArrayLike | None = field(default=None, kw_only=True)
    columns: ArrayLike | None = field(default=None, kw_only=True)
    cells: ParameterLike | None = field(default=None, kw_only=True)
    r_off: ParameterLike = field(default=math.inf, kw_only=True)
    shape: Shape = field(init=False)
    linear: bool = field(init=False, repr=False)
    convergence_hint: str | None = field(init=False, repr=False)

    def __post_init__(self) -> None:
        set_wrapped(
            self,
            device=check_model(self.device),
            r_on=parameter("r_on", self.r_on, RESISTANCE),
            r_off=parameter("r_off", self.r_off, RESISTANCE),
            cells=mask("cells", self.cells),
        )
        if self.shape is None:
            raise InputError("Gated needs a device with one of its parameters as an (m, n) array")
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

    def _series(self) -> Series:
        def resistance(rows: slice) -> Array:
            on = np.outer(np.asarray(self.rows)[rows], np.asarray(self.columns))
            if self.cells is not None:
                on &= take(self.cells, rows) != 0
            return np.where(on, take(self.r_on, rows), take(self.r_off, rows))

        return Series(self.device, LazyArray(self.shape, resistance))
