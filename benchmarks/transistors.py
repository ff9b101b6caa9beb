"""Arrays with access transistors: python -m benchmarks.transistors [--size 1024] [--small 64]

The table is ngspice's sweep of a BSIM4 model with its default parameters.
"""

import argparse
import subprocess
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import petsc_mca as mca
from benchmarks import machine
from benchmarks.timing import best_seconds
from petsc_mca.spice.netlist import printed_currents

CARD, INSTANCE = "* BSIM4\n.model nfet nmos level=14 version=4.8.1\n", "nfet w=1u l=0.5u"
SELECTOR = mca.SinhSelector(i0=1e-11, v0=0.08)
SPICE_INPUTS = 3


def large(size: int, table: mca.Transistor) -> None:
    (bare, left), random = mca.gallery.make("typical", size), np.random.default_rng(0)
    one_row, analog = np.eye(size, 1, -(size // 2)), random.uniform(0.3, 0.9, (size, 1))
    cases = {
        "selector, inputs up to 1.5 V": (SELECTOR, 1.5 * left / left.max()),
        "EKV, read": (mca.Transistor(1.8), left),
        "table, read": (table, left),
        "table, one row set at 2 V": (replace(table, gate=1.2 * one_row), 2.0),
        "EKV, analog gates in saturation": (mca.Transistor(analog), 1.0),
        "table, analog gates in saturation": (replace(table, gate=analog), 1.0),
    }
    print(f"| {size}² | Newton steps | most GMRES steps in one | seconds | against the selector |")
    print("|---" + "|--:" * 4 + "|")
    times = []
    for name, (other, inputs) in cases.items():
        steps, seconds = solved(replace(bare, device=mca.Series(bare.device, other)), inputs)
        times.append(seconds)
        ratio = seconds / times[0]
        print(f"| {name} | {len(steps)} | {max(steps)} | {seconds:.2f} | {ratio:.1f} |", flush=True)


def solved(crossbar: mca.Crossbar, left: np.ndarray | float) -> tuple[list[int], float]:
    steps = []
    with mca.Solver(crossbar) as solver:
        solver.snes.setMonitor(lambda snes, *_: steps.append(snes.getKSP().getIterationNumber()))
        solver.solve(left)
    return steps[1:], best_seconds(lambda: mca.solve(crossbar, left), 3)


def against_ngspice(size: int, table: mca.Transistor, folder: str) -> None:
    bare = mca.gallery.make("typical", size).crossbar
    crossbar = replace(bare, device=mca.Series(bare.device, table))
    inputs = np.random.default_rng(0).uniform(0, 0.5, (1000, size))

    def ngspice(left: np.ndarray) -> tuple[float, np.ndarray]:
        Path(folder, "array.cir").write_text(mca.netlist(crossbar, left))
        started, command = time.perf_counter(), ["ngspice", "-b", "array.cir"]
        run = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
        return time.perf_counter() - started, printed_currents(run.stdout, crossbar.shape).bottom

    (one, _), (few, expected) = ngspice(inputs[0]), ngspice(inputs[:SPICE_INPUTS])
    found = mca.solve(crossbar, inputs[:SPICE_INPUTS]).output_currents
    print(f"\n| {size}² | ours | ngspice | ratio |\n|---|--:|--:|--:|")
    for name, left, theirs in (
        ("one solve", inputs[0], one),
        ("1,000 inputs", inputs, one + 999 * (few - one) / (SPICE_INPUTS - 1)),
    ):
        ours = best_seconds(lambda left=left: mca.solve(crossbar, left), 5 if left.ndim == 1 else 1)
        print(f"| {name} | {ours:.3g} s | {theirs:,.0f} s | {theirs / ours:,.0f}× |")
    print(f"\nThe outputs differ by {np.abs(found / expected - 1).max():.0e}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--size", type=int, default=1024)
    parser.add_argument("--small", type=int, default=64, help="for ngspice; 0 leaves it out")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "nfet.spice")).write_text(CARD)
        started = time.perf_counter()
        table = mca.Transistor.from_spice(1.8, file, INSTANCE)
        print(f"{machine.describe()}\nThe sweep takes {time.perf_counter() - started:.1f} s.\n")
        large(args.size, table)
        if args.small:
            against_ngspice(args.small, table, folder)


if __name__ == "__main__":
    main()
