"""Selectors: steep elements without a state, which `Series` puts beside a memory device."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from petsc_mca.checks import POSITIVE
from petsc_mca.devices.law import Kind, Law, sinh
from petsc_mca.devices.parameters import ParameterLike, set_parameters, take
from petsc_mca.devices.protocol import Curve, Shape


@dataclass(frozen=True, eq=False)
class SinhSelector:
    """A bipolar selector, ``I = i0 * sinh(V / v0)``.

    Parameters
    ----------
    i0 : amperes, a scalar or an (m, n) array
    v0 : volts, a scalar or an (m, n) array

    Examples
    --------
    >>> import petsc_mca as mca
    >>> device = mca.SinhSelector(i0=[[1e-9]], v0=0.1)
    >>> (1e6 * mca.solve(mca.Crossbar(device, 0, 0), 1.0).output_currents).round(2)  # uA
    array([11.01])
    """

    i0: ParameterLike = 1e-9
    v0: ParameterLike = 0.1
    shape: Shape | None = field(init=False)

    def __post_init__(self) -> None:
        set_parameters(self, i0=POSITIVE, v0=POSITIVE)

    def curve(self, rows: slice) -> Curve:
        """Return the I-V curve of the cells in `rows`."""
        return sinh_curve(take(self.i0, rows), take(self.v0, rows))


@dataclass(frozen=True, eq=False)
class DiodeSelector:
    """A diode that conducts from word line to bit line, ``I = i0 * (exp(V / v0) - 1)``.

    Parameters
    ----------
    i0 : amperes, a scalar or an (m, n) array
        The saturation current.
    v0 : volts, a scalar or an (m, n) array
        The ideality factor times kT/q.

    Examples
    --------
    >>> import petsc_mca as mca
    >>> device = mca.Series(mca.Linear([[1e-4]]), mca.DiodeSelector(i0=1e-6))
    >>> (1e6 * mca.solve(mca.Crossbar(device, 0, 0), -1.0).output_currents).round(2)  # uA
    array([-1.])
    """

    i0: ParameterLike = 1e-12
    v0: ParameterLike = 0.026
    shape: Shape | None = field(init=False)

    def __post_init__(self) -> None:
        set_parameters(self, i0=POSITIVE, v0=POSITIVE)

    def curve(self, rows: slice) -> Curve:
        """Return the I-V curve of the cells in `rows`."""
        return Law(Kind.DIODE, (take(self.i0, rows), 1.0 / take(self.v0, rows)))


def sinh_curve(amplitude: Any, v0: Any) -> Curve:
    """Return the curve ``I = amplitude * sinh(V / v0)``."""
    return sinh(amplitude, amplitude, 1.0 / v0)
