"""A solution against the ideal product, in which every device sees its two sources in full."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from mpi4py import MPI

from petsc_mca.checks import Array
from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.circuit.sources import Edges, MainEnds
from petsc_mca.devices.parameters import row_blocks
from petsc_mca.grid.collective import together

if TYPE_CHECKING:
    from petsc_mca.solver.solution import Solution


class IdealComparison(NamedTuple):
    """Cells on a line that has no source have no ideal voltage, and are left out."""

    output_currents: Array  # (n,), in amperes, of the ideal product
    worst_drop: float  # the most volts that any device loses to wires and terminals
    deviation: float  # the largest output error over the largest ideal output; NaN if that is 0


def ideal_outputs(crossbar: Crossbar, sources: Edges, rows: range, comm: MPI.Comm) -> Array:
    """Return the ideal product in amperes, (n,) or (p, n). Ranks give their `rows`. Collective."""
    word, bit = map(np.atleast_2d, MainEnds.of(crossbar).ideal_voltages(sources))
    outputs = np.zeros(bit.shape)
    with together(comm), np.errstate(all="ignore"):
        for block in row_blocks(rows, crossbar.shape[1]):
            curve = crossbar.device.curve(block)
            for k, output in enumerate(outputs):
                voltage = word[k, block, None] - bit[k]
                voltage[np.isnan(voltage)] = 0.0
                output += curve(voltage)[0].sum(axis=0)
    comm.Allreduce(MPI.IN_PLACE, outputs)
    outputs[:, np.isinf(crossbar.r_bottom)] = 0.0
    return outputs.reshape(sources.bottom.shape)


def compare_with_ideal(solution: Solution, comm: MPI.Comm) -> IdealComparison:
    """Compare one solution, not a batch, whose rows are spread over `comm`. Collective."""
    crossbar, first = solution.crossbar, solution.rows.start
    word, bit = MainEnds.of(crossbar).ideal_voltages(solution.sources)
    drop = 0.0
    with together(comm):
        for rows in row_blocks(solution.rows, bit.size):
            actual = solution.device_voltages[rows.start - first : rows.stop - first]
            drop = np.fmax.reduce(np.abs(word[rows, None] - bit - actual), axis=None, initial=drop)
    outputs = ideal_outputs(crossbar, solution.sources, solution.rows, comm)
    largest, error = (float(np.abs(v).max()) for v in (outputs, outputs - solution.output_currents))
    deviation = error / largest if largest > 0 else math.nan
    return IdealComparison(outputs, comm.allreduce(float(drop), op=MPI.MAX), deviation)
