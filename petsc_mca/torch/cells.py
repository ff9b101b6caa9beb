"""A tile's cells, with the derivative of their currents by the programmed conductances."""

from __future__ import annotations

import copy
from collections.abc import Callable

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.devices.access.cells import cells_of, split
from petsc_mca.devices.access.transistor import Transistor
from petsc_mca.devices.formula.compiling import curve_of
from petsc_mca.devices.protocol import Curve, Device
from petsc_mca.devices.wrappers import has_transistor
from petsc_mca.errors import InputError
from petsc_mca.studies.tiling import Design
from petsc_mca.torch.hardware import Hardware

_STEP = 1e-5  # of the range of conductances: the error, of rounding or of second order, is 1e-10
_SAMPLES = 32  # of the range, at which a `cell` is tried
_JUMP = 10  # times what its slopes account for, by which a stepped cell's current changes

Vary = Callable[[Device], Device]


def programmed(hardware: Hardware, conductance: Array, vary: Vary) -> Device:
    """Return the devices of one tile, varied. Their `sensitivity` is by the `conductance`."""
    if hardware.cell is None and not callable(getattr(hardware.variation, "normal", None)):
        return vary(hardware.devices(conductance))
    return _Mapped(hardware, conductance, vary)


def marks_of(design: Design) -> bytes | None:
    """Return what tells today's `cell` from one that has changed; None if it is random."""
    if design.cell is None:
        return b""
    one, other = (_currents(design, _sampled(design)).tobytes() for _ in range(2))
    return one if one == other else None


def check_differentiable(design: Design, marks: bytes | None) -> None:
    """Refuse a `cell` that has no derivative, or has changed since it had these `marks`."""
    if design.cell is None:
        return
    if marks is None:
        raise InputError(
            "cell is random, and so has no gradient. Give the Hardware a variation for errors of "
            "programming, or read_noise"
        )
    if marks != marks_of(design):
        raise InputError(
            "cell has changed between the forward and the backward pass. For drift, give the "
            "Hardware a Variation with drift and age"
        )
    conductance = _sampled(design)
    step, currents = _steps(design, conductance), _currents(design, conductance)
    slopes = np.abs((_currents(design, conductance + step) - currents) / step)
    foreseen = np.maximum(slopes[:, 1:], slopes[:, :-1]) * np.diff(conductance)
    is_jump = np.abs(np.diff(currents)) > _JUMP * foreseen + _STEP * np.abs(currents).max()
    if is_jump.any():
        raise InputError(
            "cell changes in steps, and so has no gradient. Give the Hardware levels, through "
            "which the gradient passes"
        )


def _sampled(design: Design) -> Array:
    return np.linspace(design.g_min, design.g_max, _SAMPLES)[None]


def _currents(design: Design, conductance: Array) -> Array:
    cells = cells_of(design.devices(conductance), slice(0, 1))
    return cells(np.full(conductance.shape, design.read_voltage), 0.0).current


def _steps(design: Design, conductance: Array) -> Array:
    """They lead into the range, beyond which the model may be refused."""
    inward = np.where(2 * conductance < design.g_min + design.g_max, 1.0, -1.0)
    return _STEP * (design.g_max - design.g_min) * inward


class _Mapped:
    """What a user's function does with a conductance is unknown, so the curves are differenced."""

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
        step, here = _steps(design, conductance), self.curve(rows)
        near, far = (self._vary(design.devices(conductance + k * step)).curve(rows) for k in (1, 2))
        return lambda v: (4 * near(v)[0] - far(v)[0] - 3 * here(v)[0]) / (2 * step[rows])
