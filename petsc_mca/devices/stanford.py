"""Stanford's filament model in the form of ASU's variant, with instantaneous heating.

The defaults are nearly those of SkyWater's `sky130_fd_pr_reram__reram_cell`. docs/pulses.md has
the published sets.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from petsc_mca.checks import NON_NEGATIVE, POSITIVE, Array, Bounds, number
from petsc_mca.devices.formula.compiling import Dynamics
from petsc_mca.devices.formula.models import Memory
from petsc_mca.devices.parameters import ParameterLike, of_dynamics, set_parameters, take
from petsc_mca.devices.protocol import Shape
from petsc_mca.errors import InputError

_BOLTZMANN = 8.617333262e-5  # eV/K

# A length given in nanometres would silently open or short every cell.
_GAP = Bounds(0.0, 1e-6, "in metres, between 0 and 1e-6 (1 nm is 1e-9)")
_DECAY_LENGTH = Bounds(POSITIVE.low, 1e-6, "in metres, above 0 and at most 1e-6 (1 nm is 1e-9)")


@dataclass(frozen=True, eq=False)
class Stanford(Memory, monotone=True):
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
    f_min : V/m; a keyword
        The gap stays as it is below this enhanced field. By default there is no such threshold.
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
    f_min: ParameterLike = of_dynamics(0.0, since=3)
    gap_min: float = of_dynamics(0.1e-9)
    gap_max: float = of_dynamics(1.7e-9)
    shape: Shape | None = field(init=False)

    def __post_init__(self) -> None:
        others = dict.fromkeys(("velocity", "e_ag", "e_ar", "gamma0", "beta"), NON_NEGATIVE)
        others |= {"a0": _DECAY_LENGTH, "thickness": _DECAY_LENGTH, "temperature": POSITIVE}
        others |= {"r_th": NON_NEGATIVE, "f_min": NON_NEGATIVE}
        set_parameters(self, gap=_GAP, i0=NON_NEGATIVE, g0=_DECAY_LENGTH, v0=POSITIVE, **others)
        vars(self).update({k: number(k, getattr(self, k), _GAP) for k in ("gap_min", "gap_max")})
        if self.gap_min >= self.gap_max:
            raise InputError(f"gap_min ({self.gap_min:g} m) must be below gap_max")

    @property
    def state_range(self) -> tuple[float, float]:
        return self.gap_min, self.gap_max

    def rate(self, rows: slice) -> Callable[[Array], Array]:
        """Return the change of the gap in a second."""
        self._check_direction(rows)
        return super().rate(rows)

    def _dynamics(self, rows: slice) -> Dynamics:
        self._check_direction(rows)
        return super()._dynamics(rows)

    def _check_direction(self, rows: slice) -> None:
        """A steady state needs none of these parameters, and so does not check them."""
        gamma0, beta, f_min = (
            take(values, rows) for values in (self.gamma0, self.beta, self.f_min)
        )
        reverses = (_enhancement(gamma0, beta, self.gap_max) < 0) & (f_min == 0)
        if np.any(reverses):
            most = (
                np.broadcast_to(gamma0, np.shape(reverses))[reverses].min()
                / (self.gap_max / 1e-9) ** 3
            )
            raise InputError(
                f"beta reverses the motion of a wide gap; with a gap_max of {self.gap_max:g} m it "
                f"must be at most gamma0 / (gap_max / 1 nm)**3, here {most:.4g}"
            )

    @staticmethod
    def _current(voltage: Any, p: Any) -> Any:
        return p.i0 * np.exp(-p.gap / p.g0) * np.sinh(voltage / p.v0)

    @staticmethod
    def _rate(voltage: Any, p: Any) -> Any:
        """In m/s, with the filament heated by its own power."""
        power = voltage * Stanford._current(voltage, p)
        thermal = _BOLTZMANN * (p.temperature + power * p.r_th)
        enhanced = _enhancement(p.gamma0, p.beta, p.gap)
        push = enhanced * p.a0 / p.thickness * voltage
        if not (isinstance(p.f_min, float) and p.f_min == 0):
            push = np.where(enhanced * np.abs(voltage) / p.thickness < p.f_min, 0.0, push)
        rupture, growth = -p.e_ar - push, push - p.e_ag
        return p.velocity * (np.exp(rupture / thermal) - np.exp(growth / thermal))


def _enhancement(gamma0: Any, beta: Any, gap: Any) -> Any:
    return gamma0 - beta * (gap / 1e-9) ** 3
