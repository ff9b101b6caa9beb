"""What many solves cost: batches against peers, and Monte Carlo on two ranks.

python -m benchmarks.many_solves

Run it without mpiexec, on a quiet machine with at least two cores. Each part is a job of its own,
with one thread a rank.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, TypeVar

import numpy as np

import petsc_mca as mca

if TYPE_CHECKING:
    from benchmarks.contestants import Problem

T = TypeVar("T")

# The case, its size, the peer, and how many of the inputs the peer has the time for.
BATCHES = (
    ("typical", 64, "badcrossbar", 1000),
    ("typical", 128, "badcrossbar", 1000),
    ("typical", 256, "badcrossbar", 1000),
    ("yakopcic", 32, "ngspice", 20),
    ("yakopcic", 64, "ngspice", 3),
)


def timed(work: Callable[[], T], repeats: int = 1) -> tuple[float, T]:
    """Return the shortest wall time in seconds, and the result."""
    best = float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        best = min(best, time.perf_counter() - start)
    return best, result


def checked_error(currents: np.ndarray, expected: np.ndarray) -> float:
    """Return the worst error relative to each vector's largest output, which must be small."""
    error = (np.abs(currents - expected).max(axis=1) / np.abs(expected).max(axis=1)).max()
    if not error <= 1e-6:
        sys.exit(f"the outputs differ by {error:.1e} of the largest, more than 1e-6")
    return error


def batch(args: argparse.Namespace) -> None:
    from benchmarks.contestants import Problem, contestant

    print("| 1,000 inputs | ours | peer | its time | ratio | difference |")
    print("|---|--:|---|--:|--:|--:|")
    for case, size, peer, count in BATCHES:
        problem = Problem(case, size)
        inputs = np.random.default_rng(0).uniform(0, 0.5, (1000, size))
        seconds, ours = timed(partial(solve_batch, problem, inputs), args.repeats)
        problem.left = inputs[:count]
        run = contestant(peer)(problem)
        peer_seconds, error = run.seconds * 1000 / count, checked_error(ours[:count], run.outputs)
        name = peer if count == 1000 else f"{peer}, from {count} inputs"
        print(
            f"| `{case}`, {size}² | {seconds:.3g} s | {name} | {float(f'{peer_seconds:.3g}'):,g} s "
            f"| {peer_seconds / seconds:,.0f}× | {error:.0e} |"
        )


def solve_batch(problem: Problem, inputs: np.ndarray) -> np.ndarray:
    return mca.solve(problem.crossbar(), inputs).output_currents


def rate(args: argparse.Namespace) -> None:
    """Print the samples a second of this job, and a sum that shows which they were."""
    from mpi4py import MPI

    case, variation = mca.gallery.make("typical", args.size), mca.Variation(lognormal=0.1)

    def run(samples: int) -> mca.Samples:
        return mca.monte_carlo(case.crossbar, variation, samples, case.left, progress=False)

    run(4)  # starts PETSc
    seconds, samples = timed(lambda: run(args.samples), args.repeats)
    if MPI.COMM_WORLD.rank == 0:
        print(args.samples / seconds, samples.output_currents.sum())


def job(part: str, ranks: int) -> str:
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    environment = {
        **os.environ,
        "PATH": f"{os.path.dirname(sys.executable)}{os.pathsep}{os.environ['PATH']}",
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
    }
    command = [
        *launcher,
        sys.executable,
        "-m",
        "benchmarks.many_solves",
        *sys.argv[1:],
        "--part",
        part,
    ]
    return subprocess.check_output(command, env=environment, text=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=128, help="for Monte Carlo")
    parser.add_argument("--samples", type=int, default=4000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--part", choices=("batch", "rate"), help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.part:
        return {"batch": batch, "rate": rate}[args.part](args)
    print(job("batch", 1), flush=True)
    (one, total), (two, other_total) = (map(float, job("rate", n).split()) for n in (1, 2))
    np.testing.assert_allclose(other_total, total, rtol=1e-12, err_msg="the samples differ")
    print(f"Monte Carlo, {args.samples} samples of {args.size} x {args.size}")
    print(f"  one rank: {one:.0f} samples a second")
    print(f"  two ranks: {two:.0f} samples a second, ratio {two / one:.2f}")


if __name__ == "__main__":
    main()
