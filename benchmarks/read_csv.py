"""Time `read_array` against `numpy.loadtxt` on a clean CSV file, and on its other forms."""

from __future__ import annotations

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import petsc_mca as mca


def timed(read: Callable[[], np.ndarray]) -> tuple[float, np.ndarray]:
    """Return the processor time of one read in seconds, and its array."""
    start = time.process_time()
    values = read()
    return time.process_time() - start, values


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=2048)
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    resistance = 10 ** np.random.default_rng(0).uniform(3, 6, (args.size, args.size))
    with tempfile.TemporaryDirectory() as folder:
        clean, other = Path(folder, "clean.csv"), Path(folder, "other.csv")
        np.savetxt(clean, resistance, fmt="%.7g", delimiter=",")
        text = clean.read_text()
        header = "".join(f",{column}" for column in range(args.size))
        rows = (f"{row},{line}" for row, line in enumerate(text.splitlines()))
        forms = {
            "clean": text,
            "pandas header and index": "\n".join([header, *rows]),
            "semicolons, decimal commas": text.replace(",", ";").replace(".", ","),
        }
        print(f"{args.size} x {args.size}, best of {args.repeats}; loadtxt reads the clean file")
        for form, content in forms.items():
            other.write_text(content)
            theirs = ours = float("inf")
            for _ in range(args.repeats):
                seconds, expected = timed(lambda: np.loadtxt(clean, delimiter=","))
                theirs = min(theirs, seconds)
                seconds, values = timed(lambda: mca.read_array(other, quantity="resistance"))
                ours = min(ours, seconds)
                np.testing.assert_array_equal(values, expected)
            print(f"{form:28}{ours:6.2f} s, loadtxt {theirs:.2f} s, ratio {ours / theirs:.2f}")


if __name__ == "__main__":
    main()
