"""What the built-in models inherit: each writes its equations once, as NumPy formulas."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from functools import cache, lru_cache
from types import SimpleNamespace
from typing import Any, ClassVar

from petsc_mca.checks import Array
from petsc_mca.devices.divider import divide, in_series, resistor
from petsc_mca.devices.formula.checked import state_derivative
from petsc_mca.devices.formula.compiling import Dynamics
from petsc_mca.devices.formula.graph import Formula
from petsc_mca.devices.formula.later import Later, bound
from petsc_mca.devices.formula.monotony import Monotony
from petsc_mca.devices.formula.symbol import record
from petsc_mca.devices.law import Law, Rate, compiled_formula
from petsc_mca.devices.parameters import take
from petsc_mca.devices.protocol import Curve
from petsc_mca.devices.wrappers import moving_state


class Element:
    """A dataclass whose ``_current(voltage, p)`` is a formula of the voltage and its fields `p`.

    It may have a ``_resistance(voltage, p)`` in series, which does not depend on the voltage. A
    class that is declared `monotone`, for all the parameters that it admits, is spared the proof.
    """

    _current: ClassVar[Any]
    _resistance: ClassVar[Any] = None
    _is_monotone: ClassVar[bool] = False

    def __init_subclass__(cls, monotone: bool = False, **others: Any) -> None:
        super().__init_subclass__(**others)
        if "_current" in vars(cls):
            cls._is_monotone = monotone

    def curve(self, rows: slice) -> Curve:
        """Return the I-V curve of the cells in `rows`."""
        element = self._element(rows)
        return element if self._resistance is None else in_series(element, self._resistor(rows))

    def _element(self, rows: slice) -> Law:
        formula = self._formula(self._current, rows)
        return compiled_formula(formula, monotony=None if self._is_monotone else Monotony(formula))

    def _resistor(self, rows: slice) -> Law:
        (ohms,) = self._formula(self._resistance, rows).values
        return resistor(ohms)

    def _formula(self, function: Any, rows: slice, state: str | None = None) -> Formula:
        """These functions read nothing but their arguments, so a recording serves again."""
        model: Any = type(self)
        names = _parameters(model)
        numbers = tuple(
            [v if isinstance(v := getattr(self, name), float) else None for name in names]
        )
        formula = _recorded(function, names, numbers, state)
        return bound(formula, lambda name: take(getattr(self, name), rows))


class Memory(Element):
    """One with a `state` or a `gap`, which changes by ``_rate(voltage, p)`` in a second."""

    _rate: ClassVar[Any]

    def sensitivity(self, rows: slice) -> Callable[[Array], Array]:
        """Return the derivative of the current with respect to the state or gap."""
        at_fixed_voltage = state_derivative(self._by_state(self._current, rows))
        if self._resistance is None:
            return at_fixed_voltage
        more_ohms = state_derivative(self._by_state(self._resistance, rows))
        elements = self._element(rows), self._resistor(rows)

        def sensitivity(voltage: Array) -> Array:
            current, slope, inner, share = divide(*elements, voltage)
            return share * at_fixed_voltage(inner) - slope * current * more_ohms(voltage)

        return sensitivity

    def rate(self, rows: slice) -> Callable[[Array], Array]:
        """Return the change of the state or gap in a second."""
        return Rate(self._by_state(self._rate, rows))

    def _dynamics(self, rows: slice) -> Dynamics:
        ohms = None if self._resistance is None else self._by_state(self._resistance, rows)
        return Dynamics(self._by_state(self._current, rows), self._by_state(self._rate, rows), ohms)

    def _by_state(self, function: Any, rows: slice) -> Law:
        return compiled_formula(self._formula(function, rows, moving_state(self)))


@cache
def _parameters(model: Any) -> tuple[str, ...]:
    """Return the fields of the class that has the equations; a user's subclass may have more."""
    owner = next(kind for kind in model.__mro__ if "_current" in vars(kind))
    return tuple(field.name for field in dataclasses.fields(owner) if field.init)


@lru_cache(maxsize=64)
def _recorded(
    function: Any, names: tuple[str, ...], numbers: tuple[float | None, ...], state: str | None
) -> Formula:
    """`numbers` has None for each array. With a `state`, that parameter is a stand-in too."""
    p = {name: Later(name) if v is None else v for name, v in zip(names, numbers, strict=True)}
    if state is None:
        return record(lambda voltage: function(voltage, SimpleNamespace(**p)))
    return record(
        lambda voltage, x: function(voltage, SimpleNamespace(**p | {state: x})), state=p[state]
    )
