"""Measured I-V points, with the curves that the solver makes of them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.devices.measured.fit import Fit
from petsc_mca.devices.table import Table
from petsc_mca.extras import require
from petsc_mca.plot.figure import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_IN_LEGEND = 10


def plot_curves(fit: Fit, table: Table) -> Figure:
    """Draw each state's points and its curve in `table`, on a linear and a logarithmic scale."""
    ticker = require("matplotlib.ticker", "plot")
    figure = new_figure(10.0, 4.2)
    linear, logarithmic = figure.subplots(1, 2)
    signed = [_with_signs(*curve.measured) for curve in fit.curves]
    measured = np.hstack(signed)
    voltages = np.linspace(min(measured[0].min(), 0), max(measured[0].max(), 0), 801)
    for k, (state, curve) in enumerate(zip(np.asarray(table.states), fit.curves, strict=True)):
        one = Table(state, table.voltages, table.currents, table.states)
        currents = one.curve(slice(0, 1))(voltages[None])[0][0]
        low, high = curve.voltages.min(), curve.voltages.max()
        if low * high >= 0:  # mirrored
            low, high = -max(-low, high), max(-low, high)
        fitted = np.where((low <= voltages) & (voltages <= high), currents, np.nan)
        for axes, shown in (linear, np.asarray), (logarithmic, np.abs):
            points = signed[k][0], shown(signed[k][1])
            axes.plot(*points, ".", color=f"C{k}", markersize=4, alpha=0.35)
            axes.plot(voltages, shown(currents), "--", color=f"C{k}", linewidth=1)
            axes.plot(voltages, shown(fitted), color=f"C{k}", label=f"state {state:.3g}")

    # The points set the scales, since an extended curve may run far beyond them.
    sizes = np.abs(measured[1][measured[1] != 0])
    if sizes.size:
        used = np.concatenate([measured[1], *(curve.currents for curve in fit.curves), [0.0]])
        linear.set_ylim(used.min() - 0.1 * np.ptp(used), used.max() + 0.1 * np.ptp(used))
        logarithmic.set(yscale="log", ylim=(np.quantile(sizes, 0.01) / 3, 3 * sizes.max()))
    linear.yaxis.set_major_formatter(ticker.EngFormatter(unit="A"))
    linear.set(xlabel="voltage (V)", ylabel="current")
    logarithmic.set(xlabel="voltage (V)", ylabel="magnitude of the current (A)")
    if len(fit.curves) <= _MOST_IN_LEGEND:
        linear.legend(frameon=False)
    figure.suptitle("Measured points, and the solver's curves (dashed where they are extended)")
    return figure


def _with_signs(voltages: Array, currents: Array) -> Array:
    """Return the points as (2, k), turned over on a side where they were saved as magnitudes."""
    points = np.array([voltages, currents])
    for side in voltages > 0, voltages < 0:
        if side.any() and np.median((voltages * currents)[side]) < 0:
            points[1, side] *= -1
    return points
