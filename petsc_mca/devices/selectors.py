"""Selectors: steep elements without a state, which `Series` puts beside a memory device."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from petsc_mca.checks import POSITIVE
from petsc_mca.devices.formula.models import Element
from petsc_mca.devices.parameters import ParameterLike, set_parameters
from petsc_mca.devices.protocol import Shape


@dataclass(frozen=True, eq=False)
class SinhSelector(Element, monotone=True):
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

    @staticmethod
    def _current(voltage: Any, p: Any) -> Any:
        return p.i0 * np.sinh(voltage / p.v0)


@dataclass(frozen=True, eq=False)
class DiodeSelector(Element, monotone=True):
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

    @staticmethod
    def _current(voltage: Any, p: Any) -> Any:
        return p.i0 * np.expm1(voltage / p.v0)
