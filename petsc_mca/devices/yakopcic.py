"""The Yakopcic memristor model."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from petsc_mca.checks import FRACTION, NON_NEGATIVE, POSITIVE, Bounds, EitherEnd
from petsc_mca.devices.formula.models import Memory
from petsc_mca.devices.parameters import ParameterLike, of_dynamics, set_parameters
from petsc_mca.devices.protocol import Shape

_KNEE = Bounds(0.0, 1 - 1e-9, "at least 0 and below 1")
_DIRECTION = EitherEnd(-1.0, 1.0, "1 or -1")


@dataclass(frozen=True, eq=False)
class Yakopcic(Memory, monotone=True):
    """``I = a1 * state * sinh(b V)`` for ``V >= 0``, with `a2` in place of `a1` below.

    Each parameter is a scalar or an (m, n) array. The defaults are the almost linear fit of
    Yakopcic et al. (2011); ``a1 = a2 = 7e-5, b = 1.9`` is a strongly nonlinear one.

    Parameters
    ----------
    state : between 0 and 1
    a1, a2 : amperes
    b : 1/V
    vp, vn, ap, an, xp, xn, alpha_p, alpha_n : keywords, for `transient`
        Of setting and of resetting: the thresholds in volts, the rates in 1/s, where the motion
        starts to slow down, and how fast it does.
    eta : 1 or -1; a keyword, for `transient`
        With -1, a voltage above `vp` lowers the state, and one below ``-vn`` raises it.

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
    vp: ParameterLike = of_dynamics(0.16)
    vn: ParameterLike = of_dynamics(0.15)
    ap: ParameterLike = of_dynamics(4000.0)
    an: ParameterLike = of_dynamics(4000.0)
    xp: ParameterLike = of_dynamics(0.3)
    xn: ParameterLike = of_dynamics(0.5)
    alpha_p: ParameterLike = of_dynamics(1.0)
    alpha_n: ParameterLike = of_dynamics(5.0)
    eta: ParameterLike = of_dynamics(1.0, since=3)
    shape: Shape | None = field(init=False)

    def __post_init__(self) -> None:
        others = dict.fromkeys(("vp", "vn", "ap", "an", "alpha_p", "alpha_n"), NON_NEGATIVE)
        others |= {"xp": _KNEE, "xn": _KNEE, "eta": _DIRECTION}
        set_parameters(self, state=FRACTION, a1=NON_NEGATIVE, a2=NON_NEGATIVE, b=POSITIVE, **others)

    @staticmethod
    def _current(voltage: Any, p: Any) -> Any:
        return np.where(voltage >= 0, p.a1, p.a2) * p.state * np.sinh(p.b * voltage)

    @staticmethod
    def _rate(voltage: Any, p: Any) -> Any:
        """Yakopcic et al., IEEE TCAD 32(8), 2013."""
        above = p.ap * np.exp(p.vp) * np.expm1(np.maximum(voltage - p.vp, 0.0))
        below = p.an * np.exp(p.vn) * np.expm1(np.maximum(-p.vn - voltage, 0.0))
        if isinstance(p.eta, float):
            up, down = (above, below) if p.eta > 0 else (below, above)
        else:
            usual, reverse = np.maximum(p.eta, 0.0), np.maximum(-p.eta, 0.0)
            up, down = usual * above + reverse * below, usual * below + reverse * above
        return up * _window(1 - p.state, p.xp, p.alpha_p) - down * _window(p.state, p.xn, p.alpha_n)


def _window(room: Any, knee: Any, alpha: Any) -> Any:
    share = np.minimum(room / (1 - knee), 1.0)  # of the way from the end back to the knee
    return share * np.exp(alpha * (1 - knee) * (share - 1))
