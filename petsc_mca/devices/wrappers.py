"""What the models that wrap another model share: checks, masks and the state inside."""

from __future__ import annotations

import copy
import dataclasses
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from petsc_mca.checks import first_true, in_full, real_array
from petsc_mca.devices.parameters import LazyArray, ParameterLike, common_shape
from petsc_mca.devices.protocol import Device, Shape
from petsc_mca.errors import InputError

STATE_FIELDS = ("conductance", "state", "gap")
"""The names under which a model holds what its cells store."""


def is_model(name: str, part: Any) -> bool:
    """Tell a device model from numbers."""
    if isinstance(part, type):
        raise InputError(f"{name} is the class {part.__name__}; call it to make a model")
    return hasattr(part, "curve") and hasattr(part, "shape")  # isinstance takes 20 times as long


def is_ours(model_or_method: Any) -> bool:
    """Tell what this package defines from what a user does."""
    return str(getattr(model_or_method, "__module__", "")).startswith("petsc_mca.")


def check_model(device: Any) -> Device:
    """Return `device` if it is a device model."""
    if not is_model("device", device):
        raise InputError(
            "device must be a device model such as Linear(conductance), not a "
            f"{type(device).__name__}"
        )
    return device


def has_transistor(device: Any) -> bool:
    """Tell whether a model's cells have a `Transistor`. If so, it has a `_split` method."""
    return getattr(device, "_has_transistor", False)


def array_shape(device: Any) -> Shape:
    """Return the (m, n) of a model that is to fill a whole array."""
    shape = check_model(device).shape
    if shape is None:
        raise InputError("device has no shape: give one of its parameters as an (m, n) array")
    return shape


def set_wrapped(wrapper: object, **arguments: Any) -> None:
    """Set a frozen wrapper's checked arguments, and what it inherits from them."""
    models = [part for part in arguments.values() if isinstance(part, Device)]
    hints = dict.fromkeys(getattr(model, "convergence_hint", None) for model in models)
    vars(wrapper).update(
        arguments,
        shape=common_shape(
            {name: getattr(part, "shape", None) for name, part in arguments.items()}
        ),
        linear=all(getattr(model, "linear", False) for model in models),
        convergence_hint=" ".join(filter(None, hints)) or None,
    )


def mask(name: str, values: ParameterLike | None) -> Any:
    """Check an (m, n) mask or None. A mapped or lazy mask is checked as it is read."""
    if values is None:
        return None
    source: Any = values if isinstance(values, LazyArray | np.memmap) else real_array(name, values)
    if len(source.shape) != 2 or 0 in source.shape:
        raise InputError(f"{name} has shape {source.shape}; it must be a mask of shape (m, n)")
    if isinstance(values, LazyArray | np.memmap):
        return LazyArray(source.shape, lambda rows: _flags(name, source[rows], rows.start))
    return _flags(name, source)


def line_mask(name: str, values: ArrayLike | None, count: int) -> NDArray[np.bool_]:
    """Check a mask with one entry for each of `count` lines; None is true throughout."""
    flags = real_array(name, np.ones(count) if values is None else values)
    if flags.shape != (count,):
        raise InputError(
            f"{name} has shape {flags.shape}; it must be a mask of shape ({count},), "
            f"true or false for each of the {name}"
        )
    return _flags(name, flags)


def _flags(name: str, values: ArrayLike, first_row: int = 0) -> Any:
    numbers = real_array(name, values)
    if wrong := first_true((numbers != 0) & (numbers != 1)):
        row, *column = wrong
        raise InputError(
            f"{name}[{', '.join(map(str, (row + first_row, *column)))}] is "
            f"{in_full(numbers[wrong])}; a mask holds only 0 and 1, or False and True"
        )
    return numbers == 1


def wrappers_of(device: Any) -> list[Any]:
    """Return the models that wrap another, from the outside in."""
    inner = getattr(device, "device", None) if dataclasses.is_dataclass(device) else None
    return [device, *wrappers_of(inner)] if isinstance(inner, Device) else []


def memory_device(device: Any) -> Any:
    """Return the model inside any wrappers."""
    wrappers = wrappers_of(device)
    return wrappers[-1].device if wrappers else device


def is_all_ours(device: Any) -> bool:
    """Tell whether a model has no part of a user's class."""
    return is_ours(device) and all(
        is_all_ours(part) for part in vars(device).values() if hasattr(part, "curve")
    )


def held_field(model: Any) -> str | None:
    """Return the first of `STATE_FIELDS` that one model has as an attribute."""
    return next((name for name in STATE_FIELDS if hasattr(model, name)), None)


def state_field(device: Any) -> str | None:
    """Return which of `STATE_FIELDS` the model inside any wrappers has, if it can be replaced."""
    model = memory_device(device)
    return held_field(model) if dataclasses.is_dataclass(model) else None


def with_state(device: Any, values: ParameterLike) -> Any:
    """Return a copy of `device`, wrappers and all, with `values` in its `state_field`."""
    if memory_device(device) is not device:
        return dataclasses.replace(device, device=with_state(device.device, values))
    return dataclasses.replace(device, **{str(state_field(device)): values})


def with_attributes(device: Any, /, **changes: Any) -> Any:
    """Return a copy of one model. Ours skip their checks, which would cost more than a solve."""
    if dataclasses.is_dataclass(device) and not is_ours(device):
        return dataclasses.replace(device, **changes)  # type: ignore[type-var]
    other = copy.copy(device)
    vars(other).update(changes)
    return other


def moving_state(device: Any) -> str | None:
    """Return the name of the attribute that a model's `rate` is the rate of."""
    return next((name for name in reversed(STATE_FIELDS) if hasattr(device, name)), None)
