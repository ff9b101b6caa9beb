"""A solution against the ideal product, in which every device sees its two sources in full."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from mpi4py import MPI

from petsc_mca.checks import Array
from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.circuit.gated_columns import GatedColumns, GateInputs
from petsc_mca.circuit.sources import Edges, MainEnds
from petsc_mca.devices.access.cells import cells_of
from petsc_mca.devices.parameters import row_blocks
from petsc_mca.grid.collective import together

if TYPE_CHECKING:
    from petsc_mca.solver.solution import Solution


class IdealComparison(NamedTuple):
    """Cells on a line that has no source have no ideal voltage, and are left out."""

    output_currents: Array  # in amperes, of the ideal product
    worst_drop: float  # the most volts that any device loses to wires and terminals
    deviation: float  # the largest output error over the largest ideal output; NaN if that is 0


def ideal_outputs(
    crossbar: Crossbar, sources: Edges, rows: range, comm: MPI.Comm, edge: str = "bottom"
) -> Array:
    """Return the ideal product on an edge, in amperes. Ranks give their `rows`. Collective."""
    word, bit = map(np.atleast_2d, MainEnds.of(crossbar).ideal_voltages(sources))
    on_word_lines = edge in ("left", "right")
    outputs = np.zeros(word.shape if on_word_lines else bit.shape)
    with together(comm), np.errstate(all="ignore"):
        for block in row_blocks(rows, crossbar.shape[1]):
            cells = cells_of(crossbar.device, block)
            for k, output in enumerate(outputs):
                voltage = word[k, block, None] - bit[k]
                voltage[np.isnan(voltage)] = 0.0
                currents = cells(voltage, np.nan_to_num(bit[k])).current
                if on_word_lines:
                    output[block] = currents.sum(axis=1)
                else:
                    output += currents.sum(axis=0)
    comm.Allreduce(MPI.IN_PLACE, outputs)
    outputs *= -1 if edge in ("right", "top") else 1
    outputs[:, np.isinf(getattr(crossbar, f"r_{edge}"))] = 0.0
    return outputs.reshape(getattr(sources, edge).shape)


def ideal_gated_outputs(array: GatedColumns, inputs: GateInputs) -> Array:
    """Return the same for a gate-driven array, on one rank."""
    across = np.tile(inputs.voltage - inputs.bottom, (array.shape[0], 1))
    with np.errstate(all="ignore"):
        return (
            inputs.gates
            @ cells_of(array.device, slice(0, len(across)))(across, inputs.bottom).current
        )


def edge_currents(solution: Solution, edge: str) -> Array:
    """Return the currents on the "left", "right", "top" or "bottom"."""
    return getattr(solution, "output_currents" if edge == "bottom" else f"{edge}_currents")


def compare_with_ideal(solution: Solution, comm: MPI.Comm, edge: str = "bottom") -> IdealComparison:
    """Compare one solution, not a batch, whose rows are spread over `comm`. Collective."""
    crossbar, first = solution.crossbar, solution.rows.start
    word, bit = MainEnds.of(crossbar).ideal_voltages(solution.sources)
    drop = 0.0
    with together(comm):
        for rows in row_blocks(solution.rows, bit.size):
            actual = solution.device_voltages[rows.start - first : rows.stop - first]
            drop = np.fmax.reduce(np.abs(word[rows, None] - bit - actual), axis=None, initial=drop)
    outputs = ideal_outputs(crossbar, solution.sources, solution.rows, comm, edge)
    actual = edge_currents(solution, edge)
    largest, error = (float(np.abs(v).max()) for v in (outputs, outputs - actual))
    deviation = error / largest if largest > 0 else math.nan
    return IdealComparison(outputs, comm.allreduce(float(drop), op=MPI.MAX), deviation)
