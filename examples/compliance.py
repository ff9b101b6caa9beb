"""Set a row of Stanford cells through their transistors, whose gate voltage sets the conductance.

python examples/compliance.py [--columns 64] [--plot results/compliance.png]

A transistor in saturation limits the current, and the filament stops growing there. A resistor of
the same on-resistance knows no such limit, and predicts far stronger cells.
"""

import argparse
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI

import petsc_mca as mca
from petsc_mca.spice.transient import printed_states

GATES = (0.8, 0.9, 1.0, 1.1, 1.2)  # volts
TIMES, PULSE = 1e-6 * np.array([0, 0.1, 1.1, 1.2]), 2.6 * np.array([[0], [1], [1], [0]])
R_WIRE, OFF_GAP, READ = 2.5, 1.7e-9, 0.1
CELL = {"gap_min": 0.0, "i0": 200e-6}


def row(access: mca.Transistor | float, columns: int) -> mca.Crossbar:
    cells = mca.Stanford(np.full((1, columns), OFF_GAP), **CELL)
    return mca.Crossbar(mca.Series(cells, access), R_WIRE, R_WIRE)


def microsiemens(gaps: np.ndarray) -> np.ndarray:
    """Read the devices by themselves."""
    alone = mca.Crossbar(mca.Stanford(gaps, **CELL), 0, 0)
    return 1e6 * mca.solve(alone, READ).output_currents / READ


def on_resistance(fet: mca.Transistor) -> float:
    """Measure it at 1 mV, in series with a device of 1 milliohm."""
    shorted = mca.Crossbar(mca.Series(mca.Linear([[1e3]]), fet), 0, 0)
    return 1e-3 / mca.solve(shorted, 1e-3).output_currents[0]


def against_ngspice(crossbar: mca.Crossbar) -> str:
    if not shutil.which("ngspice"):
        return "ngspice is not installed, so nothing was checked against it"
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "set.cir").write_text(mca.netlist(crossbar, PULSE, times=TIMES))
        run = subprocess.run(
            ["ngspice", "-b", "set.cir"], cwd=folder, capture_output=True, text=True, check=True
        )
    ours = mca.transient(crossbar, TIMES, PULSE).state
    error = np.abs(printed_states(run.stdout, ours * np.nan) - ours).max() / OFF_GAP
    return f"On a short row, ngspice's gaps differ by {error:.1e} of their range"


def plot(real: np.ndarray, fixed: np.ndarray, path: Path) -> None:
    figure = Figure(figsize=(10, 4.2), dpi=110, layout="constrained")
    by_gate, by_place = figure.subplots(1, 2, sharey=True)
    for values, line, name in (real, "-", "transistor"), (fixed, "--", "fixed resistor"):
        by_gate.plot(GATES, values[:, 0], f"ko{line}", label=f"{name}, first cell")
        by_gate.plot(GATES, values[:, -1], f"s{line}", color="0.6", label=f"{name}, last cell")
        for k, gate in enumerate(GATES):
            by_place.plot(values[k], f"C{k}{line}", label=f"{gate} V" if line == "-" else None)
    by_gate.set(xlabel="gate voltage (V)", ylabel="programmed conductance (µS)", yscale="log")
    by_place.set(xlabel="position along the word line (dashed: fixed resistor)")
    figure.legend(*by_gate.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    by_place.legend(title="gate", loc="center left", bbox_to_anchor=(1, 0.5))
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--columns", type=int, default=64, help="(default 64)")
    parser.add_argument("--plot", type=Path, default=Path("results/compliance.png"), metavar="FILE")
    args = parser.parse_args()

    def gaps(access: mca.Transistor | float) -> np.ndarray:
        return mca.transient(row(access, args.columns), TIMES, PULSE).state

    fets = [mca.Transistor(gate) for gate in GATES]
    real = np.array([microsiemens(gaps(fet)) for fet in fets])
    fixed = np.array([microsiemens(gaps(on_resistance(fet))) for fet in fets])
    verdict = against_ngspice(row(fets[2], min(args.columns, 8)))
    if MPI.COMM_WORLD.rank == 0:
        print("| gate (V) | first cell (µS) | last cell | with a resistor: first | last |")
        print("|--:" * 5 + "|")
        for gate, *values in zip(GATES, *real[:, [0, -1]].T, *fixed[:, [0, -1]].T, strict=True):
            print(f"| {gate} | {' | '.join(f'{value:.1f}' for value in values)} |")
        plot(real, fixed, args.plot)
        print(f"\n{verdict}\nplot: {args.plot}")


if __name__ == "__main__":
    main()
