"""What unequal wires cost, and what a gate-driven batch saves: python -m benchmarks.fabricated

Each time is of a whole call, from arrays in memory to the output currents.
"""

from functools import partial

import numpy as np

import petsc_mca as mca
from benchmarks.steps import with_breaks, with_spread
from benchmarks.timing import best_seconds


def solve(crossbar: mca.Crossbar, left: np.ndarray, options: dict[str, str]) -> None:
    again = mca.Crossbar(crossbar.device, crossbar.r_word_line, crossbar.r_bit_line)
    mca.solve(again, left, options=options)


def row(what: str, seconds: float, against: float) -> None:
    print(f"| {what} | {seconds:.3g} s | {against:.3g} s | {seconds / against:.3g} |", flush=True)


def main() -> None:
    print("| work | time | against | ratio |\n|---|--:|--:|--:|")
    free = {"mca_operator": "matfree", "ksp_type": "cg"}
    for size, how, options in (256, "", {}), (1024, "", {}), (1024, ", matrix-free CG", free):
        crossbar, left = mca.gallery.make("typical", size)
        crossbar = mca.Crossbar(mca.Linear(np.array(crossbar.device.conductance)))
        circuits = crossbar, with_spread(crossbar), with_breaks(with_spread(crossbar))
        calls = [partial(solve, circuit, left, options) for circuit in circuits]
        plain, spread, broken = np.min([[best_seconds(c, 1) for c in calls] for _ in range(15)], 0)
        row(f"{size}²{how}, wires spread by 0.4, against uniform ones", spread, plain)
        row("the same with a dozen breaks", broken, plain)

    crossbar, left = mca.gallery.make("typical", 256)
    crossbar = mca.Crossbar(mca.Linear(np.array(crossbar.device.conductance)))
    one = best_seconds(partial(solve, crossbar, left, {}), 15)
    gates = np.random.default_rng(0).random((1000, 256)) < 0.5
    states = np.random.default_rng(1).random((256, 256))
    for name, device in ("linear", crossbar.device), ("memdiode", mca.Memdiode(states)):
        seconds = best_seconds(lambda d=device: mca.GateDriven(d).solve(gates, 0.5), 3) / len(gates)
        row(
            f"a gate pattern of 1,000, {name}, 256², against a linear `Crossbar` solve",
            seconds,
            one,
        )


if __name__ == "__main__":
    main()
