"""Heat maps of arrays that have more cells than a picture has pixels."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from mpi4py import MPI

from petsc_mca.checks import Array
from petsc_mca.extras import require
from petsc_mca.grid.collective import together
from petsc_mca.grid.slab import Slab

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PIXELS = 256  # along each side, at most
_BLOCK_CELLS = 2**18
_PREFIXES = {-15: "f", -12: "p", -9: "n", -6: "µ", -3: "m", 0: "", 3: "k"}


class Image(NamedTuple):
    """Each pixel stands for `cells` (rows, columns) of an array of `shape`; NaN for no value."""

    pixels: Array
    cells: tuple[int, int]
    shape: tuple[int, int]
    pooling: str


def pool(slab: Slab, read: Callable[[slice], Array], pooling: str) -> Image:
    """Shrink a field to the "mean" or the "largest" of each pixel's cells. Collective."""
    high, wide = -(-slab.m // _PIXELS), -(-slab.n // _PIXELS)
    starts = np.arange(0, slab.n, wide)
    combine, nothing = (np.add, 0.0) if pooling == "mean" else (np.maximum, -np.inf)
    total = np.full((-(-slab.m // high), starts.size), nothing)
    count = np.zeros(total.shape)
    with together(slab.comm):
        row, most = slab.rows.start, max(1, _BLOCK_CELLS // slab.n)
        while row < slab.rows.stop:
            pixel = row // high
            stop = min((pixel + 1) * high, slab.rows.stop, row + most)
            block = read(slice(row, stop))
            valid = np.isfinite(block)
            columns = combine.reduce(block, axis=0, where=valid, initial=nothing)
            total[pixel] = combine(total[pixel], combine.reduceat(columns, starts))
            count[pixel] += np.add.reduceat(valid.sum(axis=0), starts)
            row = stop
    slab.comm.Allreduce(MPI.IN_PLACE, total, op=MPI.SUM if pooling == "mean" else MPI.MAX)
    slab.sum(count)
    pixels = total / np.maximum(count, 1) if pooling == "mean" else total
    return Image(np.where(count > 0, pixels, np.nan), (high, wide), (slab.m, slab.n), pooling)


def in_units(values: Array, unit: str) -> tuple[float, str]:
    """Return the factor and the unit, such as 1000 and mV, that make `values` easy to read."""
    largest = np.abs(values[np.isfinite(values)]).max(initial=0.0)
    exponent = int(np.clip(np.log10(largest) // 3 * 3, -15, 3)) if largest else 0
    return 10.0**-exponent, _PREFIXES[exponent] + unit


def count_along(axis: Any) -> None:
    """Put an axis's ticks on whole numbers."""
    ticker = require("matplotlib.ticker", "plot")
    axis.set_major_locator(ticker.MaxNLocator(5, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))


def heat_map(
    axes: Axes, image: Image, title: str, unit: str, colours: str, log: bool = False
) -> None:
    """Draw `image` with word line 0 on top. With `log`, values that span decades are shown so."""
    matplotlib = require("matplotlib", "plot")
    values, (m, n), (high, wide) = image.pixels, image.shape, image.cells
    positive = values[values > 0]
    if log and positive.size and positive.max() > 30 * np.median(positive):
        floor = max(np.quantile(positive, 0.005), 1e-9 * positive.max())  # not the odd zero
        values, scale = np.maximum(values, floor), "log"
    else:
        factor, unit = in_units(values, unit)
        values, scale = values * factor, "linear"
    picture = axes.imshow(
        values,
        cmap=matplotlib.colormaps[colours].with_extremes(bad="0.8"),
        norm=scale,
        aspect="auto",
        interpolation="nearest",
        extent=(-0.5, values.shape[1] * wide - 0.5, values.shape[0] * high - 0.5, -0.5),
    )
    axes.set(xlim=(-0.5, n - 0.5), ylim=(m - 0.5, -0.5), title=title)
    axes.set(xlabel="bit line (column)", ylabel="word line (row)")
    count_along(axes.xaxis)
    count_along(axes.yaxis)
    label = f"{'voltage' if unit.endswith('V') else 'current'} ({unit})"
    if high * wide > 1:
        label += f", {image.pooling} of {high} × {wide} cells"
    if np.isnan(values).any():
        label += "\ngrey: a line with no source"
    extend = "min" if scale == "log" else "neither"
    bar = axes.figure.colorbar(picture, ax=axes, label=label, pad=0.02, extend=extend)
    if (levels := np.unique(values[~np.isnan(values)])).size <= 1:
        bar.set_ticks(list(levels))
    elif scale == "linear":
        bar.ax.ticklabel_format(useOffset=False)
