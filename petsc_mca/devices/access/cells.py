"""Whole cells as the equations see them: a transistor, if any, in series with all the rest."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from petsc_mca.checks import Array, first_true
from petsc_mca.devices.access.transistor import Transistor
from petsc_mca.devices.divider import divide
from petsc_mca.devices.formula.compiling import call_curve, curve_of
from petsc_mca.devices.law import Law, filled
from petsc_mca.devices.protocol import Device
from petsc_mca.devices.wrappers import has_transistor
from petsc_mca.errors import InputError


class Point(NamedTuple):
    """The operating point of some cells."""

    current: Array
    by_word: Array  # its derivative by the word line's voltage
    by_bit: Array  # and by minus the bit line's
    inner: Array  # the voltage across all but the transistor
    share: Array  # of a small extra current in that part, which reaches the lines


def split(device: Any) -> tuple[Device, Transistor | None]:
    """Return a model without its transistor, and that."""
    return device._split() if has_transistor(device) else (device, None)


class AccessCells:
    """Some `rows` of a model that has a transistor."""

    def __init__(self, device: Device, rows: slice) -> None:
        rest, transistor = split(device)
        assert transistor is not None and device.shape is not None
        transistor._check_shape(device.shape)
        self.transistor, self.rest, self._first_row = transistor, curve_of(rest, rows), rows.start
        self._shape = rows.stop - rows.start, device.shape[1]
        self._channels = transistor._channels(rows, device.shape[1])

    def new_memory(self) -> Array | None:
        """Return room in which `__call__` keeps the inner voltages, to start from the next time."""
        if not isinstance(self.rest, Law):
            return None
        return np.zeros((1 + self.rest.compiled(self._shape).memories, *self._shape))

    def __call__(self, across: Array, bit: Array | float, memory: Array | None = None) -> Point:
        """Return the point at these voltages across the cells and on their bit lines."""
        across, level = filled(across, self._shape), filled(bit, self._shape)
        if not isinstance(self.rest, Law):
            return self._in_python(across, level)
        out = np.empty((5, *self._shape))
        self._channels.in_series(self.rest.compiled(self._shape), across, level, memory, out)
        return Point(*out)

    def check_range(self, across: Array, bit: Array) -> None:
        """Refuse a solution beyond the transistor's table. NaN is a node without a source."""
        transistor = self.transistor
        own = across - self(across, bit).inner
        near_bit = bit + (across - own if transistor.side == "word" else 0.0)
        low, high, most = transistor._limits()
        for name, volts, first, last in (
            ("at its source", near_bit + np.minimum(own, 0.0), low, high),
            ("across it", np.abs(own), 0.0, most),
        ):
            if cell := first_true((volts < first) | (volts > last)):
                # Rounding hides the limits' slack, and adding 0 the sign of -0.
                raise InputError(
                    f"the transistor of cell ({self._first_row + cell[0]}, {cell[1]}) has about "
                    f"{volts[cell]:.3g} V {name}, beyond its table of {round(first, 4) + 0:g} to "
                    f"{round(last, 4):g} V{transistor._remedy(volts[cell])}"
                )

    def _in_python(self, across: Array, bit: Array) -> Point:
        out = np.empty((3, *self._shape))  # the first three of a `Point`
        towards_rest = 2 if self.transistor.side == "word" else 1

        def channel(own: Array) -> tuple[Array, Array]:
            self._channels.alone(across, bit, own, out)
            return out[0], out[towards_rest]

        rest = partial(call_curve, self.rest)
        current, _, inner, share = divide(rest, channel, across)
        slope = rest(inner)[1]
        total = slope + out[towards_rest]
        passed = slope / np.where(total == 0, 1.0, total)
        return Point(current, passed * out[1], passed * out[2], inner, share)


def may_leave_table(device: Any, low: float, high: float) -> bool:
    """Tell whether nodes between these voltages could be beyond a transistor's table."""
    if (transistor := split(device)[1]) is None:
        return False
    lowest, highest, most = transistor._limits()
    return bool(low < lowest or high > highest or high - low > most)


def cells_of(device: Any, rows: slice) -> Callable[..., Point]:
    """Return any model's points, as a function of the cells' and the bit lines' voltages."""
    if has_transistor(device):
        return AccessCells(device, rows)
    curve = device.curve(rows)

    def point(across: Array, bit: Any, memory: None = None) -> Point:
        current, slope = call_curve(curve, across)
        return Point(current, slope, slope, across, np.ones(()))

    return point
