"""Newton steps and times for one cell selected in a large array with selectors.

python benchmarks/selector_array.py [--size 1024]
mpiexec -n 2 python benchmarks/selector_array.py
"""

import argparse
import time
from dataclasses import replace

from mpi4py import MPI

import petsc_mca as mca

VOLTAGE = 1.5
SELECTOR = mca.SinhSelector(i0=1e-11, v0=0.08)


def timed(crossbar: mca.Crossbar, scheme: str) -> tuple[mca.BiasResult, float]:
    """Return one solve with its set-up, at the accuracy that `bias` asks for, and its seconds."""
    MPI.COMM_WORLD.Barrier()
    started = time.perf_counter()
    result = mca.bias(crossbar, (0, -1), VOLTAGE, scheme, read_margin=False)
    return result, time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--size", type=int, default=1024)
    size = parser.parse_known_args()[0].size  # the rest is for PETSc
    timed(mca.gallery.make("typical", 64).crossbar, "v/2")  # imports and PETSc's start
    bare = mca.gallery.make("typical", size).crossbar
    with_selectors = replace(bare, device=mca.Series(bare.device, SELECTOR))

    lines = [
        f"{size}x{size} `typical` cells with {SELECTOR.i0:g} A * sinh(V / {SELECTOR.v0:g} V), "
        f"{VOLTAGE} V on the far corner, {MPI.COMM_WORLD.size} rank(s)\n",
        "| scheme | Newton steps | Krylov steps | seconds | against no selector | sneak current |",
        "|---|---|---|---|---|---|",
    ]
    for scheme in ("v/2", "floating"):
        result, seconds = timed(with_selectors, scheme)
        ratio, solution = seconds / timed(bare, scheme)[1], result.solution
        lines.append(
            f"| {scheme} | {solution.newton_iterations} | {solution.linear_iterations} "
            f"| {seconds:.2f} | {ratio:.1f}x | {result.sneak_current:.6g} A |"
        )
    if MPI.COMM_WORLD.rank == 0:
        print("\n".join(lines))


if __name__ == "__main__":
    main()
