"""A user's own model, from one function."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from petsc_mca.checks import FINITE, Array, first_true
from petsc_mca.devices.formula.checked import checked_law, state_derivative
from petsc_mca.devices.formula.compiling import Dynamics
from petsc_mca.devices.formula.graph import Unrecordable
from petsc_mca.devices.law import Law, Rate
from petsc_mca.devices.parameters import (
    ParameterLike,
    block_shape,
    checked_range,
    common_shape,
    parameter,
    take,
)
from petsc_mca.devices.protocol import Curve, Shape
from petsc_mca.devices.wrappers import STATE_FIELDS, moving_state
from petsc_mca.errors import InputError

_ZERO_VOLTS = 1e-14  # a current that so little would drive is rounding
_PROBE = 0.0137  # volts: inside any model's range, and unlikely to be a corner of its curve


@dataclass(frozen=True, eq=False, init=False)
class Custom:
    """Devices whose current is ``function(voltage, **parameters)``.

    A function that is a NumPy formula runs compiled, as the built-in models do, and has exact
    derivatives and a netlist. Any other runs in Python; `compiled` tells which.

    Parameters
    ----------
    function
        Takes an array of voltages and returns the currents, or a tuple of the currents and
        their derivatives dI/dV, which in Python saves central differences.
        The current must be 0 at 0 V and have the sign of the voltage.
    parameters, **named
        Each a scalar or an (m, n) array, given in a mapping or by name. `function` gets the rows
        that match its voltages. `sensitivity` refers to the one called conductance, state or gap.
    rate : function, optional
        For `transient`: called like `function`, it returns the change in a second of the parameter
        `state`.
    state_range : (lowest, highest), optional
        Between which `transient` keeps the state, to 1e-4 of that range; (0, 1) by default.

    Examples
    --------
    >>> import petsc_mca as mca
    >>> def cubic(voltage, state):
    ...     return 1e-5 * state * (voltage + voltage**3)
    >>> device = mca.Custom(cubic, state=[[0.5, 1.0]])
    >>> (1e6 * mca.solve(mca.Crossbar(device, 0, 0), 1.0).output_currents).round(2)  # uA
    array([10., 20.])
    """

    function: Callable[..., Any]
    parameters: Mapping[str, Any]
    shape: Shape | None = field(init=False)
    convergence_hint: str | None = field(init=False, repr=False)

    def __init__(
        self,
        function: Callable[..., Any],
        parameters: Mapping[str, ParameterLike] | None = None,
        **named: Any,
    ) -> None:
        if not isinstance(parameters, Mapping | None):
            raise InputError("give a custom model's parameters by name: Custom(function, state=x)")
        given = {**(parameters or {}), **named}
        dynamics = {"rate": given.pop("rate")} if callable(given.get("rate")) else {}
        if _is_range(given.get("state_range")):
            dynamics["state_range"] = checked_range("a custom model", given.pop("state_range"))
            vars(self).update(state_range=dynamics["state_range"])
        checked = {name: parameter(name, values, FINITE) for name, values in given.items()}
        vars(self).update(
            {name: checked[name] for name in STATE_FIELDS if name in checked},
            function=function,
            parameters=checked | dynamics,  # so that `dataclasses.replace` keeps them
            shape=common_shape({name: getattr(v, "shape", None) for name, v in checked.items()}),
        )
        with np.errstate(over="ignore"):  # as a steep sigmoid does, to no harm
            vars(self).update(convergence_hint=self._try_first_row())

    @property
    def compiled(self) -> bool:
        """Whether the function runs compiled."""
        return why_in_python(self) is None

    def curve(self, rows: slice) -> Curve:
        """Return the I-V curve of the cells in `rows`."""
        curve: Curve
        try:
            curve = self._law(rows)
        except Unrecordable:
            curve = partial(self._current_and_slope, self._values(rows))
        self._check_zero(curve, rows)
        return curve

    def sensitivity(self, rows: slice) -> Callable[[Array], Array]:
        """Return the derivative of the current with respect to the state."""
        values = self._values(rows)
        name = next((name for name in STATE_FIELDS if name in values), None)
        if name is None:
            raise self._error("needs a parameter called conductance, state or gap for a gradient")
        state = values[name]
        with suppress(Unrecordable):
            return state_derivative(self._by_state(self._current, rows, name))
        step = 1e-5 * np.where(state == 0, 1e-6, np.abs(state))

        def by_differences(voltage: Array) -> Array:
            up, down = (self._call({**values, name: state + s}, voltage)[0] for s in (step, -step))
            return (up - down) / (2 * step)

        return by_differences

    def rate(self, rows: slice) -> Callable[[Array], Array]:
        """Return the change of the state in a second."""
        function, values = self.parameters.get("rate"), self._values(rows)
        if not callable(function):
            raise self._error("has no dynamics; give it a function as rate=")
        if name := moving_state(self):
            with suppress(Unrecordable):
                return Rate(self._by_state(function, rows, name))
        return lambda voltage: function(voltage.copy(), **values)

    def _law(self, rows: slice) -> Law:
        current = partial(self._current, **self._values(rows))
        return checked_law(current, block_shape(self.shape, rows))

    def _current(self, voltage: Any, /, **values: Any) -> Any:
        returned = self.function(voltage, **values)
        return returned[0] if isinstance(returned, tuple) else returned

    def _dynamics(self, rows: slice) -> Dynamics:
        functions, name = (self._current, self.parameters["rate"]), str(moving_state(self))
        return Dynamics(*(self._by_state(function, rows, name) for function in functions))

    def _by_state(self, function: Callable[..., Any], rows: slice, name: str) -> Law:
        """Record `function` with a stand-in for the parameter `name` too."""
        values = self._values(rows)
        return checked_law(
            lambda voltage, state: function(voltage, **values | {name: state}),
            block_shape(self.shape, rows),
            values[name],
        )

    def _check_zero(self, curve: Curve, rows: slice) -> None:
        current, slope = curve(self._uniform(rows, 0.0))
        if cell := first_true(~(np.abs(current) <= _ZERO_VOLTS * np.abs(slope))):
            i, j = cell
            raise self._error(
                f"gives {current[i, j]:g} A and {slope[i, j]:g} S at 0 V in cell "
                f"[{i + rows.start}, {j}]; a device must carry no current there"
            )

    def _values(self, rows: slice) -> dict[str, Any]:
        values = self.parameters.items()
        return {k: take(v, rows) for k, v in values if not (callable(v) or isinstance(v, tuple))}

    def _uniform(self, rows: slice, voltage: float) -> Array:
        return np.full(block_shape(self.shape, rows) or (1, 1), voltage)

    def _current_and_slope(self, values: dict[str, Any], voltage: Array) -> tuple[Array, Array]:
        current, *slope = self._call(values, voltage)
        return current, slope[0] if slope else self._difference(values, voltage)

    def _difference(self, values: dict[str, Any], voltage: Array) -> Array:
        step = 1e-6 * (np.abs(voltage) + 0.1)
        up, down = (self._call(values, voltage + s)[0] for s in (step, -step))
        return (up - down) / (2 * step)

    def _call(self, values: dict[str, Any], voltage: Array) -> list[Array]:
        """Return the function's one or two arrays, checked."""
        try:
            returned = self.function(voltage.copy(), **values)  # it may work in place
        except Exception as error:
            raise self._error(
                f"failed with {type(error).__name__}: {error}. It is called with a NumPy array "
                f"of voltages and the parameters {list(values)} by name"
            ) from error
        parts = returned if isinstance(returned, tuple) else (returned,)
        if len(parts) == 2 and np.isscalar(parts[1]):  # a constant slope
            parts = parts[0], np.full(voltage.shape, parts[1])
        if len(parts) in (1, 2) and all(
            isinstance(part, np.ndarray)
            and part.dtype.kind in "iuf"
            and part.shape == voltage.shape
            for part in parts
        ):
            return [part.astype(float, copy=False) for part in parts]
        found = ", ".join(
            f"{part.dtype} of shape {part.shape}"
            if isinstance(part, np.ndarray)
            else type(part).__name__
            for part in parts
        )
        raise self._error(
            f"returned ({found}); it must return the currents, or a tuple of the currents and "
            f"dI/dV, as real arrays of the voltages' shape {voltage.shape}"
        )

    def _try_first_row(self) -> str | None:
        """Raise for the usual mistakes at once, and return a hint if dI/dV looks wrong."""
        rows, hint = slice(0, 1), None
        curve = partial(self._current_and_slope, self._values(rows))
        self._check_zero(curve, rows)
        for probe in (_PROBE, -_PROBE):
            voltage = self._uniform(rows, probe)
            current, slope = curve(voltage)
            wrong = current[~(current * probe >= 0)]
            if wrong.size:
                raise self._error(
                    f"gives {wrong[0]:g} A at {probe:g} V; the current must have the voltage's sign"
                )
            if not np.allclose(slope, self._difference(self._values(rows), voltage), 1e-3, 0.0):
                hint = (
                    f"The custom model's dI/dV at {probe:g} V is not the slope of its current; "
                    "correct it, or return the current alone."
                )
        return hint

    def _error(self, what: str) -> InputError:
        name = getattr(self.function, "__name__", repr(self.function))
        return InputError(f"the custom model {name} {what}")


def _is_range(values: Any) -> bool:
    """One number, or one for each cell, is a parameter of that name."""
    is_list = isinstance(values, tuple | list) and all(map(np.isscalar, values))
    return is_list or getattr(values, "ndim", None) == 1


def why_in_python(model: Custom) -> str | None:
    """Return why the function cannot be compiled, in words that follow "it"; or None."""
    try:
        model._law(slice(0, 1))
    except Unrecordable as refusal:
        return str(refusal)
    return None
