"""What many solves cost: a large batch against single solves and badcrossbar, and Monte Carlo.

Run it without mpiexec, on a quiet machine with at least two cores. Each part is a job of its own,
with one thread a rank.
"""

from __future__ import annotations

import argparse
import logging
import os
import resource
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from typing import TypeVar

import numpy as np

import petsc_mca as mca

T = TypeVar("T")

# badcrossbar's peak memory for each cell and input vector, with only the outputs asked for.
PEER_BYTES = 80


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
    (m, n), singles = args.shape, min(args.shape)
    rng = np.random.default_rng(0)
    resistance = 10 ** rng.uniform(4, 6, (m, n))
    inputs = rng.uniform(0, 0.3, (max(args.inputs, singles), m))
    crossbar = mca.Crossbar(mca.Linear.from_resistance(resistance), 2.5, 2.5)

    def one_by_one() -> np.ndarray:
        with mca.Solver(crossbar) as solver:
            return np.array([solver.solve(left=v).output_currents for v in inputs[:singles]])

    def at_once(count: int) -> np.ndarray:
        return mca.solve(crossbar, left=inputs[:count]).output_currents

    at_once(1)  # starts PETSc
    single_seconds, expected = timed(one_by_one, args.repeats)
    seconds, currents = timed(lambda: at_once(len(inputs)), args.repeats)
    print(f"{m} x {n}, linear, one rank, set-up included, best of {args.repeats}")
    print(f"  {singles} single solves on one set-up: {single_seconds:.2f} s")
    print(
        f"  {len(inputs)} inputs as a batch: {seconds:.2f} s, ratio {seconds / single_seconds:.2f} "
        f"(target at most 1.5), difference {checked_error(currents[:singles], expected):.1e}"
    )

    with warnings.catch_warnings(record=True):  # it complains that it cannot plot
        import badcrossbar
    logging.disable(logging.INFO)
    count = min(len(inputs), max(1, int(args.peer_gigabytes * 1e9 / (PEER_BYTES * m * n))))
    peer_seconds, peer = timed(
        lambda: badcrossbar.compute(
            inputs[:count].T, resistance, 2.5, node_voltages=False, all_currents=False
        )
    )
    seconds, currents = timed(lambda: at_once(count), args.repeats)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    print(
        f"  {count} inputs: {seconds:.2f} s, badcrossbar {peer_seconds:.2f} s in {peak:.1f} GB, "
        f"{peer_seconds / seconds:.1f} times as long, "
        f"difference {checked_error(currents, peer.currents.output):.1e}"
    )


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
    command = [*launcher, sys.executable, *sys.argv, "--part", part]
    return subprocess.check_output(command, env=environment, text=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shape", type=int, nargs=2, default=(784, 128), help="for the batch")
    parser.add_argument("--inputs", type=int, default=5000)
    parser.add_argument("--peer-gigabytes", type=float, default=4.0, help="badcrossbar's share")
    parser.add_argument("--size", type=int, default=128, help="for Monte Carlo")
    parser.add_argument("--samples", type=int, default=1000)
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
    print(f"  two ranks: {two:.0f} samples a second, ratio {two / one:.2f} (target at least 1.7)")


if __name__ == "__main__":
    main()
