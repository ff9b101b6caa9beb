"""What it costs the plugin to read a crossbar from someone else's matrix, in MatMults.

python benchmarks/read_matrix.py [SIZE]
"""

import statistics
import sys
import time
from collections.abc import Callable

import numpy as np
from mpi4py import MPI
from scipy import sparse

from petsc_mca.grid.slab import Slab
from petsc_mca.pc.ordering import PaperOrdering
from petsc_mca.pc.reader import read_network
from petsc_mca.runtime.petsc import PETSc


def cpu_seconds(work: Callable[[], object]) -> float:
    """This thread's CPU time, which other jobs on the machine hardly change."""
    started = time.thread_time()
    work()
    return time.thread_time() - started


n = int(sys.argv[1]) if len(sys.argv) > 1 else 1024
line, lines = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(n, n)), sparse.identity(n)
d = sparse.diags(np.random.default_rng(0).uniform(0, 0.4, n * n))
blocks = [[sparse.kron(lines, line) + d, -d], [-d, sparse.kron(line, lines) + d]]
csr = sparse.bmat(blocks, format="csr")
csr.eliminate_zeros()
matrix = PETSc.Mat().createAIJ(
    csr.shape, csr=(csr.indptr, csr.indices, csr.data), comm=MPI.COMM_SELF
)
x, y = matrix.createVecs()
x.set(1.0)
slab = Slab.even(MPI.COMM_SELF, n, n)
ordering = PaperOrdering(slab, matrix.getOwnershipRanges())

products, reads = [], []
for _ in range(15):
    products.append(cpu_seconds(lambda: matrix.mult(x, y)))
    reads.append(cpu_seconds(lambda: read_network(matrix, slab, ordering)))
product, read = statistics.median(products), statistics.median(reads)
print(f"{n} x {n}: a MatMult takes {1e3 * product:.1f} ms")
print(
    f"the first reading takes {reads[0] / product:.1f} MatMults, a later one {read / product:.1f}"
)
