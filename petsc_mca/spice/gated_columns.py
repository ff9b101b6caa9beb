"""The netlist of a gate-driven array."""

from __future__ import annotations

import math
from itertools import product

import numpy as np

from petsc_mca.circuit.gated_columns import GatedColumns, GateInputs
from petsc_mca.spice.cells import CellWriter
from petsc_mca.spice.elements import OPTIONS, End, Line, cell, commands, small_resistance


def gated_netlist(array: GatedColumns, inputs: GateInputs) -> list[str]:
    """Return its lines. A row that is off throughout has no cells."""
    (m, n), gates = array.shape, np.atleast_2d(inputs.gates)
    writer, small = CellWriter(n), small_resistance(array.device, array.shape)
    cells = {i: writer.row(array.device, i) for i in range(m) if gates[:, i].any()}
    text = [f"* Gate-driven array, {m} rows by {n} columns, from petsc_mca", OPTIONS]
    text += writer.functions
    outputs = []
    for j, volts in enumerate(inputs.voltage):
        r_source, r_bottom = (
            array.r_source[j] + array.r_source_line,
            array.r_bottom[j] + array.r_bit_line,
        )
        supply = End(f"supply{j}", r_source, np.full(len(gates), volts), array.source_end == "top")
        outputs.append(End(f"bottom{j}", r_bottom, np.zeros(len(gates)), first=False))
        for name, ohms, end in (
            ("s", array.r_source_line, supply),
            ("b", array.r_bit_line, outputs[j]),
        ):
            nodes = [f"{name}{i}_{j}" for i in range(m)]
            text += Line(f"{name}{j}", nodes, [ohms] * (m - 1), [end]).elements(small)

    switches = {i: End(f"gate{i}", 0.0, gates[:, i], True) for i in cells if not gates[:, i].all()}
    if switches:
        text.append("* In a row that switches, each cell sees its voltage times the gate's 0 or 1")
    text += [f"Vgate{i} gate{i} 0 {float(gates[0, i])!r}" for i in switches]
    text.append("* Cells")
    for i, j in product(cells, range(n)):
        place, ends = f"{i}_{j}", (f"s{i}_{j}", f"b{i}_{j}")
        if math.inf in cells[i][j]:
            continue
        if i in switches:
            text.append(f"Bon{place} on{place} 0 V=V(gate{i})*V({','.join(ends)})")
            text += [
                f"Vback{place} back{place} 0 0",
                f"Fcell{place} {' '.join(ends)} Vback{place} 1",
            ]
            ends = f"on{place}", f"back{place}"
        text += cell(place, cells[i][j], *ends, small)
    return [*text, *commands(outputs, len(gates), list(switches.values()))]
