"""Random faults of devices and wires. Sample `k` depends on the seed and `k` alone."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NoReturn, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from petsc_mca.checks import (
    FRACTION,
    NON_NEGATIVE,
    POSITIVE,
    ROUNDING,
    Array,
    Bounds,
    in_full,
    number,
    real_array,
    whole_number,
)
from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.circuit.draws import uniform_rows
from petsc_mca.circuit.gated_columns import GatedColumns, source_segments
from petsc_mca.circuit.wires import bit_segments, is_ideal, word_segments
from petsc_mca.devices.formula.compiling import curve_of, sensitivity_of
from petsc_mca.devices.law import scaled
from petsc_mca.devices.linear import Linear
from petsc_mca.devices.parameters import LazyArray, ParameterLike
from petsc_mca.devices.protocol import Curve, Device, Shape
from petsc_mca.devices.stuck import Stuck
from petsc_mca.devices.wrappers import array_shape, held_field, memory_device
from petsc_mca.errors import InputError

# The first word of a draw's key. A stored checkpoint relies on these, and on the formulas below.
_NORMAL, _LOGNORMAL, _STUCK = 0x6D630001, 0x6D630002, 0x6D630003
_WIRE_SPREAD, _WIRE_BREAKS = (0x6D630004, 0x6D630005), (0x6D630006, 0x6D630007)  # word, bit
_DRIFT = 0x6D630008

_SIGMA = Bounds(0.0, 4.0, "between 0 and 4 (0.05 is 5%)")
_EXPONENT = Bounds(0.0, 1.0, "between 0 and 1")

Sampled = TypeVar("Sampled", bound=Device | Crossbar | GatedColumns)


@dataclass(frozen=True, eq=False, kw_only=True)
class Variation:
    """How cells and wires differ from what was meant, each independently of the others.

    A cell's current at every voltage is multiplied by ``max(1 + normal z1, 0) exp(lognormal z2)``
    and by ``(age / 1 s) ** -(drift + drift_spread z3)``, with each `z` standard normal. This and
    the stuck cells apply to the memory device, and leave a selector or transistor as it is.

    Parameters
    ----------
    normal
        The standard deviation of the conductance, relative to its programmed value. Or a function
        that gives it for an array of the model's conductances, states or gaps.
    lognormal
        The standard deviation of its natural logarithm. The median stays where it was.
    stuck_on, stuck_off
        The probabilities that a cell is stuck.
    on, off
        What stuck cells are, as for `Stuck`: a resistance in ohms, or a model.
    wire_spread
        The standard deviation of the natural logarithm of each wire segment's resistance.
    wire_breaks
        The probability that a segment is broken.
    drift, drift_spread
        The mean and the standard deviation of the drift exponent.
    age : seconds
        Since programming. A sample is the same chip at any age.

    Examples
    --------
    >>> import petsc_mca as mca
    >>> variation = mca.Variation(lognormal=0.1, stuck_on=0.01, on=1e3)
    >>> variation.sample(mca.gallery.make("typical", 8).crossbar.device, k=3, seed=1).shape
    (8, 8)
    """

    normal: float | Callable[[Array], ArrayLike] = 0.0
    lognormal: float = 0.0
    stuck_on: float = 0.0
    stuck_off: float = 0.0
    on: Device | ParameterLike | None = None
    off: Device | ParameterLike = math.inf
    wire_spread: float = 0.0
    wire_breaks: float = 0.0
    drift: float = 0.0
    drift_spread: float = 0.0
    age: float = 1.0

    def __post_init__(self) -> None:
        bounds = {
            "normal": _SIGMA,
            "lognormal": _SIGMA,
            "stuck_on": FRACTION,
            "stuck_off": FRACTION,
            "wire_spread": _SIGMA,
            "wire_breaks": FRACTION,
            "drift": _EXPONENT,
            "drift_spread": _EXPONENT,
            "age": POSITIVE,
        }
        if callable(self.normal):
            del bounds["normal"]
        vars(self).update({name: number(name, vars(self)[name], bounds[name]) for name in bounds})
        if (total := self.stuck_on + self.stuck_off) > 1 + ROUNDING:
            raise InputError(
                f"stuck_on and stuck_off add up to {in_full(total)}, which is more than 1"
            )
        if self.stuck_on and self.on is None:
            raise InputError("stuck_on needs `on`: those cells' resistance in ohms, or their model")
        checked = Stuck(Linear(0.0), on=self.on, off=self.off)
        vars(self).update(on=checked.on, off=checked.off)

    def sample(self, device: Sampled, k: int, seed: int = 0) -> Sampled:
        """Return sample `k`, as `monte_carlo` draws it, of some devices or of a whole array.

        Wires vary only in the latter.
        """
        key = whole_number("k", k, 0), whole_number("seed", seed, 0)
        nominal: Any = device
        if isinstance(nominal, Crossbar | GatedColumns):
            drawn = self.sample(nominal.device, k, seed)
            wires = self._wires(nominal, key) if self._varies_wires else {}
            return cast(Sampled, dataclasses.replace(nominal, device=drawn, **wires))
        shape = array_shape(nominal)
        drawn = self._inside(
            nominal, shape, lambda of, rows: uniform_rows((of, *key), rows, shape[1])
        )
        return cast(Sampled, drawn)

    def _wires(self, crossbar: Crossbar | GatedColumns, key: tuple[int, int]) -> dict[str, Any]:
        from scipy.special import ndtri

        wires, rows = {}, slice(0, crossbar.shape[0])
        layers = [("r_word_line", word_segments), ("r_bit_line", bit_segments)]
        if isinstance(crossbar, GatedColumns):
            layers[0] = "r_source_line", lambda *_: source_segments(crossbar)
        for (name, segments), spread, breaks in zip(
            layers, _WIRE_SPREAD, _WIRE_BREAKS, strict=True
        ):
            if is_ideal(getattr(crossbar, name)):
                if self.wire_breaks:
                    raise InputError(f"wire_breaks needs wires with some resistance; {name} is 0")
                continue
            wires[name] = ohms = segments(getattr(crossbar, name), crossbar.shape, rows)
            every = slice(0, len(ohms)), ohms.shape[1]
            if self.wire_spread:
                ohms *= np.exp(self.wire_spread * ndtri(uniform_rows((spread, *key), *every)))
            if self.wire_breaks:
                ohms[uniform_rows((breaks, *key), *every) < self.wire_breaks] = math.inf
        return wires

    def _inside(self, device: Any, shape: Shape, draw: Callable[[int, slice], Array]) -> Device:
        if memory_device(device) is not device:
            return dataclasses.replace(device, device=self._inside(device.device, shape, draw))
        if self.normal or self.lognormal or self._has_drifted:
            device = _Scaled(device, LazyArray(shape, partial(self._factor, device, shape, draw)))
        if self.stuck_on or self.stuck_off:
            on = LazyArray(shape, lambda rows: (draw(_STUCK, rows) < self.stuck_on).astype(float))
            off = LazyArray(
                shape, lambda rows: (draw(_STUCK, rows) >= 1 - self.stuck_off).astype(float)
            )
            masks = on if self.stuck_on else None, off if self.stuck_off else None
            device = Stuck(device, *masks, self.on, self.off)
        return device

    @property
    def _varies_wires(self) -> bool:
        return bool(self.wire_spread or self.wire_breaks)

    @property
    def _has_drifted(self) -> bool:
        return bool(self.drift or self.drift_spread) and self.age != 1

    def _factor(
        self, device: Device, shape: Shape, draw: Callable[[int, slice], Array], rows: slice
    ) -> Array:
        # The inverse distribution takes one number per cell, so a rank can skip to its own rows.
        from scipy.special import ndtri

        factor: Any = 1.0
        if self.normal:
            spread = self._spread(device, shape, rows)
            factor = np.maximum(1.0 + spread * ndtri(draw(_NORMAL, rows)), 0.0)
        if self.lognormal:
            factor = factor * np.exp(self.lognormal * ndtri(draw(_LOGNORMAL, rows)))
        if self._has_drifted:
            exponent = self.drift + self.drift_spread * ndtri(draw(_DRIFT, rows))
            factor = factor * self.age**-exponent
        return factor

    def _spread(self, device: Device, shape: Shape, rows: slice) -> Array | float:
        if not callable(self.normal):
            return self.normal
        name = held_field(device)
        if name is None:
            raise InputError(
                f"normal is a function, but {type(device).__name__} has no conductance, state or "
                "gap to give it"
            )
        values, block = getattr(device, name), (rows.stop - rows.start, shape[1])
        is_per_cell = isinstance(values, LazyArray) or np.ndim(values) == 2
        given = np.array(np.broadcast_to(values[rows] if is_per_cell else values, block), float)
        spread = real_array("what normal returns", self.normal(given))
        if spread.shape not in ((), block):
            raise InputError(f"normal must return one number or its argument's shape {block}")
        NON_NEGATIVE.check(f"normal({name})", spread, rows.start)
        return spread


class _Scaled:
    """`device`, with each cell's current multiplied by a factor."""

    def __init__(self, device: Device, factor: LazyArray) -> None:
        self._device, self.shape, self._factor = device, factor.shape, factor
        self.linear = getattr(device, "linear", False)
        self.convergence_hint = getattr(device, "convergence_hint", None)

    def curve(self, rows: slice) -> Curve:
        return scaled(curve_of(self._device, rows), self._factor[rows])

    def sensitivity(self, rows: slice) -> Callable[[Array], Array]:
        inner, factor = sensitivity_of(self._device, rows), self._factor[rows]
        return lambda voltage: factor * inner(voltage)

    def rate(self, rows: slice) -> NoReturn:
        raise InputError(
            "devices drawn with a normal or lognormal Variation, or with drift, have no dynamics; "
            "put the spread in the model's own parameters, which take (m, n) arrays"
        )
