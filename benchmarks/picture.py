"""The log-log plot of each solver's time against the size of the array."""

from pathlib import Path

from benchmarks.timing import Result
from petsc_mca.plot.figure import new_figure, save_figure

NAME = "compare.png"

Results = dict[str, dict[str, dict[int, Result]]]  # by case, solver and size


def draw(results: Results, path: Path) -> None:
    figure = new_figure(11, 8)
    panels = figure.subplots(2, 2, sharex=True, sharey=True)
    for axes, (case, solvers) in zip(panels.flat, results.items(), strict=True):
        for number, (name, row) in enumerate(solvers.items()):
            points = {size: one.seconds for size, one in row.items() if not one.note}
            ours = name.startswith("petsc_mca")
            style = {"color": "black", "linewidth": 2.5} if ours else {"color": f"C{number}"}
            line = ("o-", "o--")[number] if ours else ".-"
            axes.loglog(list(points), list(points.values()), line, label=name, **style)
        axes.set_xscale("log", base=2)
        axes.xaxis.set_major_formatter("{x:.0f}")
        axes.set(title=case, xlabel="lines each way", ylabel="whole call (s)")
        axes.grid(alpha=0.3)
        axes.label_outer()
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside right center")
    save_figure(figure, path)
