"""The memdiode model."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from petsc_mca.checks import FRACTION, NON_NEGATIVE, POSITIVE, Bounds
from petsc_mca.devices.formula.models import Memory
from petsc_mca.devices.parameters import ParameterLike, of_dynamics, set_parameters
from petsc_mca.devices.protocol import Shape

_TIME = Bounds(1e-100, math.inf, "above 0 seconds (inf for never)")
_HIGHEST_EXPONENT = 400.0  # instantaneous, and still finite


@dataclass(frozen=True, eq=False)
class Memdiode(Memory, monotone=True):
    """``I = i0 * (exp(beta alpha u) - exp(-(1 - beta) alpha u))`` with ``u = V - I rs``.

    `i0`, `alpha` and `rs` go linearly from their `_off` values at state 0 to their `_on` values
    at state 1. Each parameter is a scalar or an (m, n) array.

    Parameters
    ----------
    state : between 0 and 1
    i0_off, i0_on : amperes
    alpha_off, alpha_on : 1/V
    rs_off, rs_on : ohms
    beta : between 0 and 1; 0.5 is symmetric
    t0s, v0s, t0r, v0r : seconds and volts; keywords, for `transient`
        It sets in ``t0s exp(-V / v0s)`` and resets in ``t0r exp(V / v0r)``; by default, never.

    Examples
    --------
    >>> import petsc_mca as mca
    >>> device = mca.Memdiode([[0.0, 1.0]], rs_off=0, rs_on=0)
    >>> (1e6 * mca.solve(mca.Crossbar(device, 0, 0), 1.0).output_currents).round(2)  # uA
    array([ 1.88, 99.8 ])
    """

    state: ParameterLike
    i0_off: ParameterLike = 1.8e-6
    i0_on: ParameterLike = 9.576e-5
    alpha_off: ParameterLike = 1.0
    alpha_on: ParameterLike = 1.0
    rs_off: ParameterLike = 30.0
    rs_on: ParameterLike = 30.0
    beta: ParameterLike = 0.5
    t0s: ParameterLike = of_dynamics(120.2042)
    v0s: ParameterLike = of_dynamics(0.09789)
    t0r: ParameterLike = of_dynamics(math.inf)
    v0r: ParameterLike = of_dynamics(0.09789)
    shape: Shape | None = field(init=False)

    def __post_init__(self) -> None:
        set_parameters(
            self,
            state=FRACTION,
            i0_off=NON_NEGATIVE,
            i0_on=NON_NEGATIVE,
            alpha_off=POSITIVE,
            alpha_on=POSITIVE,
            rs_off=NON_NEGATIVE,
            rs_on=NON_NEGATIVE,
            beta=FRACTION,
            t0s=_TIME,
            v0s=POSITIVE,
            t0r=_TIME,
            v0r=POSITIVE,
        )

    @staticmethod
    def _current(voltage: Any, p: Any) -> Any:
        i0, alpha = _between(p.i0_off, p.i0_on, p.state), _between(p.alpha_off, p.alpha_on, p.state)
        if isinstance(p.beta, float) and p.beta == 0.5:  # as usual; one exponential then serves
            return 2 * i0 * np.sinh(0.5 * alpha * voltage)
        return i0 * (np.expm1(p.beta * alpha * voltage) - np.expm1((p.beta - 1) * alpha * voltage))

    @staticmethod
    def _resistance(voltage: Any, p: Any) -> Any:
        return _between(p.rs_off, p.rs_on, p.state)

    @staticmethod
    def _rate(voltage: Any, p: Any) -> Any:
        """Aguirre et al., Frontiers in Physics 9:735021."""
        up = np.exp(np.minimum(voltage / p.v0s, _HIGHEST_EXPONENT))
        down = np.exp(np.minimum(-voltage / p.v0r, _HIGHEST_EXPONENT))
        return (1 - p.state) / p.t0s * up - p.state / p.t0r * down


def _between(off: Any, on: Any, state: Any) -> Any:
    if isinstance(off, float) and isinstance(on, float) and off == on:
        return off
    return off * (1.0 - state) + on * state
