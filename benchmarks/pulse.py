"""One write pulse under V/2, against ngspice: python -m benchmarks.pulse [SIZE ...]

The difference is the largest between the two programs' final states.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import petsc_mca as mca
from benchmarks.timing import best_seconds
from petsc_mca.spice.transient import printed_states

LARGEST_FOR_NGSPICE = 64
TIMES, HEIGHTS = np.array([0, 0.05, 0.55, 0.6]), [0, 1, 1, 0]  # seconds
CURRENT = {"a1": 7e-5, "a2": 7e-5, "b": 1.9}
DYNAMICS = {
    "vp": 0.4,
    "vn": 0.3,
    "ap": 1,
    "an": 1,
    "xp": 0.9,
    "xn": 0.7,
    "alpha_p": 3,
    "alpha_n": 8,
}


def compare(size: int) -> None:
    states = np.random.default_rng(0).uniform(0.02, 0.2, (size, size))
    r_wire = min(2.5, 2.5 * (64 / size) ** 2)  # so that the pulse still reaches the far corner
    crossbar = mca.Crossbar(mca.Yakopcic(states, **CURRENT, **DYNAMICS), r_wire, r_wire)
    sources = {
        k: np.outer(HEIGHTS, v) for k, v in mca.bias_circuit(crossbar, (0, -1), 1.0)[1].items()
    }
    runs, is_small = [], size <= LARGEST_FOR_NGSPICE
    seconds = best_seconds(
        lambda: runs.append(mca.transient(crossbar, TIMES, **sources)), 5 if is_small else 1
    )
    change = runs[0].state[0, -1] - states[0, -1]
    row = f"| {size}² | {r_wire:.2g} | {change:.3f} | {runs[0].solves} | {seconds:.3g} s |"
    if not is_small:
        print(f"{row} | | |")
        return
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "pulse.cir").write_text(mca.netlist(crossbar, times=TIMES, **sources))
        started = time.perf_counter()
        output = subprocess.run(
            ["ngspice", "-b", "pulse.cir"], cwd=folder, capture_output=True, text=True, check=True
        ).stdout
        theirs = time.perf_counter() - started
    difference = np.abs(runs[0].state - printed_states(output, states)).max()
    print(f"{row} {theirs:.3g} s | {theirs / seconds:,.0f}× | {difference:.0e} |", flush=True)


if __name__ == "__main__":
    print("| array | wire (Ω) | change | solves | ours | ngspice | ratio | difference |")
    print("|---" + "|--:" * 7 + "|")
    for size in sys.argv[1:] or (64, 1024):
        compare(int(size))
