"""Times one contestant on one case, in a process of its own that is stopped at a time cap.

Run as a module, this is that process: it prints a line of JSON for each size.
"""

import json
import math
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

ACCURACY = 1e-6
ROOT = Path(__file__).parents[1]
# Taken before MPI starts. One thread, so that every contestant has one core.
ENVIRONMENT = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

Result = dict[str, Any]


def best_seconds(call: Callable[[], object], repeats: int) -> float:
    """The least time, since whatever else a shared machine does can only add to it."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        call()
        times.append(time.perf_counter() - started)
    return min(times)


def measure(
    name: str, case: str, sizes: Sequence[int], cap: float, repeat_for: float = 2.0
) -> dict[int, Result]:
    """Return, by size, the best of up to 9 runs, or a `note` on why there is none."""
    arguments = json.dumps([name, case, list(sizes), cap, repeat_for])
    command = [sys.executable, "-m", "benchmarks.timing", arguments]
    with subprocess.Popen(
        command, cwd=ROOT, env=ENVIRONMENT, stdout=subprocess.PIPE, start_new_session=True
    ) as process:
        try:
            output = process.communicate()[0].decode()
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)  # ngspice would outlive its parent
    lines = [json.loads(line) for line in output.splitlines() if line.startswith("{")]
    results = {result["size"]: result for result in lines}
    capped = process.returncode in (0, -signal.SIGALRM)
    note = f"> {cap:g} s" if capped else "failed"
    return {size: results.get(size, {"note": note}) for size in sizes}


def _work(name: str, case: str, sizes: list[int], cap: float, repeat_for: float) -> None:
    import petsc_mca as mca
    from benchmarks.contestants import Problem, contestant, unavailable

    if note := unavailable(name, case):
        print(*(json.dumps({"size": size, "note": note}) for size in sizes), sep="\n")
        return
    run = contestant(name)
    run(Problem(case, 4))  # imports and first calls are nobody's solve
    for size, larger in zip(sizes, [*sizes[1:], 0], strict=True):
        problem = Problem(case, size)
        signal.alarm(math.ceil(cap))  # ends the process, even inside a compiled solver
        runs = [run(problem)]
        signal.alarm(0)
        while len(runs) < 9 and sum(one.seconds for one in runs) < repeat_for:
            runs.append(run(problem))
        # Far tighter than anyone is asked for; the direct solvers' rows in turn vouch for it.
        options = {"mca_accuracy": 1e-11, "mca_operator": "matfree", "ksp_type": "cg"}
        exact = mca.solve(problem.crossbar(), problem.left, options=options).output_currents
        result = {
            "size": size,
            "seconds": min(one.seconds for one in runs),
            "ksp_seconds": min(one.ksp_seconds or 0.0 for one in runs),
            "steps": runs[0].steps,
            "error": float(np.abs(runs[0].outputs - exact).max() / np.abs(exact).max()),
        }
        if not result["error"] <= ACCURACY:
            result = {"size": size, "note": f"wrong by {result['error']:.0e}"}
        print(json.dumps(result), flush=True)
        if runs[0].seconds * (larger / size) ** 2 > 1.2 * cap and runs[0].seconds > 0.2:
            return  # nothing here takes much less than time in proportion to the cells


if __name__ == "__main__":
    _work(*json.loads(sys.argv[1]))
