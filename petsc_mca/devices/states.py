"""The states of a model whose cells change with time."""

from __future__ import annotations

from typing import Any

import numpy as np

from petsc_mca.checks import ROUNDING, Array, Bounds, real_array
from petsc_mca.devices.custom import Custom
from petsc_mca.devices.formula.compiling import rate_of
from petsc_mca.devices.parameters import LazyArray, checked_range, take
from petsc_mca.devices.protocol import Device, Shape
from petsc_mca.devices.wrappers import (
    is_ours,
    memory_device,
    moving_state,
    with_attributes,
    wrappers_of,
)
from petsc_mca.errors import InputError


class States:
    """Where a device keeps its states, inside any wrappers, and their range `low` to `high`."""

    def __init__(self, device: Device, shape: Shape) -> None:
        self.device, self._shape, self.memory = device, shape, memory_device(device)
        rate_of(self.memory, slice(0, 1))
        kind = type(self.memory).__name__
        self.name = moving_state(self.memory) or ""
        if not self.name:
            raise InputError(f"{kind} has a rate, but no attribute `state` that it is the rate of")
        self.is_own = isinstance(self.memory, Custom) or not is_ours(self.memory)
        """A user has written the equations."""
        self.has_default_range = self.is_own and not hasattr(self.memory, "state_range")
        if self.name != "state" and self.has_default_range:
            raise InputError(
                f"{kind} needs a state_range for its {self.name}, or a `state` of 0 to 1"
            )
        self.low, self.high = checked_range(kind, getattr(self.memory, "state_range", (0.0, 1.0)))

    def initial(self, rows: slice) -> Array:
        """Return the checked states of some rows."""
        values = getattr(self.memory, self.name)
        block = (
            take(values, rows) if np.ndim(values) == 2 or isinstance(values, LazyArray) else values
        )
        words = f"between {self.low:g} and {self.high:g}, the range in which it moves"
        if self.has_default_range:
            words += "; for another, give the model a state_range of (lowest, highest)"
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
            if not is_ours(self.memory):  # a user's model may expect a true array
                values = np.full(self._shape, self.low)
                values[rows] = block
        memory = self._changed(self.memory, **{self.name: values})
        if isinstance(memory, Custom):
            vars(memory).update(parameters={**memory.parameters, self.name: values})
        return self.around(memory)

    def around(self, memory: Any) -> Any:
        """Return another memory device in the same wrappers."""
        device = memory
        for wrapper in reversed(wrappers_of(self.device)):
            device = self._changed(wrapper, device=device)
        return device

    def _changed(self, device: Any, /, **changes: Any) -> Any:
        other = with_attributes(device, **changes)
        if getattr(other, "shape", None) is None:
            vars(other).update(shape=self._shape)
        return other
