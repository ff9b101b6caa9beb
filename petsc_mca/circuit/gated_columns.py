"""The circuit of a gate-driven array, and its inputs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from petsc_mca.checks import (
    FINITE,
    NON_NEGATIVE,
    Array,
    first_true,
    in_full,
    per_line,
    real_array,
)
from petsc_mca.circuit.wires import Wires, bit_segments, checked_wires
from petsc_mca.devices.parameters import ParameterLike
from petsc_mca.devices.protocol import Device, Shape
from petsc_mca.devices.wrappers import array_shape
from petsc_mca.errors import InputError

SOURCE_ENDS = ("top", "bottom")
USUAL_SUPPLY = 0.2  # volts

UNSET = float("0")
"""The default of a source. It is 0 V, but by its identity not one that the user gave."""


@dataclass(frozen=True, eq=False, init=False)
class GatedColumns:
    """What a `GateDriven` is made of, which describes the arguments."""

    device: Device
    r_source_line: Wires
    r_bit_line: Wires
    r_source: Array
    r_bottom: Array
    source_end: str

    def __init__(
        self,
        device: Device,
        r_source_line: ParameterLike = 2.5,
        r_bit_line: ParameterLike = 2.5,
        r_source: ArrayLike = 0.0,
        r_bottom: ArrayLike = 0.0,
        source_end: str = "top",
    ) -> None:
        m, n = array_shape(device)
        if not isinstance(source_end, str) or source_end not in SOURCE_ENDS:
            raise InputError(f"source_end must be 'top' or 'bottom', not {source_end!r}")
        vars(self).update(
            device=device,
            r_source_line=checked_wires("r_source_line", r_source_line, (m, n)),
            r_bit_line=checked_wires("r_bit_line", r_bit_line, (m, n)),
            r_source=per_line("r_source", r_source, n, "column", NON_NEGATIVE),
            r_bottom=per_line("r_bottom", r_bottom, n, "column", NON_NEGATIVE),
            source_end=source_end,
        )

    @property
    def shape(self) -> Shape:
        """(m, n): the numbers of rows and of columns."""
        return array_shape(self.device)


def source_segments(array: GatedColumns) -> Array:
    """Return the (m + 1, n) ohms above the source lines' nodes, and below the last."""
    m, wires = array.shape[0], array.r_source_line
    segments = bit_segments(wires, array.shape, slice(0, m))
    if array.source_end == "top" and not isinstance(wires, float) and wires.shape[0] == m:
        segments[:-1] = segments[1:].copy()  # entry i leads to the source, so lies above node i
    return segments


def rail_segments(array: GatedColumns) -> tuple[Array, Array]:
    """Return the `source_segments` and the bit lines', with the terminals added at their ends."""
    source, entry = source_segments(array), 0 if array.source_end == "top" else -1
    bit = bit_segments(array.r_bit_line, array.shape, slice(0, array.shape[0]))
    source[entry], source[~entry] = source[entry] + array.r_source, np.inf
    bit[0], bit[-1] = np.inf, bit[-1] + array.r_bottom
    return source, bit


class Supply(NamedTuple):
    """(n,) volts on the source lines and on the bit lines."""

    voltage: Array
    bottom: Array


class GateInputs(NamedTuple):
    gates: Array  # (m,) or (p, m), of 0 and 1
    voltage: Array  # (n,)
    bottom: Array  # (n,)

    @property
    def supply(self) -> Supply:
        return Supply(self.voltage, self.bottom)

    @property
    def output_shape(self) -> tuple[int, ...]:
        return *self.gates.shape[:-1], len(self.voltage)


def gate_inputs(
    shape: Shape, gates: ArrayLike | None, voltage: ArrayLike | None, bottom: ArrayLike = 0.0
) -> GateInputs:
    """Check one pattern of gates or a batch of them, and the supply."""
    m, n = shape
    if gates is None:
        raise InputError(f"a gate-driven array needs gates, of shape ({m},) or (p, {m})")
    patterns = real_array("gates", gates)
    if patterns.ndim not in (1, 2) or patterns.shape[-1] != m or not patterns.size:
        hint = "; it looks transposed" if patterns.ndim == 2 and len(patterns) == m else ""
        raise InputError(
            f"gates has shape {patterns.shape}; it must be ({m},) or (p, {m}), one for each row"
            + hint
        )
    if index := first_true((patterns != 0) & (patterns != 1)):
        raise InputError(
            f"gates{list(index)} is {in_full(patterns[index])}; a gate is 0 or 1, so an "
            "input of several bits takes one pattern for each"
        )
    supply = per_line("voltage", USUAL_SUPPLY if voltage is None else voltage, n, "column", FINITE)
    sink = per_line("bottom", bottom, n, "column", FINITE)
    return GateInputs(patterns, *map(np.ascontiguousarray, (supply, sink)))


def in_place_of_sources(
    sources: tuple[ArrayLike, ...], gates: ArrayLike | None, voltage: ArrayLike | None
) -> tuple[ArrayLike | None, ArrayLike | None, ArrayLike]:
    """Return the gates, the supply and the bottom's voltage, as yet unchecked.

    For functions that take a crossbar's four `sources` too, of which the first two may serve.
    """
    given = [None if value is UNSET else value for value in sources]
    twice = any(
        a is not None and b is not None for a, b in zip(given, (gates, voltage), strict=False)
    )
    if twice or given[2] is not None:
        raise InputError(
            "a gate-driven array takes gates, voltage and bottom, and no other sources"
        )
    return (
        given[0] if gates is None else gates,
        given[1] if voltage is None else voltage,
        sources[3],
    )


def refuse_gate_inputs(gates: object, voltage: object) -> None:
    """For the same functions, when they are given a `Crossbar`."""
    if gates is not None or voltage is not None:
        raise InputError("gates and voltage are for a GateDriven array; a Crossbar takes left")
