"""A write pulse: its waveform, what it does to its cell, and what to the others."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from mpi4py import MPI

from petsc_mca.checks import Array
from petsc_mca.dynamics.run import Transient
from petsc_mca.extras import require
from petsc_mca.grid.slab import Slab
from petsc_mca.plot.figure import new_figure
from petsc_mca.plot.heat import count_along, in_units, pool

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FAINTEST = 1e-4  # of the largest change: below this, the map's scale is linear


def plot_pulse(
    result: Transient, applied: Array, before: Array, cell: tuple[int, int], name: str
) -> Figure:
    """Draw the volts `applied` at each time, the course of `cell`, and the change from `before`."""
    colours = require("matplotlib.colors", "plot")
    figure = new_figure(10.0, 4.4)
    axes = figure.subplot_mosaic([["volts", "map"], ["state", "map"]])
    factor, unit = in_units(result.times, "s")
    scale, label = (1e9, "gap (nm)") if name == "gap" else (1.0, name)
    times = factor * result.times
    axes["volts"].plot(times, applied, label="applied")
    axes["volts"].plot(times, result.cell_voltages[:, 0], label="across the cell")
    axes["volts"].set_ylabel("voltage (V)")
    axes["volts"].set_title(f"Cell {cell}", loc="left")
    axes["volts"].legend(
        frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0
    )
    axes["state"].plot(times, scale * result.cell_states[:, 0], color="C1")
    axes["state"].set(xlabel=f"time ({unit})", ylabel=label)
    axes["state"].ticklabel_format(useOffset=False)

    change, (m, n) = scale * (result.state - before), before.shape
    slab = Slab.even(MPI.COMM_SELF, m, n)
    rise = pool(slab, lambda rows: change[rows], "largest")
    fall = pool(slab, lambda rows: -change[rows], "largest")
    pixels, (high, wide) = (
        np.where(rise.pixels >= fall.pixels, rise.pixels, -fall.pixels),
        rise.cells,
    )
    largest = float(np.abs(pixels).max()) or 1.0
    linear = 10.0 ** np.floor(np.log10(_FAINTEST * largest))
    picture = axes["map"].imshow(
        pixels,
        cmap="RdBu_r",
        norm=colours.SymLogNorm(linear, vmin=-largest, vmax=largest),
        aspect="auto",
        interpolation="nearest",
        extent=(-0.5, pixels.shape[1] * wide - 0.5, pixels.shape[0] * high - 0.5, -0.5),
    )
    axes["map"].plot(
        cell[1], cell[0], "o", color="black", fillstyle="none", markersize=12, clip_on=False
    )
    axes["map"].set(xlim=(-0.5, n - 0.5), ylim=(m - 0.5, -0.5), title="Change in the array")
    axes["map"].set(xlabel="bit line (column)", ylabel="word line (row)")
    count_along(axes["map"].xaxis)
    count_along(axes["map"].yaxis)
    pooled = f", largest of {high} × {wide} cells" if high * wide > 1 else ""
    decades = linear * 10.0 ** np.arange(np.log10(largest / linear) // 1 + 1)
    ticks = [*-decades[::-1], 0.0, *decades]
    figure.colorbar(
        picture, ax=axes["map"], label=f"change of {label}{pooled}", pad=0.04, ticks=ticks
    )
    return figure
