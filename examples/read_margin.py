"""Read margin against array size, with and without a selector.

    python examples/read_margin.py --largest 256 --output read_margin.png

The worst case is read: the cell farthest from the terminals, with all other cells on.
"""

import argparse

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

import petsc_mca as mca

ON, OFF = 1 / 20e3, 1 / 2e6  # siemens
VOLTAGE = 1.5
SELECTORS = {"no selector": None, "sinh selector": mca.SinhSelector(i0=1e-11, v0=0.08)}
SCHEMES = {"v/2": "o-", "v/3": "s--", "floating": "^:"}


def margin(size: int, selector: mca.SinhSelector | None, scheme: str) -> float:
    cells = mca.Linear(np.full((size, size), ON))
    crossbar = mca.Crossbar(mca.Series(cells, selector) if selector else cells, 2.5, 2.5)
    return mca.bias(crossbar, (0, -1), VOLTAGE, scheme, on=ON, off=OFF).read_margin


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--largest", type=int, default=256, help="lines each way (default 256)")
    parser.add_argument("--output", default="read_margin.png")
    args = parser.parse_args()
    sizes = [2**k for k in range(1, max(args.largest, 2).bit_length())]
    margins = {
        (cell, scheme): [margin(size, selector, scheme) for size in sizes]
        for cell, selector in SELECTORS.items()
        for scheme in SCHEMES
    }

    from mpi4py import MPI

    if MPI.COMM_WORLD.rank > 0:
        return
    figure = Figure(figsize=(7, 4.5), layout="constrained")
    axes = figure.subplots()
    print(f"{'size':<24}", *(f"{size:>7}" for size in sizes))
    for (cell, scheme), values in margins.items():
        label = f"{cell}, {scheme.replace('v/', 'V/')}"
        print(f"{label:<24}", *(f"{value:7.4f}" for value in values))
        axes.plot(
            sizes, values, SCHEMES[scheme], color="C0" if SELECTORS[cell] else "C1", label=label
        )
    axes.set_xscale("log", base=2)
    axes.set_xticks(sizes, map(str, sizes))
    axes.yaxis.set_major_formatter(PercentFormatter(1.0))
    axes.set(xlabel="lines each way", ylabel="read margin, $1 - I_{off} / I_{on}$", ylim=(0, 1.02))
    axes.set_title(f"Worst-case read at {VOLTAGE} V: 20 kΩ on, 2 MΩ off, 2.5 Ω a segment")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(args.output, dpi=150)


if __name__ == "__main__":
    main()
