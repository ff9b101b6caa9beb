"""The memdiode model."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from petsc_mca.checks import FRACTION, NON_NEGATIVE, POSITIVE, Array, Bounds
from petsc_mca.devices.divider import divide, in_series, resistor
from petsc_mca.devices.law import Kind, Law, sinh
from petsc_mca.devices.parameters import ParameterLike, of_dynamics, set_parameters, take
from petsc_mca.devices.protocol import Curve, Shape

_TIME = Bounds(1e-100, math.inf, "above 0 seconds (inf for never)")
_HIGHEST_EXPONENT = 400.0  # instantaneous, and still finite


@dataclass(frozen=True, eq=False)
class Memdiode:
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

    def curve(self, rows: slice) -> Curve:
        """Return the I-V curve of the cells in `rows`."""
        (i0, _), (alpha, _), (rs, _) = self._at_state(rows)
        return in_series(_junction(i0, alpha, take(self.beta, rows)), resistor(rs))

    def sensitivity(self, rows: slice) -> Callable[[Array], Array]:
        """Return the derivative of the current with respect to the state."""
        (i0, d_i0), (alpha, d_alpha), (rs, d_rs) = self._at_state(rows)
        beta = take(self.beta, rows)

        def sensitivity(voltage: Array) -> Array:
            current, _, u, share = divide(_junction(i0, alpha, beta), resistor(rs), voltage)
            unit, unit_slope = _junction(1.0, alpha, beta)(u)
            return share * (d_i0 * unit + i0 * unit_slope * (u * d_alpha / alpha - current * d_rs))

        return sensitivity

    def rate(self, rows: slice) -> Callable[[Array], Array]:
        """Return the state's change in a second (Aguirre et al., Frontiers in Physics 9:735021)."""
        x, t0s, v0s, t0r, v0r = (
            take(v, rows) for v in (self.state, self.t0s, self.v0s, self.t0r, self.v0r)
        )

        def rate(voltage: Array) -> Array:
            up, down = (
                np.exp(np.minimum(v, _HIGHEST_EXPONENT)) for v in (voltage / v0s, -voltage / v0r)
            )
            return (1 - x) / t0s * up - x / t0r * down

        return rate

    def _at_state(self, rows: slice) -> list[tuple[Any, Any]]:
        """Return `i0`, `alpha` and `rs`, each with its derivative with respect to the state."""
        state = take(self.state, rows)
        ends = (self.i0_off, self.i0_on), (self.alpha_off, self.alpha_on), (self.rs_off, self.rs_on)
        taken = ((take(off, rows), take(on, rows)) for off, on in ends)
        return [(off * (1.0 - state) + on * state, on - off) for off, on in taken]


def _junction(i0: Any, alpha: Any, beta: Any) -> Curve:
    if np.all(beta == 0.5):  # the usual case, in which one exponential serves for both
        twice = 2.0 * i0
        return sinh(twice, twice, 0.5 * alpha)
    return Law(Kind.JUNCTION, (i0, beta * alpha, (beta - 1.0) * alpha))
