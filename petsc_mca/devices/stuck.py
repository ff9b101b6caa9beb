"""Cells that are stuck on or off, whatever was programmed."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from petsc_mca.checks import Array, first_true
from petsc_mca.devices.access.transistor import Transistor
from petsc_mca.devices.formula.compiling import curve_of, rate_of, sensitivity_of
from petsc_mca.devices.law import Kind, Law, Rate, choice, ohmic
from petsc_mca.devices.linear import Linear
from petsc_mca.devices.parameters import ParameterLike, take
from petsc_mca.devices.protocol import Curve, Device, Shape
from petsc_mca.devices.wrappers import (
    check_model,
    has_transistor,
    is_model,
    mask,
    set_wrapped,
)
from petsc_mca.errors import InputError


@dataclass(frozen=True, eq=False)
class Stuck:
    """`device`, with the cells of two masks replaced by faulty ones.

    Parameters
    ----------
    device
        Any model. Wrap the memory device, and put a selector around the result.
    stuck_on, stuck_off : (m, n) masks, optional
        No cell may be in both.
    on, off
        What those cells are: a model such as ``Yakopcic(1.0)``, or a resistance in ohms.
        Stuck-off cells are open by default.

    Examples
    --------
    >>> import petsc_mca as mca
    >>> device = mca.Stuck(mca.Linear(1e-4), [[1, 0, 0]], [[0, 0, 1]], on=1e3)
    >>> (1e6 * mca.solve(mca.Crossbar(device, 0, 0), 0.2).output_currents).round(2)  # uA
    array([200.,  20.,   0.])
    """

    device: Device
    stuck_on: ParameterLike | None = None
    stuck_off: ParameterLike | None = None
    on: Device | ParameterLike | None = None
    off: Device | ParameterLike = math.inf
    shape: Shape | None = field(init=False)
    linear: bool = field(init=False, repr=False)
    convergence_hint: str | None = field(init=False, repr=False)

    def __post_init__(self) -> None:
        if self.stuck_on is not None and self.on is None:
            raise InputError("stuck_on needs `on`: those cells' resistance in ohms, or their model")
        parts = self.device, self.on, self.off
        if any(has_transistor(part) or isinstance(part, Transistor) for part in parts):
            raise InputError("the Transistor goes around stuck cells: Series(Stuck(...), fet)")
        set_wrapped(
            self,
            device=check_model(self.device),
            stuck_on=mask("stuck_on", self.stuck_on),
            stuck_off=mask("stuck_off", self.stuck_off),
            on=None if self.on is None else _fault_model("on", self.on),
            off=_fault_model("off", self.off),
        )
        if isinstance(self.stuck_on, np.ndarray) and isinstance(self.stuck_off, np.ndarray):
            self._faults(slice(0, len(self.stuck_on)))  # lazy masks are checked as they are read

    def curve(self, rows: slice) -> Curve:
        """Return the I-V curve of the cells in `rows`."""
        curve = curve_of(self.device, rows)
        for cells, model in self._faults(rows):
            curve = choice(curve, cells, curve_of(model, rows))
        return curve

    def sensitivity(self, rows: slice) -> Callable[[Array], Array]:
        """Return the sensitivity of `device`, and 0 in the stuck cells."""
        return self._except_stuck(sensitivity_of(self.device, rows), rows)

    def rate(self, rows: slice) -> Callable[[Array], Array]:
        """Return the change of the state of `device` in a second, and 0 in the stuck cells."""
        return self._except_stuck(rate_of(self.device, rows), rows)

    def _except_stuck(
        self, inner: Callable[[Array], Array], rows: slice
    ) -> Callable[[Array], Array]:
        stuck = np.any([cells for cells, _ in self._faults(rows)], axis=0)
        if isinstance(inner, Rate):
            return Rate(Law(Kind.CHOICE, (stuck,), (inner.law, ohmic(0.0))))
        return lambda voltage: np.where(stuck, 0.0, inner(voltage))

    def _faults(self, rows: slice) -> list[tuple[Any, Any]]:
        """Return the mask and model of each kind of fault that occurs in `rows`."""
        kinds = (self.stuck_on, self.on), (self.stuck_off, self.off)
        faults = [(take(cells, rows), model) for cells, model in kinds if cells is not None]
        if len(faults) == 2 and (both := first_true(faults[0][0] & faults[1][0])):
            i, j = both
            raise InputError(f"cell [{i + rows.start}, {j}] is in both stuck_on and stuck_off")
        return [(cells, model) for cells, model in faults if cells.any()]


def _fault_model(name: str, part: Any) -> Device:
    if is_model(name, part):
        return part
    try:
        return Linear.from_resistance(part)
    except InputError as error:
        raise InputError(f"stuck {name}: {error}") from None
