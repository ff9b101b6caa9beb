"""The states of a model whose cells change with time."""

from __future__ import annotations

from typing import Any

import numpy as np

from petsc_mca.checks import FINITE, ROUNDING, Array, Bounds, real_array
from petsc_mca.devices.custom import Custom
from petsc_mca.devices.formula.compiling import rate_of
from petsc_mca.devices.parameters import LazyArray, take
from petsc_mca.devices.protocol import Device, Shape
from petsc_mca.devices.wrappers import is_ours, memory_device, moving_state, with_attributes
from petsc_mca.errors import InputError


class States:
    """Where a device keeps its states, inside any wrappers, and their range `low` to `high`."""

    def __init__(self, device: Device, shape: Shape) -> None:
        self._device, self._shape, self._memory = device, shape, memory_device(device)
        rate_of(self._memory, slice(0, 1))
        kind = type(self._memory).__name__
        self.name = moving_state(self._memory) or ""
        if not self.name:
            raise InputError(f"{kind} has a rate, but no attribute `state` that it is the rate of")
        if self.name != "state" and not hasattr(self._memory, "state_range"):
            raise InputError(
                f"{kind} needs a state_range for its {self.name}, or a `state` of 0 to 1"
            )
        ends = real_array("state_range", getattr(self._memory, "state_range", (0.0, 1.0)))
        FINITE.check("state_range", ends)
        if ends.shape != (2,) or not ends[0] < ends[1]:
            raise InputError(f"the state_range of {kind} must be (lowest, highest)")
        self.low, self.high = ends.tolist()

    def initial(self, rows: slice) -> Array:
        """Return the checked states of some rows."""
        values = getattr(self._memory, self.name)
        block = (
            take(values, rows) if np.ndim(values) == 2 or isinstance(values, LazyArray) else values
        )
        words = f"between {self.low:g} and {self.high:g}, the range in which it moves"
        within = Bounds(self.low, self.high, words, ROUNDING * (self.high - self.low))
        cells = np.broadcast_to(block, (rows.stop - rows.start, self._shape[1]))
        return within.admit(self.name, real_array(self.name, cells), rows.start)

    def holding(self, block: Array, rows: slice) -> Device:
        """Return the device with these states in `rows`, which are all that may be read of it."""
        values: Any = block
        if len(block) < self._shape[0]:
            first = rows.start
            values = LazyArray(
                self._shape, lambda part: block[part.start - first : part.stop - first]
            )
            if not is_ours(self._memory):  # a user's model may expect a true array
                values = np.full(self._shape, self.low)
                values[rows] = block
        return self._replaced(self._device, values)

    def _replaced(self, device: Any, values: Any) -> Any:
        changes = {self.name: values}
        if device is not self._memory:
            changes = {"device": self._replaced(device.device, values)}
        other = with_attributes(device, **changes)
        if isinstance(other, Custom):
            vars(other).update(parameters={**other.parameters, **changes})
        if getattr(other, "shape", None) is None:
            vars(other).update(shape=self._shape)
        return other
