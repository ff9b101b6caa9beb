"""The paper's two figures, from our own solves."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from petsc_mca.plot.figure import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from petsc_mca.studies.paper import Run


def plot_histories(runs: Sequence[Run]) -> Figure:
    """Draw the residual against the step, for one run of each method on one size."""
    figure = new_figure(7.5, 4.2)
    axes = figure.subplots()
    for run in runs:
        outcome = f"{run.steps} steps" if run.converged else f"capped at {run.steps} steps"
        axes.plot(np.arange(run.history.size), run.history, label=f"{run.method}: {outcome}")
    axes.set_xscale("symlog", linthresh=1, linscale=0.3)  # the counts span three decades, from 0
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(
        yscale="log",
        xlim=(0, None),
        xlabel="GMRES(20) step",
        ylabel="true relative residual",
        title=f"Convergence on a {runs[0].size} × {runs[0].size} crossbar",
    )
    axes.grid(alpha=0.3)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure


def plot_steps(runs: Sequence[Run]) -> Figure:
    """Draw each method's steps against the size, with the published ones dashed."""
    figure = new_figure(7.5, 4.2)
    axes = figure.subplots()
    for method in dict.fromkeys(run.method for run in runs):
        own = [run for run in runs if run.method == method]
        (line,) = axes.plot([r.size for r in own], [r.steps for r in own], ".-", label=method)
        published = [(run.size, run.published[0]) for run in own if run.published]
        if published and method != "kronecker":  # it shares the paper's column with exact
            label = f"{'proposed' if method == 'exact' else method}, published"
            axes.plot(*np.transpose(published), "x--", color=line.get_color(), lw=1, label=label)
    if capped := [(run.size, run.steps) for run in runs if not run.converged]:
        axes.plot(*np.transpose(capped), "k^", fillstyle="none", label="capped, unconverged")
    sizes = sorted({run.size for run in runs})
    axes.set(
        xscale="log",
        yscale="log",
        xlabel="n, of an n × n crossbar",
        ylabel="GMRES(20) steps to 1e-6",
        title="Steps against size",
    )
    axes.set_xticks(sizes, [str(size) for size in sizes])
    axes.set_xticks([], minor=True)
    axes.grid(alpha=0.3)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure
