"""A tile's cells, with the derivative of their currents by the programmed conductances."""

from __future__ import annotations

import copy
from collections.abc import Callable

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.devices.access.cells import split
from petsc_mca.devices.access.transistor import Transistor
from petsc_mca.devices.formula.compiling import curve_of
from petsc_mca.devices.protocol import Curve, Device
from petsc_mca.devices.wrappers import has_transistor
from petsc_mca.errors import InputError
from petsc_mca.studies.tiling import Design

_STEP = 1e-5  # of the range of conductances: the error, of rounding or of second order, is 1e-10


Vary = Callable[[Device], Device]


def programmed(design: Design, conductance: Array, vary: Vary) -> Device:
    """Return the devices of one tile, varied. Their `sensitivity` is by the `conductance`."""
    if design.cell is None:
        return vary(design.devices(conductance))
    return _Mapped(design, conductance, vary)


class _Mapped:
    """What a user's `cell` does with a conductance is unknown, so its curves are differenced.

    The steps lead into the range, beyond which the model may be refused.
    """

    def __init__(self, design: Design, conductance: Array, vary: Vary) -> None:
        self._design, self._conductance, self._vary = design, conductance, vary
        self._device = device = vary(design.devices(conductance))
        self.shape, self.linear = device.shape, getattr(device, "linear", False)
        self._has_transistor = has_transistor(device)
        self.convergence_hint = getattr(device, "convergence_hint", None)

    def curve(self, rows: slice) -> Curve:
        return curve_of(self._device, rows)

    def _split(self) -> tuple[Device, Transistor | None]:
        rest, transistor = split(self._device)

        def without_transistor(device: Device) -> Device:
            other_rest, other = split(self._vary(device))
            if transistor is None or not transistor._has_parameters_of(other):
                raise InputError(
                    "cell must give the same Transistor whatever the conductances, since the "
                    "gradient follows the device alone"
                )
            return other_rest

        mapped = copy.copy(self)
        mapped._device, mapped._vary, mapped._has_transistor = rest, without_transistor, False
        return mapped, transistor

    def sensitivity(self, rows: slice) -> Callable[[Array], Array]:
        design, conductance = self._design, self._conductance
        inward = np.where(2 * conductance < design.g_min + design.g_max, 1.0, -1.0)
        step = _STEP * (design.g_max - design.g_min) * inward
        here = self.curve(rows)
        near, far = (self._vary(design.devices(conductance + k * step)).curve(rows) for k in (1, 2))
        return lambda v: (4 * near(v)[0] - far(v)[0] - 3 * here(v)[0]) / (2 * step[rows])
