"""Reading or writing one cell among its neighbours' sneak paths."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from petsc_mca.checks import FINITE, Array, number
from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.circuit.schemes import bias_circuit, checked_cell
from petsc_mca.circuit.sources import Edges
from petsc_mca.devices.parameters import LazyArray, row_blocks, take
from petsc_mca.devices.protocol import Device
from petsc_mca.devices.wrappers import memory_device, state_field, with_state
from petsc_mca.errors import InputError
from petsc_mca.grid.collective import communicator, together
from petsc_mca.grid.slab import Slab
from petsc_mca.solver.solution import Solution
from petsc_mca.solver.solver import Solver

# Sneak currents lie far below the largest current, to which the accuracy refers.
_OPTIONS = {"mca_accuracy": 1e-9}


@dataclass(frozen=True, eq=False)
class BiasResult:
    """What a bias scheme does to an array, in V, A and W. The numbers are the same on all ranks.

    Attributes
    ----------
    cell_voltage, cell_current
        Of the selected cell, selector included, from word line to bit line.
    sense_current
        Leaves the selected bit line through its terminals.
    sneak_current
        The part of `sense_current` that came through other cells.
    worst_disturb
        The largest magnitude of the voltage across any other cell.
    power
        Delivered by all sources together.
    on_current, off_current, read_margin
        `sense_current` with the selected cell on and off, and ``1 - off_current / on_current``.
        None if no margin was asked for, or the two states are not known.
    solution
        The whole circuit, with the selected cell as given.

    Examples
    --------
    >>> import petsc_mca as mca
    >>> crossbar = mca.Crossbar(mca.Linear([[1e-4, 1e-4], [1e-4, 1e-4]]), 0, 0)
    >>> result = mca.bias(crossbar, cell=(0, 1), voltage=1.0, scheme="v/2", off=1e-6)
    >>> result.worst_disturb, round(result.read_margin, 6)
    (0.5, 0.66)
    """

    cell_voltage: float
    cell_current: float
    sense_current: float
    sneak_current: float
    worst_disturb: float
    power: float
    on_current: float | None
    off_current: float | None
    read_margin: float | None
    solution: Solution = field(repr=False)


def bias(
    crossbar: Crossbar,
    cell: tuple[int, int],
    voltage: float,
    scheme: str = "v/2",
    *,
    on: float | None = None,
    off: float | None = None,
    read_margin: bool = True,
    options: Mapping[str, Any] | None = None,
    comm: Any = None,
) -> BiasResult:
    """Drive one cell's word line at `voltage` and its bit line at 0 V. Collective.

    Parameters
    ----------
    cell : (row, column)
        From 0; negative numbers count from the end.
    scheme : "v/2", "v/3", "grounded" or "floating"
        What the other lines get.
    on, off
        The selected cell's conductance, state or gap in the two reads of the read margin.
        By default they are the extremes that the array holds.
    read_margin
        False saves those two solves.
    options, comm
        As for `solve`.

    Returns
    -------
    BiasResult
        Currents in amperes, voltages in volts and the power in watts.

    Examples
    --------
    >>> import petsc_mca as mca
    >>> crossbar = mca.Crossbar(mca.Linear([[1e-4, 1e-4], [1e-4, 1e-4]]), 0, 0)
    >>> result = mca.bias(crossbar, cell=(0, 1), voltage=1.0, scheme="v/2", off=1e-6)
    >>> round(result.sense_current, 9), round(result.sneak_current, 9)
    (0.00015, 5e-05)
    """
    comm = communicator(comm)
    with together(comm):
        circuit, sources = bias_circuit(crossbar, cell, voltage, scheme)
        i, j = checked_cell(cell, crossbar.shape)
    slab, edges = Slab.even(comm, *crossbar.shape), [sources[edge] for edge in Edges._fields]
    reads = _on_and_off(crossbar.device, (i, j), on, off, slab) if read_margin else []

    def sense(solution: Solution) -> float:
        return float(solution.output_currents[j] - solution.top_currents[j])

    with Solver(circuit, comm=comm, options={**_OPTIONS, **(options or {})}) as solver:
        solution = solver.solve(*edges)
        currents = []
        for device in reads:
            solver.update(device)
            currents.append(sense(solver.solve(*edges)))

    across = solution.device_voltages
    parts = comm.allgather((across[:, j], solution.device_currents[:, j]))
    column_voltages, column_currents = map(np.concatenate, zip(*parts, strict=True))
    disturbs = np.abs(across)
    if i in solution.rows:
        disturbs[i - solution.rows.start, j] = 0.0
    on_current, off_current = currents or (None, None)
    return BiasResult(
        cell_voltage=float(column_voltages[i]),
        cell_current=float(column_currents[i]),
        sense_current=sense(solution),
        sneak_current=float(np.delete(column_currents, i).sum()),  # a difference would lose digits
        worst_disturb=slab.max(np.fmax.reduce(disturbs, axis=None, initial=0.0))[0],
        power=float(
            sources["left"] @ (solution.left_currents - solution.right_currents)
            + sources["top"] @ (solution.top_currents - solution.output_currents)
        ),
        on_current=on_current,
        off_current=off_current,
        read_margin=_margin(*currents) if currents else None,
        solution=solution,
    )


def _margin(on_current: float, off_current: float) -> float:
    return 1.0 - off_current / on_current if on_current else math.nan


def _on_and_off(
    device: Device, cell: tuple[int, int], on: float | None, off: float | None, slab: Slab
) -> list[Device]:
    """Return the array with `cell` on and with it off, or nothing if those states are unknown."""
    given = on is not None or off is not None
    name = state_field(device)
    if name is None:
        if given:
            raise InputError("on and off need a device with a conductance, state or gap")
        return []
    values = getattr(memory_device(device), name)
    with together(slab.comm):
        blocks = (take(values, rows) for rows in row_blocks(slab.rows, slab.n))
        extremes = np.reshape([(-np.min(block), np.max(block)) for block in blocks], (-1, 2))
    minus_low, high = slab.max(*extremes.max(axis=0, initial=-math.inf))
    usual_on, usual_off = (-minus_low, high) if name == "gap" else (high, -minus_low)
    if not given and usual_on == usual_off:
        return []

    def with_cell(label: str, state: Any) -> Device:
        state = number(label, state, FINITE)
        try:
            with_state(memory_device(device), state)  # the model's own check
        except InputError as error:
            raise InputError(f"{label}: {error}") from None

        def read(rows: slice) -> Array:
            i, j = np.ogrid[rows, : slab.n]
            return np.where((i == cell[0]) & (j == cell[1]), state, take(values, rows))

        return with_state(device, LazyArray((slab.m, slab.n), read))

    with together(slab.comm):
        return [
            with_cell("on", usual_on if on is None else on),
            with_cell("off", usual_off if off is None else off),
        ]
