"""The elements of a gate-driven array."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.circuit.gated_columns import GatedColumns, Supply, rail_segments
from petsc_mca.spice.cells import CellWriter, Moving
from petsc_mca.spice.crossbar import island_ties
from petsc_mca.spice.elements import OPTIONS, End, Line, cell, moving_state, small_resistance


class GatedElements(NamedTuple):
    text: list[str]
    outputs: list[End]
    switches: list[End]


def gated_elements(
    array: GatedColumns,
    gates: Array,
    supply: Supply,
    writer: CellWriter,
    times: Array | None = None,
) -> GatedElements:
    """The gates and the supply have a row for each pattern, or for each time."""
    (m, n), small = array.shape, small_resistance(array.device, array.shape)
    cells = [writer.row(array.device, i) for i in range(m)]
    closed = np.array([[math.inf not in chain for chain in row] for row in cells])
    closed &= gates.any(axis=0)[:, None]
    source, bit = rail_segments(array)

    def line(name: str, j: int, ohms: Array, end: str, volts: Array, at: int) -> Line:
        terminal = End(f"{end}{j}", ohms[at, j], volts[:, j], at == 0, times)
        nodes = [f"{name}{i}_{j}" for i in range(m)]
        ends = [terminal] if terminal.resistance < math.inf else []
        return Line(f"{name}{j}", nodes, ohms[1:-1, j].tolist(), ends)

    entry = 0 if array.source_end == "top" else -1
    sources = [line("s", j, source, "supply", supply.voltage, entry) for j in range(n)]
    bits = [line("b", j, bit, "bottom", supply.bottom, -1) for j in range(n)]
    text = [f"* Gate-driven array, {m} rows by {n} columns, from petsc_mca"]
    if times is None:
        text.append(OPTIONS)
    text += writer.functions
    for one in sources + bits:
        text += one.elements(small)

    rows = np.flatnonzero(gates.any(axis=0) & ~gates.all(axis=0)).tolist()
    switches = {i: End(f"gate{i}", 0.0, gates[:, i], True, times) for i in rows}
    if switches:
        text.append("* In a row that switches, each cell sees its voltage times the gate's 0 or 1")
    text += [switch.source() for switch in switches.values()]
    text.append("* Cells")
    for i, j in product(range(m), range(n)):
        place, ends = f"{i}_{j}", (f"s{i}_{j}", f"b{i}_{j}")
        if closed[i, j]:
            if i in switches:
                text += _switch(place, i, *ends)
                ends = f"on{place}", f"back{place}"
            text += cell(place, cells[i][j], *ends, small)
        elif isinstance(first := cells[i][j][0], Moving):  # its state may drift
            text += moving_state(place, first, "(0)")
    joined = np.flatnonzero(closed.T)
    text += island_ties(sources + bits, joined, m * n + joined)
    return GatedElements(text, [end for one in bits for end in one.ends], [*switches.values()])


def _switch(place: str, row: int, source: str, bit: str) -> Iterator[str]:
    """The cell lies between copies of its nodes, and its current is copied back."""
    yield f"Bon{place} on{place} 0 V=V({bit})+V(gate{row})*V({source},{bit})"
    yield f"Ebit{place} copy{place} 0 {bit} 0 1"
    yield f"Vback{place} back{place} copy{place} 0"
    yield f"Fcell{place} {source} {bit} Vback{place} 1"
