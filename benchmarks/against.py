"""The work of `workloads.py` on one core, and how much faster it is than in another checkout.

python -m benchmarks.against [--checkout DIR] [WORD ...]

Build the other checkout's kernels first, with `python setup.py build_ext --inplace`. Each WORD
picks the workloads whose names have it.
"""

import argparse
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from subprocess import PIPE, Popen

import numpy as np

from benchmarks import machine
from benchmarks.timing import ACCURACY, ENVIRONMENT, ROOT
from benchmarks.workloads import WORKLOADS
from petsc_mca.dynamics.passes import STATE_ACCURACY


def race(name: str, checkouts: list[Path], seconds: float) -> list[tuple[float, np.ndarray]]:
    """Return each checkout's best time and its result. They take turns, at least three each."""
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        files, workers = [Path(folder, f"{k}.npy") for k in range(len(checkouts))], []
        for checkout, file in zip(checkouts, files, strict=True):
            command = [sys.executable, ROOT / "benchmarks" / "workloads.py", name, file]
            environment = {**ENVIRONMENT, "PYTHONPATH": str(checkout.resolve())}
            worker = Popen(command, env=environment, stdin=PIPE, stdout=PIPE, text=True)
            workers.append(stack.enter_context(worker))
        rounds, started = [], time.monotonic()
        while len(rounds) < 3 or time.monotonic() - started < seconds:
            rounds.append([turn(worker) for worker in workers])
        return list(zip(np.min(rounds, axis=0), map(np.load, files), strict=True))


def turn(worker: Popen) -> float:
    print(file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--checkout", type=Path, help="of the release to compare with")
    parser.add_argument("--seconds", type=float, default=12, help="spent on each piece of work")
    parser.add_argument("words", nargs="*", default=[""], metavar="WORD")
    args = parser.parse_args()
    more = ("seconds there", "faster by", "difference") if args.checkout else ()
    print(f"{machine.describe()}\n\n| work | {' | '.join(('seconds', *more))} |")
    print("|---" + "|--:" * (1 + len(more)) + "|")
    for name in (name for name in WORKLOADS if any(word in name for word in args.words)):
        (seconds, ours), *others = race(name, [ROOT, *filter(None, [args.checkout])], args.seconds)
        row = [name, f"{seconds:.3g}"]
        for before, theirs in others:
            difference = (np.abs(ours - theirs).max(axis=-1) / np.abs(ours).max(axis=-1)).max()
            is_alike = difference <= (STATE_ACCURACY if "pulse" in name else ACCURACY)
            ratio = f"{before / seconds:.3g}×" if is_alike else "not alike"
            row += [f"{before:.3g}", ratio, f"{difference:.0e}"]
        print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
