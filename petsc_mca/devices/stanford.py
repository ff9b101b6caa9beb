"""The Stanford/ASU filament model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from petsc_mca.checks import NON_NEGATIVE, POSITIVE, Array, Bounds, number
from petsc_mca.devices.parameters import ParameterLike, of_dynamics, set_parameters, take
from petsc_mca.devices.protocol import Curve, Shape
from petsc_mca.devices.selectors import sinh_curve
from petsc_mca.errors import InputError

BOLTZMANN = 8.617333262e-5  # eV/K
_DYNAMICS = ("velocity", "e_ag", "e_ar", "gamma0", "beta", "a0", "thickness", "temperature", "r_th")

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
    velocity, e_ag, e_ar, gamma0, beta, a0, thickness, temperature, r_th : keywords, for `transient`
        In m/s; the barriers of growth and rupture in eV; the field's enhancement and its fall with
        the gap; a hop and the oxide in metres; the surroundings in kelvins; and in K/W.
    gap_min, gap_max : metres; keywords, each one number
        Between which `transient` keeps the gap.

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
    velocity: ParameterLike = of_dynamics(150.0)
    e_ag: ParameterLike = of_dynamics(1.501)
    e_ar: ParameterLike = of_dynamics(1.5)
    gamma0: ParameterLike = of_dynamics(16.5)
    beta: ParameterLike = of_dynamics(1.25)
    a0: ParameterLike = of_dynamics(0.25e-9)
    thickness: ParameterLike = of_dynamics(5e-9)
    temperature: ParameterLike = of_dynamics(298.0)
    r_th: ParameterLike = of_dynamics(0.23e-9 / 3.1825e-16)
    gap_min: float = of_dynamics(0.1e-9)
    gap_max: float = of_dynamics(1.7e-9)
    shape: Shape | None = field(init=False)

    def __post_init__(self) -> None:
        others = dict.fromkeys(_DYNAMICS, NON_NEGATIVE)
        others |= {"a0": _DECAY_LENGTH, "thickness": _DECAY_LENGTH, "temperature": POSITIVE}
        set_parameters(self, gap=_GAP, i0=NON_NEGATIVE, g0=_DECAY_LENGTH, v0=POSITIVE, **others)
        vars(self).update({k: number(k, getattr(self, k), _GAP) for k in ("gap_min", "gap_max")})
        if self.gap_min >= self.gap_max:
            raise InputError(f"gap_min ({self.gap_min:g} m) must be below gap_max")

    @property
    def state_range(self) -> tuple[float, float]:
        return self.gap_min, self.gap_max

    def curve(self, rows: slice) -> Curve:
        """Return the I-V curve of the cells in `rows`."""
        gap, i0, g0, v0 = (take(values, rows) for values in (self.gap, self.i0, self.g0, self.v0))
        return sinh_curve(i0 * np.exp(-gap / g0), v0)

    def sensitivity(self, rows: slice) -> Callable[[Array], Array]:
        """Return the derivative of the current with respect to the gap, in A/m."""
        curve, g0 = self.curve(rows), take(self.g0, rows)
        return lambda voltage: -curve(voltage)[0] / g0

    def rate(self, rows: slice) -> Callable[[Array], Array]:
        """Return the gap's change in m/s, with the filament heated by its own power."""
        gap, velocity, e_ag, e_ar, gamma0, beta, a0, thickness, ambient, r_th = (
            take(getattr(self, name), rows) for name in ("gap", *_DYNAMICS)
        )
        curve, lever = self.curve(rows), (gamma0 - beta * (gap / 1e-9) ** 3) * a0 / thickness

        def rate(voltage: Array) -> Array:
            thermal = BOLTZMANN * (ambient + np.abs(voltage * curve(voltage)[0]) * r_th)
            rupture, growth = -lever * voltage - e_ar, lever * voltage - e_ag
            return velocity * (np.exp(rupture / thermal) - np.exp(growth / thermal))

        return rate
