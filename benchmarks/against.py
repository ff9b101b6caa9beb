"""The work of `workloads.py` on one core, and how much faster it is than in another checkout.

python -m benchmarks.against [--checkout DIR] [WORD ...]

Build the other checkout's kernels first, with `python setup.py build_ext --inplace`. Each WORD
picks the workloads whose names have it.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import machine
from benchmarks.timing import ACCURACY, ENVIRONMENT, ROOT
from benchmarks.workloads import WORKLOADS


def run(name: str, checkout: Path) -> tuple[float, np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder, "result.npy")
        command = [sys.executable, ROOT / "benchmarks" / "workloads.py", name, result]
        environment = {**ENVIRONMENT, "PYTHONPATH": str(checkout.resolve())}
        return float(subprocess.check_output(command, env=environment)), np.load(result)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--checkout", type=Path, help="of the release to compare with")
    parser.add_argument("words", nargs="*", default=[""], metavar="WORD")
    args = parser.parse_args()
    more = ("seconds there", "faster by", "difference") if args.checkout else ()
    print(f"{machine.describe()}\n\n| work | {' | '.join(('seconds', *more))} |")
    print("|---" + "|--:" * (1 + len(more)) + "|")
    for name in (name for name in WORKLOADS if any(word in name for word in args.words)):
        seconds, ours = run(name, ROOT)
        row = [name, f"{seconds:.3g}"]
        if args.checkout:
            before, theirs = run(name, args.checkout)
            difference = (np.abs(ours - theirs).max(axis=-1) / np.abs(ours).max(axis=-1)).max()
            ratio = f"{before / seconds:.3g}×" if difference <= ACCURACY else "not alike"
            row += [f"{before:.3g}", ratio, f"{difference:.0e}"]
        print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
