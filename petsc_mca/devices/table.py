"""Devices given by measured I-V curves."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from petsc_mca.checks import FINITE, ROUNDING, Array, Bounds, first_true, in_full, real_array
from petsc_mca.devices.cubics import monotone_cubics, through_origin
from petsc_mca.devices.law import Cubics, Kind, Law
from petsc_mca.devices.measured.fit import Fit, fit_curves
from petsc_mca.devices.parameters import ParameterLike, set_parameters, take
from petsc_mca.devices.protocol import Curve, Shape
from petsc_mca.errors import InputError

# Times a curve's last voltage. A sweep's often ends at a switch, which its user may not know.
_LEEWAY, _LEEWAY_OF_SWEEPS = 2.0, 1.25


@dataclass(frozen=True, eq=False)
class Table:
    """Measured I-V curves, joined by monotone cubics in voltage and linearly between states.

    The point (0 V, 0 A) is added if absent, and a sweep of one polarity is mirrored. Beyond the
    last point a curve goes on along its last chord, or level if that chord falls. A solve that
    goes twice as far warns; with `from_sweeps`, a quarter further.

    Parameters
    ----------
    state : scalar or (m, n) array
        Each cell's state, within the range of `states`.
    voltages : (k,) array
        In volts, rising or falling throughout.
    currents : (s, k) array, or (k,) for one curve
        In amperes, each with the sign of its voltage.
    states : (s,) array, optional
        The state of each curve, rising. By default they are evenly spaced from 0 to 1.
        A single curve serves every state.

    Examples
    --------
    >>> import petsc_mca as mca
    >>> currents = [[1e-6, 3e-6], [11e-6, 31e-6]]  # of states 0 and 1
    >>> device = mca.Table([[0.0, 0.5]], voltages=[0.1, 0.2], currents=currents)
    >>> (1e6 * mca.solve(mca.Crossbar(device, 0, 0), 0.2).output_currents).round(2)  # uA
    array([ 3., 17.])
    """

    state: ParameterLike
    voltages: ArrayLike
    currents: ArrayLike
    states: ArrayLike | None = None
    # (s, 2): the lowest and the highest voltage at which each curve was measured
    _ranges: Array | None = field(default=None, kw_only=True, repr=False, metadata={"saved": False})
    shape: Shape | None = field(init=False)
    convergence_hint: str | None = field(init=False, repr=False)
    _cubics: Cubics = field(init=False, repr=False)

    def __post_init__(self) -> None:
        voltages, currents = _checked_sweep(self.voltages, self.currents)
        states = _checked_states(self.states, len(currents))
        low, high = states[0], states[-1]
        words = f"between {in_full(low)} and {in_full(high)}, the states of the table"
        within = Bounds(low, high, words, ROUNDING * max(-low, high))
        set_parameters(self, state=within if len(states) > 1 else FINITE)
        knots, values = through_origin(voltages, currents)
        # Other curves, which `dataclasses.replace` has put in, were measured throughout.
        if (ranges := self._ranges) is not None and len(ranges) == len(currents):
            leeway = _LEEWAY_OF_SWEEPS
        else:
            ranges, leeway = np.tile(knots[[0, -1]], (len(currents), 1)), _LEEWAY
        vars(self).update(
            voltages=voltages,
            currents=currents,
            states=states,
            convergence_hint=_falling_branch(knots, values, states),
            _cubics=replace(monotone_cubics(knots, values), ranges=ranges, leeway=leeway),
        )

    @classmethod
    def from_sweeps(
        cls,
        state: ParameterLike,
        sweeps: Any,
        states: ArrayLike | None = None,
        max_voltage: float | None = None,
        *,
        join: bool = False,
    ) -> Table:
        """Make a table of sweeps as they were measured, with their noise, offset and compliance.

        Parameters
        ----------
        state : scalar or (m, n) array
            Each cell's state, within the range of `states`.
        sweeps : list
            What `read_sweep` returns, or pairs of voltages and currents. Each gives a curve, in
            this order. One that goes out and back gives two, the less conductive one first.
        states : (s,) array, optional
            The state of each curve, rising. By default they are evenly spaced from 0 to 1.
        max_voltage : float, optional
            Points beyond this magnitude are left out, such as those where the device switches.
        join : bool
            The sweeps are parts or cycles of one device's loop, and give two states in all.

        Warns
        -----
        CrossbarWarning
            If a curve is over 15% off its points, or the states are not in order.

        Examples
        --------
        >>> import petsc_mca as mca
        >>> loop = [0.1, 0.2, 0.3, 0.2, 0.1], [1e-6, 2e-6, 9e-6, 6e-6, 3e-6]
        >>> device = mca.Table.from_sweeps([[0, 1]], [loop])
        >>> (1e6 * mca.solve(mca.Crossbar(device, 0, 0), 0.2).output_currents).round(2)  # uA
        array([2., 6.])
        """
        return cls._of_fit(state, fit_curves(sweeps, max_voltage, join), states)

    @classmethod
    def _of_fit(cls, state: ParameterLike, fit: Fit, states: ArrayLike | None) -> Table:
        ranges = np.array([curve.range for curve in fit.curves])
        return cls(state, fit.voltages, fit.currents, states, _ranges=ranges)

    def curve(self, rows: slice) -> Curve:
        """Return the I-V curve of the cells in `rows`."""
        lower, weight, _ = self._between(take(self.state, rows))
        return Law(Kind.TABLE, (lower, weight), cubics=self._cubics)

    def sensitivity(self, rows: slice) -> Callable[[Array], Array]:
        """Return the derivative of the current with respect to the state."""
        lower, _, spacing = self._between(take(self.state, rows))
        below, above = (Law(Kind.TABLE, (lower, end), cubics=self._cubics) for end in (0.0, 1.0))
        return lambda voltage: (above(voltage)[0] - below(voltage)[0]) / spacing

    def _between(self, state: Any) -> tuple[Any, Any, Any]:
        """Return the curve below `state`, the weight of the one above, and their spacing."""
        states = np.asarray(self.states)
        if len(states) == 1:
            return 0, 0.0, 1.0
        lower = np.searchsorted(states[1:-1], state, side="right")
        spacing = states[lower + 1] - states[lower]
        return lower, (state - states[lower]) / spacing, spacing


def _checked_sweep(given_voltages: ArrayLike, given_currents: ArrayLike) -> tuple[Array, Array]:
    voltages = real_array("voltages", given_voltages)
    currents = np.atleast_2d(real_array("currents", given_currents))
    if voltages.ndim != 1 or currents.shape[1:] != voltages.shape or not currents.size:
        raise InputError(
            f"the table's voltages have shape {voltages.shape} and its currents {currents.shape}; "
            "they must be (k,) and (s, k), one row of currents for each state"
        )
    FINITE.check("voltages", voltages)
    FINITE.check("currents", currents)
    if not voltages.any():
        raise InputError("the table needs a voltage other than 0")
    # A computed sweep passes through 1e-17 V where it means 0.
    at_zero = np.abs(voltages) <= 1e-14 * np.abs(voltages).max()
    voltages = np.where(at_zero, 0.0, voltages)
    currents = np.where(at_zero & (np.abs(currents) <= 1e-14 * np.abs(currents).max()), 0, currents)
    directions = np.sign(np.diff(voltages))
    if (turns := np.flatnonzero(directions * directions[:1] <= 0)).size:
        raise InputError(
            f"the table's voltages repeat or turn back at {voltages[turns[0]]:g} V; they must rise "
            "or fall throughout, so give each branch of a loop as a state, or use Table.from_sweeps"
        )
    if wrong := first_true((currents != 0) & (np.sign(currents) != np.sign(voltages))):
        curve, point = wrong
        remedy = (
            "subtract the instrument's offset from the curve, or leave this point out"
            if at_zero[point]
            else "restore the sign if these are magnitudes, or remove the offset or the noisy point"
        )
        raise InputError(
            f"the table's curve {curve} has {currents[curve, point]:g} A at {voltages[point]:g} V, "
            f"but a passive device's current has the sign of its voltage: {remedy}"
        )
    return voltages, currents


def _checked_states(given: ArrayLike | None, count: int) -> Array:
    states = np.linspace(0.0, 1.0, count) if given is None else real_array("states", given)
    if states.shape != (count,):
        raise InputError(f"states has shape {states.shape}, but the table has {count} curves")
    FINITE.check("states", states)
    if (np.diff(states) <= 0).any():
        raise InputError("the table's states must rise from each curve to the next")
    return states


def _falling_branch(knots: Array, values: Array, states: Array) -> str | None:
    falling = np.diff(values) < 0
    if not falling.any():
        return None
    curves = np.flatnonzero(falling.any(axis=1))
    edges = knots[np.flatnonzero(np.diff(falling[curves[0]], prepend=False, append=False))]
    spans = [f"from {start:g} V to {end:g} V" for start, end in edges.reshape(-1, 2)]
    where = " and ".join(spans[:4]) + (" and elsewhere" if len(spans) > 4 else "")
    others = f" (and in {len(curves) - 1} more of its curves)" if len(curves) > 1 else ""
    return (
        f"The table has a falling branch {where} at state {states[curves[0]]:g}{others}, so the "
        "circuit may have several steady states; smooth the curve or stay below that branch."
    )
