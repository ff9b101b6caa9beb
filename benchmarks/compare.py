"""Us and the peers side by side: a table and a log-log plot of the whole call's time.

python -m benchmarks.compare [--quick] [--output results]
"""

import argparse
import json
import sys
import textwrap
from pathlib import Path

from benchmarks import machine
from benchmarks.timing import ACCURACY, Result, measure
from petsc_mca.plot.figure import new_figure, save_figure

CASES = ("typical", "heavy", "paper", "yakopcic")

Results = dict[str, dict[str, dict[int, Result]]]  # by case, contestant and size


def table(results: Results, sizes: list[int]) -> str:
    """Return Markdown: seconds at each size, and the worst error that was accepted."""
    lines = []
    for case, contestants in results.items():
        lines += ["", f"| `{case}`, seconds | {' | '.join(f'{n}²' for n in sizes)} | error |"]
        lines += ["|---" + "|--:" * (len(sizes) + 1) + "|"]
        for name, row in contestants.items():
            cells = [one.get("note") or f"{one['seconds']:.3g}" for one in row.values()]
            errors = [one["error"] for one in row.values() if "error" in one]
            worst = f"{max(errors):.0e}" if errors else ""
            lines.append(f"| {name} | {' | '.join(cells)} | {worst} |")
    return "\n".join(lines) + "\n"


def plot(results: Results, caption: str, path: Path) -> None:
    figure = new_figure(11, 8)
    panels = figure.subplots(2, 2, sharex=True, sharey=True)
    for axes, (case, contestants) in zip(panels.flat, results.items(), strict=True):
        for number, (name, row) in enumerate(contestants.items()):
            points = {size: one["seconds"] for size, one in row.items() if "seconds" in one}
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
    figure.suptitle(textwrap.fill(caption, 140), fontsize=9)
    save_figure(figure, path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="small arrays: about a minute")
    parser.add_argument("--output", type=Path, default=Path("results"), help="a folder")
    args = parser.parse_args()
    sizes, cap, repeat_for = [4, 16, 32, 64, 256, 1024], 30, 0.7
    if args.quick:
        sizes, cap, repeat_for = [16, 64, 256], 2, 0.05
    args.output.mkdir(parents=True, exist_ok=True)

    from benchmarks.contestants import NAMES

    results: Results = {case: {} for case in CASES}
    for case in CASES:
        for name in NAMES:
            print(f"{case}: {name}", file=sys.stderr, flush=True)
            results[case][name] = measure(name, case, sizes, cap, repeat_for)

    caption = f"One core, output currents within {ACCURACY:g} of the largest. {machine.describe()}"
    text = f"{caption}\n{table(results, sizes)}"
    (args.output / "compare.json").write_text(json.dumps(results))
    (args.output / "compare.md").write_text(text)
    plot(results, caption, args.output / "compare.png")
    print(f"{text}\nWritten to {args.output}/compare.md, .png and .json")


if __name__ == "__main__":
    main()
