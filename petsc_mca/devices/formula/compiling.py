"""The curve, sensitivity and rate of any model, a user's class too, compiled where they can be."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.devices.formula.checked import checked_law, state_derivative
from petsc_mca.devices.formula.graph import Unrecordable
from petsc_mca.devices.formula.symbol import Symbol
from petsc_mca.devices.formula.tape import Term
from petsc_mca.devices.law import Law, filled
from petsc_mca.devices.parameters import LazyArray, block_shape
from petsc_mca.devices.protocol import Curve, Shape
from petsc_mca.devices.wrappers import held_field, is_ours, with_attributes
from petsc_mca.errors import InputError


class Dynamics(NamedTuple):
    """A model's equations, as formulas of its state too."""

    current: Law
    rate: Law
    resistance: Law | None = None  # in series with the element of that current


def curve_of(device: Any, rows: slice) -> Curve:
    """Return ``device.curve(rows)``."""
    curve = device.curve(rows)
    if not (isinstance(curve, Law) or is_ours(device)):
        with suppress(Unrecordable):
            return recorded_curve(curve, device, rows)
    return curve


def call_curve(curve: Curve, voltage: Array) -> tuple[Array, Array]:
    """Return what a curve, perhaps a user's, gives, as the kernels take it."""
    result = curve(voltage)
    try:
        current, slope = (
            filled(part, voltage.shape)
            for part in (result if isinstance(result, tuple | list) else [result])
        )
    except (TypeError, ValueError) as error:
        raise InputError(
            "a device's curve must return two arrays, current and differential conductance, of "
            f"its voltages' shape {voltage.shape}: {error}"
        ) from None
    return current, slope


def recorded_curve(curve: Curve, device: Any, rows: slice) -> Law:
    """Return the curve of a user's class compiled, or raise `Unrecordable`."""
    return checked_law(lambda voltage: _current(curve, voltage), block_shape(device.shape, rows))


def sensitivity_of(device: Any, rows: slice) -> Callable[[Array], Array]:
    """Return the `sensitivity` of a model, or for a class that has none, that of its formula."""
    if hasattr(device, "sensitivity"):
        return device.sensitivity(rows)
    message = f"{type(device).__name__} has no sensitivity() to a conductance or state"
    name = held_field(device)
    if name is None or is_ours(device):
        raise InputError(f"{message}, so it has no gradient")
    try:
        if not dataclasses.is_dataclass(device):  # which is made anew, with all that it derives
            _refuse_other_arrays(device, name)
        law = _current_by_state(device, rows, name)
    except Unrecordable as refusal:
        raise InputError(f"{message}, and needs one for a gradient, since it {refusal}") from None
    return state_derivative(law)


def rate_of(device: Any, rows: slice) -> Callable[[Array], Array]:
    """Return the `rate` of a model, which need not have one."""
    if not callable(getattr(device, "rate", None)):
        raise InputError(
            f"{type(device).__name__} has no dynamics: its state never changes. Take Yakopcic, "
            "Memdiode or Stanford, first in any Series, or give your own model a rate"
        )
    return device.rate(rows)


def dynamics_of(device: Any, rows: slice, name: str) -> Dynamics:
    """Return the equations of a model whose state is `name`, or raise `Unrecordable`."""
    if is_ours(device.curve) and is_ours(device.rate):
        return device._dynamics(rows)
    rate = _by_state(device, rows, name, lambda model, voltage: model.rate(rows)(voltage))
    return Dynamics(_current_by_state(device, rows, name), rate)


def _current_by_state(device: Any, rows: slice, name: str) -> Law:
    """Record the current of a user's class as a formula of its attribute `name` too."""
    law = _by_state(device, rows, name, lambda model, v: _current(model.curve(rows), v))
    if not law.formula.has_state:
        raise Unrecordable(f"does not compute its current from its attribute {name}")
    return law


def _by_state(device: Any, rows: slice, name: str, method: Callable[[Any, Any], Any]) -> Law:
    def function(voltage: Any, state: Any) -> Any:
        if not isinstance(state, Symbol):
            return method(device, voltage)
        return method(
            with_attributes(device, **{name: _AllRows(state, rows, device.shape)}), voltage
        )

    values = getattr(device, name)
    is_per_cell = isinstance(values, LazyArray) or np.ndim(values) == 2
    return checked_law(
        function, block_shape(device.shape, rows), values[rows] if is_per_cell else values
    )


class _AllRows(Symbol):
    """Stands for a whole array of states, or of what follows from them, and holds its `rows`."""

    def __init__(self, block: Symbol, rows: slice, whole: Shape | None) -> None:
        super().__init__(block.tape, block.term, whole, block.is_truth)
        self._block_shape, self._rows = block._shape, rows

    def like(self, term: Term, is_truth: bool = False) -> Symbol:
        return _AllRows(self._block(term, is_truth), self._rows, self._shape)

    def term_of(self, value: Any) -> Term:
        is_whole = isinstance(value, np.ndarray) and value.shape == self._shape
        return super().term_of(value[self._rows] if is_whole else value)

    def __getitem__(self, key: Any) -> Any:
        if key not in (self._rows, (self._rows, slice(None))):
            self.tape.refuse("reads other states than those of its own cells")
        return self._block(self.term, self.is_truth)

    def _block(self, term: Term, is_truth: bool) -> Symbol:
        return Symbol(self.tape, term, self._block_shape, is_truth)


def _current(curve: Curve, voltage: Any) -> Any:
    """The slope is left out, as the formula has an exact one. A malformed curve stays in Python."""
    result = curve(voltage)
    if not isinstance(result, tuple | list) or len(result) != 2:
        raise Unrecordable("does not return a current and a slope")
    return result[0]


def _refuse_other_arrays(device: Any, name: str) -> None:
    for other, values in getattr(device, "__dict__", {}).items():
        if other != name and isinstance(values, np.ndarray) and values.size > 1:
            raise Unrecordable(f"has an array {other}, which may depend on its {name}")
