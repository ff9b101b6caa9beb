"""The spread of one output current over Monte Carlo samples."""

from __future__ import annotations

from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from petsc_mca.checks import Array
from petsc_mca.extras import require
from petsc_mca.plot.figure import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_histogram(counts: ArrayLike, edges: Array, mean: float, title: str) -> Figure:
    """Draw the counts (bins,) between the edges (bins + 1,), in amperes, and mark the mean."""
    ticker = require("matplotlib.ticker", "plot")
    figure = new_figure(6.4, 4.0)
    axes = figure.subplots()
    axes.stairs(counts, edges, fill=True)
    axes.axvline(mean, color="black", linestyle="--", label="mean")
    axes.xaxis.set_major_locator(ticker.MaxNLocator(5))
    axes.xaxis.set_major_formatter(ticker.EngFormatter(unit="A"))
    axes.yaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    axes.set(xlabel="output current", ylabel="samples", title=title)
    axes.legend(frameon=False)
    return figure
