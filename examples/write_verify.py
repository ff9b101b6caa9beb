"""Program a picture into an array, cell by cell, by write-and-verify.

    python examples/write_verify.py [--size N] [--r-wire OHMS]

Each cell is read, given a pulse for what it lacks, and read again. Under V/2 the cells on its two
lines see more than their threshold, and so drift after they were verified. Wires take some of each
pulse, which costs more pulses, and some of each read, which makes the cells overshoot.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI
from tqdm import tqdm

import petsc_mca as mca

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
WRITE, READ = 0.83, 0.1  # volts
SPEED = np.exp(WRITE) - np.exp(DYNAMICS["vp"])  # of the state under the whole pulse, in 1/s
TOLERANCE, MOST_PULSES, ERASED = 0.01, 8, 0.05


def picture(size: int) -> np.ndarray:
    """A bright ring on a slope."""
    y, x = np.mgrid[-1 : 1 : size * 1j, -1 : 1 : size * 1j]
    return np.where(np.abs(np.hypot(x, y) - 0.6) < 0.2, 0.8, 0.25 + 0.1 * x)


def read(crossbar: mca.Crossbar, cell: tuple[int, int]) -> float:
    """Return the state that the cell's current suggests, with all other lines at 0 V."""
    left = READ * (np.arange(crossbar.shape[0]) == cell[0])
    current = mca.solve(crossbar, left).output_currents[cell[1]]
    return current / (CURRENT["a1"] * np.sinh(CURRENT["b"] * READ))


def program(target: np.ndarray, scheme: str, r_wire: float) -> tuple[np.ndarray, int, float]:
    """Return the final states, the number of pulses and their energy."""
    device = mca.Yakopcic(np.full(target.shape, ERASED), **CURRENT, **DYNAMICS)
    crossbar, pulses, energy = mca.Crossbar(device, r_wire, r_wire), 0, 0.0
    silent = MPI.COMM_WORLD.rank > 0 or None
    for cell in tqdm(
        list(np.ndindex(target.shape)), f"{scheme}, {r_wire:g} Ω", leave=False, disable=silent
    ):
        for _ in range(MOST_PULSES):
            if (lacking := target[cell] - read(crossbar, cell)) < TOLERANCE:
                break
            sources = mca.bias_circuit(crossbar, cell, WRITE, scheme)[1]
            result = mca.transient(crossbar, [0, lacking / SPEED], **sources)
            crossbar, pulses, energy = result.crossbar, pulses + 1, energy + result.energy
    return np.asarray(crossbar.device.state), pulses, energy


def plot(target: np.ndarray, results: dict[str, np.ndarray], path: Path) -> None:
    figure = Figure(figsize=(11, 4.6), dpi=110, layout="constrained")
    top, bottom = figure.subplots(2, 1 + len(results), subplot_kw={"xticks": [], "yticks": []})
    for axes, (title, state) in zip(top, {"target": target, **results}.items(), strict=True):
        states = axes.imshow(state, vmin=0, vmax=1)
        axes.set_title(title)
    worst = max(np.abs(state - target).max() for state in results.values())
    for axes, state in zip(bottom[1:], results.values(), strict=True):
        errors = axes.imshow(state - target, cmap="RdBu_r", vmin=-worst, vmax=worst)
    bottom[0].set_axis_off()
    figure.colorbar(states, ax=top, label="state")
    figure.colorbar(errors, ax=bottom, label="error")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--size", type=int, default=32, help="(default 32)")
    parser.add_argument("--r-wire", type=float, default=2.5, help="ohms (default 2.5)")
    parser.add_argument(
        "--plot", type=Path, default=Path("results/write-verify.png"), metavar="FILE"
    )
    args = parser.parse_args()
    target, results = picture(args.size), {}
    lines = ["| scheme | wire (Ω) | pulses | energy (mJ) | worst error |", "|---|--:|--:|--:|--:|"]
    for scheme in ("V/2", "V/3"):
        for r_wire in (0.0, args.r_wire):
            state, pulses, energy = program(target, scheme, r_wire)
            results[f"{scheme}, {r_wire:g} Ω"], error = state, np.abs(state - target).max()
            lines.append(f"| {scheme} | {r_wire:g} | {pulses} | {1e3 * energy:.3g} | {error:.3f} |")
    if MPI.COMM_WORLD.rank == 0:
        plot(target, results, args.plot)
        print(*lines, f"\nplot: {args.plot}", sep="\n")


if __name__ == "__main__":
    main()
