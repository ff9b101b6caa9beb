"""One picture of a solution: four heat maps, its outputs and its convergence."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from petsc_mca.checks import Array, whole_number
from petsc_mca.circuit.sources import MainEnds
from petsc_mca.circuit.wires import describe_wires
from petsc_mca.errors import InputError
from petsc_mca.grid.collective import together
from petsc_mca.grid.slab import Slab
from petsc_mca.plot.figure import check_picture, new_figure, save_figure
from petsc_mca.plot.heat import count_along, heat_map, in_units, pool
from petsc_mca.solver.gate_driven import GateSolution
from petsc_mca.store.load import field_rows, ideal_outputs_of, load
from petsc_mca.store.results import Result, check_result, circuit_of
from petsc_mca.store.write import PathLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_solution(
    solution: Result | PathLike, path: PathLike | None = None, *, member: int = 0
) -> Figure:
    """Return a Matplotlib figure of a solution or of a saved run. Collective.

    Parameters
    ----------
    solution
        Of a `Crossbar` or a `GateDriven` array; or the folder of a saved one.
    path
        Where the first rank writes the figure: a .png, .pdf or .svg.
    member
        Which input vector of a batch is shown, counted from 0.

    Returns
    -------
    matplotlib.figure.Figure
        Maps of the voltages and currents, the outputs against the ideal ones, and the convergence.

    Examples
    --------
    >>> import petsc_mca as mca
    >>> figure = mca.plot_solution(mca.solve(*mca.gallery.make("typical", 8)), "overview.png")
    """
    run = load(solution) if isinstance(solution, str | os.PathLike) else check_result(solution)
    (array, sources), is_gated = circuit_of(run), isinstance(run, GateSolution)
    comm, (m, n), is_batch = run._comm, array.shape, sources[0].ndim == 2
    members, upper = len(sources[0]) if is_batch else 1, "source" if is_gated else "word"
    with together(comm):
        if whole_number("member", member, 0) >= members:
            raise InputError(f"member is {member}, but the input vectors are 0 to {members - 1}")
        if path is not None and comm.rank == 0:
            check_picture(path)
        figure = new_figure(13.5, 7.4)
    if is_gated:
        word, bit = np.zeros(m), sources.bottom - sources.voltage
    else:
        word, bit = MainEnds.of(array).ideal_voltages(
            sources.member(member) if is_batch else sources
        )

    def field(name: str) -> Callable[[slice], Array]:
        return lambda rows: field_rows(run, name, rows, member)

    def drop(rows: slice) -> Array:
        return np.abs(word[rows, None] - bit - field("device_voltages")(rows))

    slab = Slab.even(comm, m, n)
    word_lines = pool(slab, field(f"{upper}_line_voltages"), "mean")
    bit_lines = pool(slab, field("bit_line_voltages"), "mean")
    drops = pool(slab, drop, "largest")
    currents = pool(slab, lambda rows: np.abs(field("device_currents")(rows)), "largest")
    outputs, ideal = (
        np.atleast_2d(v)[member] for v in (run.output_currents, ideal_outputs_of(run))
    )

    with together(comm):
        top, bottom = figure.subplots(2, 3, gridspec_kw={"wspace": 0.08, "hspace": 0.06})
        heat_map(top[0], word_lines, f"{upper.title()}-line voltage", "V", "viridis")
        heat_map(top[1], bit_lines, "Bit-line voltage", "V", "viridis")
        heat_map(bottom[0], drops, "Voltage lost to wires and terminals", "V", "magma")
        heat_map(bottom[1], currents, "Device current, magnitude", "A", "magma", log=True)
        _draw_outputs(top[2], outputs, ideal)
        if isinstance(run, GateSolution):
            _draw_gates(bottom[2], np.atleast_2d(sources.gates)[member])
        else:
            _draw_convergence(bottom[2], run.residual_history, members > 1)
        kind = "gate-driven array" if is_gated else "crossbar"
        wires = getattr(array, f"r_{upper}_line")
        figure.suptitle(
            f"{m} × {n} {kind}, wire segments of {describe_wires(wires, 'Ω')} "
            f"({upper}) and {describe_wires(array.r_bit_line, 'Ω')} (bit)"
            + (f", input vector {member} (of {members})" if members > 1 else ""),
            fontweight="bold",
        )
        if path is not None and comm.rank == 0:
            save_figure(figure, path)
    return figure


def _draw_outputs(axes: Axes, outputs: Array, ideal: Array) -> None:
    both = np.concatenate([outputs, ideal])
    # Where the wires take nearly all, the outputs would lie flat on a linear axis.
    is_log = both.min() > 0 and ideal.max() > 20 * outputs.max()
    factor, unit = (1.0, "A") if is_log else in_units(both, "A")
    square, dot = ("s", "o") if outputs.size <= 64 else ("-", "-")
    axes.plot(ideal * factor, square, color="0.6", label="ideal", linewidth=0.9)
    axes.plot(outputs * factor, dot, color="C0", label="solved", linewidth=0.9, markersize=4)
    if is_log:
        axes.set_yscale("log")
    else:
        axes.axhline(0.0, color="0.3", linewidth=0.6)
    axes.set(title="Output against ideal", xlabel="bit line (column)")
    axes.set(ylabel=f"output current ({unit})")
    axes.legend(loc="best")
    count_along(axes.xaxis)
    axes.grid(alpha=0.3)


def _draw_gates(axes: Axes, gates: Array) -> None:
    axes.stairs(gates, np.arange(gates.size + 1) - 0.5, orientation="horizontal", fill=True)
    axes.set(title="Gates", ylabel="row", ylim=(gates.size - 0.5, -0.5), xlim=(0, 1.05))
    axes.set_xticks([0, 1], ["off", "on"])
    count_along(axes.yaxis)


def _draw_convergence(axes: Axes, history: Array, is_batch: bool) -> None:
    steps = np.flatnonzero(np.isfinite(history) & (history > 0))
    if steps.size:
        axes.semilogy(steps, history[steps], marker="o" if steps.size <= 64 else "", markersize=4)
    else:
        axes.text(0.5, 0.5, "no step was needed", ha="center", transform=axes.transAxes)
        axes.set_yticks([])
    axes.set(title="Convergence (last solve)" if is_batch else "Convergence")
    axes.set(xlabel="linear step (count)", ylabel="Kirchhoff residual (A)")
    count_along(axes.xaxis)
    axes.grid(alpha=0.3)
