"""The Stanford/ASU filament model at a fixed gap."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from petsc_mca.checks import NON_NEGATIVE, POSITIVE, Array, Bounds
from petsc_mca.devices.parameters import ParameterLike, set_parameters, take
from petsc_mca.devices.protocol import Curve, Shape
from petsc_mca.devices.selectors import sinh_curve

# A length given in nanometres would silently open or short every cell.
_GAP = Bounds(0.0, 1e-6, "in metres, between 0 and 1e-6 (1 nm is 1e-9)")
_DECAY_LENGTH = Bounds(POSITIVE.low, 1e-6, "in metres, above 0 and at most 1e-6 (1 nm is 1e-9)")


@dataclass(frozen=True, eq=False)
class Stanford:
    """``I = i0 * exp(-gap / g0) * sinh(V / v0)``.

    Each parameter is a scalar or an (m, n) array.

    Parameters
    ----------
    gap : metres
        Between filament and electrode; the defaults go with 0.1e-9 (on) to 1.7e-9 (off).
    i0 : amperes
    g0 : metres
    v0 : volts

    Examples
    --------
    >>> import petsc_mca as mca
    >>> device = mca.Stanford([[0.1e-9, 1.7e-9]])
    >>> (1e6 * mca.solve(mca.Crossbar(device, 0, 0), 0.43).output_currents).round(2)  # uA
    array([50.16,  0.15])
    """

    gap: ParameterLike
    i0: ParameterLike = 61.4e-6
    g0: ParameterLike = 0.275e-9
    v0: ParameterLike = 0.43
    shape: Shape | None = field(init=False)

    def __post_init__(self) -> None:
        set_parameters(self, gap=_GAP, i0=NON_NEGATIVE, g0=_DECAY_LENGTH, v0=POSITIVE)

    def curve(self, rows: slice) -> Curve:
        """Return the I-V curve of the cells in `rows`."""
        gap, i0, g0, v0 = (take(values, rows) for values in (self.gap, self.i0, self.g0, self.v0))
        return sinh_curve(i0 * np.exp(-gap / g0), v0)

    def sensitivity(self, rows: slice) -> Callable[[Array], Array]:
        """Return the derivative of the current with respect to the gap, in A/m."""
        curve, g0 = self.curve(rows), take(self.g0, rows)
        return lambda voltage: -curve(voltage)[0] / g0
