"""The kernels' share of this machine's memory bandwidth, on an array far larger than its caches.

python -m benchmarks.bandwidth [SIZE]
"""

import sys

import numpy as np

import petsc_mca as mca
from benchmarks.timing import best_seconds
from petsc_mca.grid.lines import LineSolver
from petsc_mca.pc.multilevel import Multilevel
from petsc_mca.pc.plugin import NETWORK


def main() -> None:
    size = int(sys.argv[1]) if sys.argv[1:] else 4096
    with mca.Solver(mca.gallery.make("typical", size).crossbar) as solver:
        matrix = solver.snes.getJacobian()[0]
        network, method = matrix.getAttr(NETWORK), Multilevel()
        method.update(network)
        lines = LineSolver(network)
        x, y = np.random.default_rng(0).random((2, 2, size, size))
        u, v = matrix.createVecs()
        u.set(1.0)
        # Bytes per cell that must pass to or from memory, each array counted once in each pass.
        kernels = {
            "NumPy's `y += x`, the yardstick": (48, lambda: np.add(y, x, out=y)),
            "PETSc's AIJ `MatMult`": (136, lambda: matrix.mult(u, v)),
            "stencil": (40, lambda: network.multiply(x, y)),
            "bit lines, then word lines": (80, lambda: lines.bit_then_word(x, y)),
            "V-cycle, the finest level's four passes counted": (160, lambda: method.apply(x, y)),
        }
        print("| kernel | bytes per cell | ns per cell | GB/s | share |\n|---|--:|--:|--:|--:|")
        yardstick = None
        for name, (moved, call) in kernels.items():
            nanoseconds = 1e9 * best_seconds(call, 7) / size**2
            rate = moved / nanoseconds
            yardstick = yardstick or rate
            print(f"| {name} | {moved} | {nanoseconds:.1f} | {rate:.1f} | {rate / yardstick:.0%} |")


if __name__ == "__main__":
    main()
