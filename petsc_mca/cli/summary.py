"""The lines that sum up a solve."""

from __future__ import annotations

import math
import time
from typing import TYPE_CHECKING

import numpy as np
from mpi4py import MPI

from petsc_mca.checks import Array, counted
from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.circuit.gated_columns import GatedColumns
from petsc_mca.circuit.wires import describe_wires
from petsc_mca.devices.access.cells import cells_of
from petsc_mca.devices.custom import Custom, why_in_python
from petsc_mca.devices.parameters import row_blocks
from petsc_mca.devices.wrappers import memory_device
from petsc_mca.grid.slab import Slab
from petsc_mca.solver.ideal import compare_with_ideal, edge_currents

if TYPE_CHECKING:
    from petsc_mca.solver.solution import Solution
    from petsc_mca.studies.samples import Samples

_MOST_LISTED = 8  # currents; of more, the range is given


def describe_array(crossbar: Crossbar | GatedColumns, comm: MPI.Comm) -> dict[str, str]:
    """Return the shape and the range of what was read. Collective."""
    m, n = crossbar.shape
    slab = Slab.even(comm, m, n)
    device, low, high = crossbar.device, math.inf, -math.inf
    per_cell = [name for name in ("state", "gap") if np.shape(getattr(device, name, 0)) == (m, n)]
    name = per_cell[0] if per_cell else "conductance"
    for rows in row_blocks(slab.rows, n):
        if per_cell:
            block = getattr(device, name)[rows]
        else:
            block = cells_of(device, rows)(np.zeros((rows.stop - rows.start, n)), 0.0).by_word
        low, high = min(low, np.min(block)), max(high, np.max(block))
    low, high = slab.max(-low, high)
    spread = f"{name} {-low:.4g} to {high:.4g}"
    if name == "conductance":
        least, most = (1 / g if g > 0 else math.inf for g in (high, -low))
        spread = f"{least:.4g} to {most:.4g} ohm ({-low:.4g} to {high:.4g} S)"
        spread += "" if getattr(device, "linear", False) else " at 0 V"
    if isinstance(crossbar, GatedColumns):
        first = f"{describe_wires(crossbar.r_source_line)} (source, from the {crossbar.source_end})"
    else:
        first = f"{describe_wires(crossbar.r_word_line)} (word)"
    model = memory_device(device)
    why = why_in_python(model) if isinstance(model, Custom) else None
    return {
        "size": f"{m} x {n} ({2 * m * n:,} unknowns)",
        "devices": f"{type(crossbar.device).__name__}, {spread}",
        **({"model": f"runs in Python, which is slower, since it {why}"} if why else {}),
        "wire segments": f"{first}, {describe_wires(crossbar.r_bit_line)} (bit)",
    }


def describe_accuracy(result: Solution | Samples) -> dict[str, str]:
    """Return a line if the usual promise does not hold."""
    if result.accuracy is None:
        return {"accuracy": "not guaranteed: your SNES or KSP tolerance replaces the usual 1e-6"}
    if result.accuracy > 1e-6:
        return {"accuracy": f"{result.accuracy:g} of the largest output, by -mca_accuracy"}
    return {}


def time_since(started: float, comm: MPI.Comm) -> str:
    """Say how long it is since that `time.perf_counter()`, and on how many ranks."""
    return f"{time.perf_counter() - started:.3f} s on {counted(comm.size, 'rank')}"


def describe_currents(outputs: Array) -> str:
    """List a few currents, or give the range of many."""
    if outputs.size <= _MOST_LISTED and outputs.ndim == 1:
        return " ".join(f"{current:.6g}" for current in outputs) + " A"
    return f"{outputs.min():.6g} to {outputs.max():.6g} A"


def describe_solution(
    solution: Solution, example: Solution, edge: str, comm: MPI.Comm
) -> dict[str, str]:
    """Return the work and the result. `example` is `solution`, or its first member. Collective."""
    outputs, ideal = edge_currents(solution, edge), compare_with_ideal(example, comm, edge)
    which = "" if example is solution else f" (first of {len(outputs)} input vectors)"
    deviation = "undefined: no ideal output"
    if math.isfinite(ideal.deviation):
        deviation = f"{100 * ideal.deviation:.3g}% of the largest ideal output{which}"
    return {
        "Newton steps": str(solution.newton_iterations),
        "linear steps": str(solution.linear_iterations),
        "Kirchhoff residual": f"{solution.residual_norm:.2e} A",
        **describe_accuracy(solution),
        "output edge": _describe_edge(solution, edge),
        "output currents": describe_currents(outputs),
        "worst voltage drop": f"{ideal.worst_drop:.4g} V{which}",
        "deviation from ideal": deviation,
    }


def _describe_edge(solution: Solution, edge: str) -> str:
    """Name the edge, and say so if the sources suggest another, which the accuracy then is of."""
    crossbar, sources = solution.crossbar, solution.sources
    left, right, top, bottom = (
        np.isfinite(getattr(crossbar, f"r_{e}")).any() for e in sources._fields
    )
    transposed = not (sources.left.any() or sources.right.any()) or not (top or bottom)
    word, bit = "left" if left else "right", "bottom" if bottom else "top"
    words = f"{edge}, positive {'into' if edge in ('left', 'top') else 'out of'} the array"
    if transposed and (left or right) and edge in ("top", "bottom") and getattr(sources, bit).any():
        return f"{words}\nthese are the drivers' currents; the result is on --output-edge {word}"
    if edge != bit and not (transposed and edge == word) and solution.accuracy is not None:
        promised = word if transposed else bit
        return f"{words}\nthe accuracy is a share of the largest current on the {promised}"
    return words
