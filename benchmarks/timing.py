"""Times a piece of work in a process of its own, which is stopped at a time cap.

Each job is measured once in a run, so all the tables that show it agree. Run as a module, this is
that process.
"""

import json
import math
import os
import resource
import signal
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

ROOT = Path(__file__).parents[1]
ENVIRONMENT = dict(os.environ)  # taken before MPI starts
LONG = 10  # seconds of a first run, beyond which a second would tell little more

Work = Callable[[], np.ndarray]  # what is timed; it returns the answer


class Unavailable(Exception):
    """The work cannot be done here. The message stands in its place in the table."""


@dataclass(frozen=True)
class Job:
    maker: str  # the `module.function` of this package that prepares the `Work`
    arguments: dict[str, Any] = field(default_factory=dict)
    ranks: int = 1
    threads: int = 1
    cap: float = 600  # seconds for the first run
    least_runs: int = 1

    def capped(self) -> "Result":
        return Result(f"> {self.cap:g} s", is_capped=True)

    def prepare(self) -> Work:
        module, function = self.maker.split(".")
        return getattr(import_module(f"benchmarks.{module}"), function)(**self.arguments)


def job(maker: str, **arguments: Any) -> Job:
    return Job(maker, arguments)


@dataclass(frozen=True)
class Result:
    note: str = ""  # why there is no time
    seconds: float = math.nan  # the least, since whatever else a machine does can only add
    first_seconds: float = math.nan
    peak_bytes: int = 0  # of the largest rank's whole process, after the first run
    answer: np.ndarray = field(default_factory=lambda: np.empty(0))
    is_capped: bool = False

    def held_to(self, expected: "Result", accuracy: float) -> "Result":
        """Return this without its time, unless each row is as expected, relative to its largest."""
        if self.note or expected.note:
            return replace(self, note=self.note or "unchecked")
        ours, theirs = np.atleast_2d(self.answer, expected.answer)
        ours, theirs = ours[: len(theirs)], theirs[: len(ours)]  # a slow peer solves the first few
        error = (np.abs(ours - theirs).max(axis=1) / np.abs(theirs).max(axis=1)).max()
        return self if error <= accuracy else Result(f"off by {error:.0e}")


class Stopwatch:
    """Measures jobs with the `petsc_mca` of a checkout, and repeats each for `seconds`."""

    def __init__(self, seconds: float, checkout: Path = ROOT) -> None:
        self.seconds, self.checkout = seconds, checkout.resolve()
        self._results: dict[str, Result] = {}

    def __call__(self, job: Job) -> Result:
        key = json.dumps([job.maker, job.arguments, job.ranks, job.threads], sort_keys=True)
        if key not in self._results or self._results[key].is_capped:  # this cap may be longer
            print(key, file=sys.stderr, flush=True)
            with tempfile.TemporaryDirectory() as folder:
                self._results[key] = self._measure(job, Path(folder))
        return self._results[key]

    def _measure(self, job: Job, folder: Path) -> Result:
        launcher = ["mpiexec", "-n", str(job.ranks)] if job.ranks > 1 else []
        order = json.dumps([vars(job), self.seconds, str(self.checkout), str(folder)])
        threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(job.threads))
        with subprocess.Popen(
            [*launcher, sys.executable, "-m", "benchmarks.timing", order],
            cwd=ROOT,
            env=ENVIRONMENT | threads,
            stdout=sys.__stderr__,
            start_new_session=True,
        ) as process:
            try:
                process.wait()
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)  # ngspice would outlive its parent
        if process.returncode:
            return job.capped() if process.returncode == -signal.SIGALRM else Result("failed")
        with np.load(folder / "result.npz") as saved:
            return Result(**{name: saved[name][()] for name in saved})


def _run(job: Job, seconds: float) -> Result:
    from mpi4py import MPI

    import petsc_mca as mca

    comm = MPI.COMM_WORLD
    mca.solve(*mca.gallery.make("typical", 32))  # imports and PETSc's start are nobody's work
    warnings.simplefilter("error", mca.CrossbarWarning)
    work = job.prepare()

    def timed() -> tuple[float, np.ndarray]:
        started = time.perf_counter()
        answer = work()
        return comm.allreduce(time.perf_counter() - started, op=MPI.MAX), answer

    signal.alarm(math.ceil(job.cap))  # ends the process, even inside a compiled solver
    first, answer = timed()
    signal.alarm(0)
    peak = comm.allreduce(1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, op=MPI.MAX)
    times, least = [first], max(job.least_runs, 2 if first < LONG else 1)
    while len(times) < least or sum(times) < seconds:
        times.append(timed()[0])
    return Result("", min(times), first, peak, answer)


def _main(fields: dict[str, Any], seconds: float, checkout: str, folder: str) -> None:
    sys.path.insert(0, checkout)  # for its `petsc_mca`; this `benchmarks` is imported already
    os.chdir(folder)  # where the work may write its files
    from mpi4py import MPI

    from benchmarks import timing  # whose `Unavailable` the work raises, and not `__main__`'s

    try:
        result = _run(Job(**fields), seconds)
    except timing.Unavailable as why:
        result = Result(str(why))
    if MPI.COMM_WORLD.rank == 0:
        np.savez("result.npz", **vars(result))


if __name__ == "__main__":
    _main(*json.loads(sys.argv[1]))
