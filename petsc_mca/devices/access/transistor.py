"""`Transistor`: a formula, a table, or a table from the user's SPICE model."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from petsc_mca.checks import FINITE, POSITIVE, Array, first_true, number
from petsc_mca.devices._kernels import THERMAL_VOLTAGE, Channels
from petsc_mca.devices.access.sweep import SpiceModel, sweep
from petsc_mca.devices.access.table import AXES, SLACK, Spline, checked_sweep
from petsc_mca.devices.parameters import ParameterLike, parameter
from petsc_mca.devices.protocol import Shape
from petsc_mca.errors import InputError

SIDES = ("bit", "word")
_BOUNDS = {"gate": FINITE, "threshold": FINITE, "beta": POSITIVE, "slope": POSITIVE}


def ekv_constants(gate: Any, threshold: Any, beta: Any, slope: Any) -> tuple[Any, Any]:
    """Return the pinch-off voltage and the current scale, of numbers or of arrays."""
    return (gate - threshold) / slope, 2 * THERMAL_VOLTAGE**2 * slope * beta


@dataclass(frozen=True, eq=False)
class Transistor:
    """An n-channel access transistor, for ``Series(device, fet)`` or ``Gated(device, fet)``.

    Its body is at 0 V, and it conducts both ways: the lower terminal is the source. The current is
    ``2 slope beta Ut**2 (F(Vs) - F(Vd))``, the EKV form, with ``Ut = 0.025852`` V and
    ``F(V) = ln(1 + exp(((gate - threshold) / slope - V) / (2 Ut)))**2``. That is a first guess at a
    real process; `from_spice` and `from_table` follow one closely.

    Parameters
    ----------
    gate, threshold : volts
    beta : A / V**2
    slope
        Each is a number, or a 2-D array that broadcasts to (m, n).
    side : {"bit", "word"}
        The line that the transistor touches. In a `GateDriven` array, "word" is the source line.

    Examples
    --------
    >>> import petsc_mca as mca
    >>> cells = mca.Series(mca.Linear([[1e-3, 1e-3]]), mca.Transistor(gate=[[0.9, 1.2]]))
    >>> (1e6 * mca.solve(mca.Crossbar(cells), 2.0).output_currents).round()  # uA
    array([ 62., 188.])
    """

    gate: ParameterLike = 1.8
    threshold: ParameterLike = 0.5
    beta: ParameterLike = 1e-3
    slope: ParameterLike = 1.3
    side: str = "bit"
    _gate_voltages: Any = field(default=None, kw_only=True, repr=False)
    _source_voltages: Any = field(default=None, kw_only=True, repr=False)
    _drain_source_voltages: Any = field(default=None, kw_only=True, repr=False)
    _currents: Any = field(default=None, kw_only=True, repr=False)
    _file: Any = field(default=None, kw_only=True, repr=False)
    _instance: Any = field(default=None, kw_only=True, repr=False)
    _is_subcircuit: Any = field(default=None, kw_only=True, repr=False)
    shape: Shape | None = field(init=False)
    _spline: Spline | None = field(init=False, repr=False)
    _spice: SpiceModel | None = field(init=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.side, str) or self.side not in SIDES:
            raise InputError(f"side must be 'bit' or 'word', not {self.side!r}")
        own = vars(self)
        own.update({name: _per_cell(name, own[name]) for name in _BOUNDS})
        shapes = {name: getattr(own[name], "shape", (1, 1)) for name in _BOUNDS}
        m, n = map(max, zip(*shapes.values(), strict=True))
        own.update(shape=(m, n) if min(m, n) > 1 else None, _spline=None, _spice=None)
        self._check_shape((m, n))
        if self._file is not None:
            model = SpiceModel(self._file, self._instance, bool(self._is_subcircuit))
            own.update(_spice=model.checked())
        if self._currents is not None:
            names = "_currents", *(f"_{name}" for name in AXES)
            arrays = checked_sweep(*(own[name] for name in names))
            own.update(zip(names, arrays, strict=True), _spline=Spline(*arrays))
            if isinstance(self.gate, float | np.ndarray):
                self._check_gates(np.atleast_2d(self.gate))

    @classmethod
    def from_table(
        cls,
        gate: ParameterLike,
        gate_voltages: ArrayLike,
        source_voltages: ArrayLike,
        drain_source_voltages: ArrayLike,
        currents: ArrayLike,
        side: str = "bit",
    ) -> Transistor:
        """Return the transistor that follows a sweep. A solve that leaves its ranges is refused.

        Parameters
        ----------
        gate, side
            As for the class.
        gate_voltages, source_voltages
            Rising, against the body. Steps of 0.1 V are fine enough for 1e-3.
        drain_source_voltages
            Rising, above 0; in steps of 0.05 V likewise.
        currents : amperes
            Into the drain, with the shape of those three axes.
        """
        table = _table(gate_voltages, source_voltages, drain_source_voltages, currents)
        return cls(gate, side=side, **table)

    @classmethod
    def from_spice(
        cls,
        gate: ParameterLike,
        file: str | os.PathLike[str],
        instance: str,
        max_voltage: float = 3.0,
        side: str = "bit",
    ) -> Transistor:
        """Have ngspice sweep a model into a table. Netlists then use the model itself.

        Parameters
        ----------
        gate, side
            As for the class.
        file
            It is included in a small netlist, and may include others.
        instance
            A model, or a subcircuit of drain, gate, source and body, with its parameters:
            ``"nfet w=1u l=0.5u"``.
        max_voltage
            The gate, source and drain-source voltages each run from 0 to this.
        """
        if not isinstance(file, str | os.PathLike):
            raise InputError(f"file must be the name of a SPICE model file, not {file!r}")
        cls(gate, side=side)  # before the sweep takes its time
        model = SpiceModel(os.path.abspath(file), instance, False).checked()
        model, arrays = sweep(model, number("max_voltage", max_voltage, POSITIVE))
        texts = {f"_{name}": value for name, value in model._asdict().items()}
        return cls(gate, side=side, **_table(*arrays), **texts)

    def curve(self, rows: slice) -> NoReturn:
        """There is none: the current depends on both terminals' voltages."""
        raise InputError(
            "a cell with a Transistor has no I-V curve, since its current depends on both lines' "
            "voltages. Put the transistor outermost, as Series(device, transistor) or "
            "Gated(device, transistor), and solve that array"
        )

    def _has_parameters_of(self, other: Transistor | None) -> bool:
        return all(
            np.array_equal(getattr(self, name), getattr(other, name, ())) for name in _BOUNDS
        )

    def _check_shape(self, shape: Shape) -> None:
        for name in _BOUNDS:
            own = getattr(getattr(self, name), "shape", (1, 1))
            if own[0] not in (1, shape[0]) or own[1] not in (1, shape[1]):
                raise InputError(
                    f"the transistor's {name} has shape {own}, which does not broadcast to {shape}"
                )

    def _values(self, name: str, rows: slice, columns: int) -> Array:
        """Return a parameter for each cell of `rows`."""
        values = getattr(self, name)
        block = values if isinstance(values, float) or values.shape[0] == 1 else values[rows]
        return np.broadcast_to(block, (rows.stop - rows.start, columns))

    def _channels(self, rows: slice, columns: int) -> Channels:
        gate, threshold, beta, slope = (self._values(name, rows, columns) for name in _BOUNDS)
        if self._spline is None:
            pinch_off, scale = ekv_constants(gate, threshold, beta, slope)
            return Channels(self.side == "word", pinch_off.ravel(), scale.ravel())
        self._check_gates(gate)
        return self._spline.channels(self.side == "word", gate)

    def _check_gates(self, gate: Array) -> None:
        low, high = self._gate_voltages[[0, -1]]
        if cell := first_true((gate < low - SLACK) | (gate > high + SLACK)):
            raise InputError(
                f"a gate is at {gate[cell]:g} V, beyond the transistor's table of {low:g} to "
                f"{high:g} V{self._remedy(gate[cell])}"
            )

    def _limits(self) -> tuple[float, float, float]:
        """Return the lowest and the highest source voltage, and the most across the channel."""
        if self._spline is None:
            return -math.inf, math.inf, math.inf
        low, high = self._source_voltages[[0, -1]]
        return low - SLACK, high + SLACK, self._drain_source_voltages[-1] + SLACK

    def _remedy(self, volts: float) -> str:
        if volts < 0:
            return "; the body is at 0 V, so drive the other line up instead of this one down"
        return "; raise max_voltage" if self._spice else ""


def _per_cell(name: str, values: Any) -> Any:
    if isinstance(values, list | tuple | np.ndarray) and np.ndim(values) == 1:
        raise InputError(
            f"{name} has shape {np.shape(values)}, which is ambiguous; give it the shape (m, 1) "
            "for each row, or (1, n) for each column"
        )
    return parameter(name, values, _BOUNDS[name])


def _table(*arrays: ArrayLike) -> dict[str, Any]:
    if arrays[-1] is None:
        raise InputError("currents must be an array of amperes, not None")
    return {f"_{name}": array for name, array in zip((*AXES, "currents"), arrays, strict=True)}
