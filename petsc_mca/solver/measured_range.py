"""The warning for a solve that takes a `Table` far beyond the voltages of its measurement."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.circuit.sources import Edges, MainEnds
from petsc_mca.devices.access.cells import cells_of, split
from petsc_mca.devices.divider import divide
from petsc_mca.devices.formula.compiling import curve_of
from petsc_mca.devices.law import Kind, Law, filled
from petsc_mca.devices.parameters import row_blocks
from petsc_mca.devices.protocol import Curve, Device
from petsc_mca.devices.table import Table
from petsc_mca.devices.wrappers import has_transistor, is_ours
from petsc_mca.equations.fields import State
from petsc_mca.errors import CrossbarWarning
from petsc_mca.grid.collective import together
from petsc_mca.grid.slab import Slab

Levels = Callable[[slice], Iterable[tuple[Array, Array]]]
"""For some rows: cases of the voltages across their cells, and on their bit lines."""


def check_state(device: Device, state: State) -> None:
    """By the voltages of one solution. Collective."""
    voltages = state.voltages

    def levels(rows: slice) -> list[tuple[Array, Array]]:
        local = voltages.slab.local(rows)
        return [(voltages.across_devices(local), voltages.on_bit_lines(local))]

    _check(device, voltages.slab, levels)


def check_sources(crossbar: Crossbar, slab: Slab, sources: Edges) -> None:
    """By the most that any of a batch's sources would give a cell on ideal wires. Collective."""

    def levels(rows: slice) -> list[tuple[Array, Array]]:
        word, bit = map(np.atleast_2d, MainEnds.of(crossbar).ideal_voltages(sources))
        ends = (word.max(axis=0), bit.min(axis=0)), (word.min(axis=0), bit.max(axis=0))
        return [(one[rows, None] - other, other) for one, other in ends]

    if sources.left.size:
        _check(crossbar.device, slab, levels)


def check_gated(device: Device, slab: Slab, gates: Array, voltage: Array, bottom: Array) -> None:
    """Likewise for the rows that any of the (p, m) `gates` turn on. Collective."""
    _check(
        device, slab, lambda rows: [(gates[:, rows].any(0)[:, None] * (voltage - bottom), bottom)]
    )


def _check(device: Device, slab: Slab, levels: Levels) -> None:
    if getattr(device, "linear", False) or not (ranges := list(_ranges(device))):
        return
    low, high = np.max(np.vstack(ranges)[:, 0]), np.min(np.vstack(ranges)[:, 1])
    worst = [(0.0, 0.0, 0.0)]
    with together(slab.comm):
        for rows in row_blocks(slab.rows, slab.n):
            for across, bit in levels(rows):
                across = np.nan_to_num(filled(across, (rows.stop - rows.start, slab.n)))
                if low <= across.min() and across.max() <= high:
                    continue
                if has_transistor(device):
                    across = cells_of(device, rows)(across, np.nan_to_num(bit)).inner
                worst += _furthest(curve_of(split(device)[0], rows), across)
    ratio, volts, end = max(slab.comm.allgather(max(worst)))
    if ratio > 1:
        warnings.warn(
            f"a cell's table is used up to {volts:.2g} V, but its curve was measured only to "
            f"{end:.2g} V, and goes on from there as a straight line",
            CrossbarWarning,
            stacklevel=4,
        )


def _ranges(model: Any) -> Iterator[Array]:
    """Yield the voltages that need no warning, for each table that a model is made of."""
    if isinstance(model, Table) and model._cubics.ranges is not None:
        yield model._cubics.leeway * model._cubics.ranges
    elif is_ours(model):
        for part in vars(model).values():
            yield from _ranges(part) if hasattr(part, "curve") else ()


def _furthest(curve: Curve, voltage: Array) -> Iterator[tuple[float, float, float]]:
    """Yield for each table the most of its leeway that is taken, that voltage, and the end."""
    if not isinstance(curve, Law):
        return
    if curve.cubics is not None and curve.cubics.ranges is not None:
        (lower, weight), ranges = curve.parameters, np.abs(curve.cubics.ranges)
        side, upper = (voltage > 0).astype(int), np.minimum(lower + 1, len(ranges) - 1)
        ends = np.minimum(
            np.where(weight < 1, ranges[lower, side], np.inf),
            np.where(weight > 0, ranges[upper, side], np.inf),
        )
        cell = np.unravel_index(np.argmax(np.abs(voltage) / ends), voltage.shape)
        volts, end = voltage[cell], np.copysign(ends[cell], voltage[cell])
        yield volts / end / curve.cubics.leeway, volts, end
    shares = [voltage] * len(curve.parts)
    if curve.kind == Kind.SERIES:
        first = divide(curve.parts[0], curve.parts[1], voltage).first_voltage
        shares = [first, voltage - first]
    elif curve.kind == Kind.CHOICE:
        shares = [
            np.where(curve.parameters[0], 0, voltage),
            np.where(curve.parameters[0], voltage, 0),
        ]
    for part, share in zip(curve.parts, shares, strict=True):
        yield from _furthest(part, share)
