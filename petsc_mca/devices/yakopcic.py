"""The Yakopcic memristor model at a fixed state."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from petsc_mca.checks import FRACTION, NON_NEGATIVE, POSITIVE, Array
from petsc_mca.devices.law import sinh
from petsc_mca.devices.parameters import ParameterLike, set_parameters, take
from petsc_mca.devices.protocol import Curve, Shape


@dataclass(frozen=True, eq=False)
class Yakopcic:
    """``I = a1 * state * sinh(b V)`` for ``V >= 0``, with `a2` in place of `a1` below.

    Each parameter is a scalar or an (m, n) array. The defaults are the almost linear fit of
    Yakopcic et al. (2011); ``a1 = a2 = 7e-5, b = 1.9`` is a strongly nonlinear one.

    Parameters
    ----------
    state : between 0 and 1
    a1, a2 : amperes
    b : 1/V

    Examples
    --------
    >>> import petsc_mca as mca
    >>> device = mca.Yakopcic([[0.5, 1.0]], a1=7e-5, a2=7e-5, b=1.9)
    >>> (1e6 * mca.solve(mca.Crossbar(device, 0, 0), 1.0).output_currents).round(2)  # uA
    array([114.39, 228.77])
    """

    state: ParameterLike
    a1: ParameterLike = 0.17
    a2: ParameterLike = 0.17
    b: ParameterLike = 0.05
    shape: Shape | None = field(init=False)

    def __post_init__(self) -> None:
        set_parameters(self, state=FRACTION, a1=NON_NEGATIVE, a2=NON_NEGATIVE, b=POSITIVE)

    def curve(self, rows: slice) -> Curve:
        """Return the I-V curve of the cells in `rows`."""
        return self._curve(rows, take(self.state, rows))

    def sensitivity(self, rows: slice) -> Callable[[Array], Array]:
        """Return the derivative of the current with respect to the state."""
        fully_on = self._curve(rows, 1.0)
        return lambda voltage: fully_on(voltage)[0]

    def _curve(self, rows: slice, state: Any) -> Curve:
        a1, a2, b = (take(values, rows) for values in (self.a1, self.a2, self.b))
        forward = a1 * state
        return sinh(forward, forward if np.array_equal(a1, a2) else a2 * state, b)
