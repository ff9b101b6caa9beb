"""Time and peak memory of one large solve, each rank making only its own rows.

[mpiexec -n RANKS] python -m benchmarks.scale SIZE [PETSc options]
"""

import json
import resource
import sys
import time

from mpi4py import MPI

import petsc_mca as mca


def peak_bytes() -> int:
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def main() -> None:
    comm, size = MPI.COMM_WORLD, int(sys.argv[1])
    mca.solve(*mca.gallery.make("typical", 64))
    crossbar, left = mca.gallery.make("typical", size)
    times, peaks = [], []
    for _ in range(9 if size <= 1024 else 4 if size <= 4096 else 2):
        comm.Barrier()
        started = time.perf_counter()
        solution = mca.solve(crossbar, left)
        times.append(time.perf_counter() - started)
        inflow, outflow = solution.left_currents.sum(), solution.output_currents.sum()
        steps = solution.linear_iterations
        peaks.append(comm.allreduce(peak_bytes(), op=MPI.MAX))
        del solution
    result = {
        "first_seconds": times[0],
        "seconds": min(times[1:]),
        "steps": steps,
        "imbalance": abs(inflow - outflow) / outflow,
        "peak_bytes": peaks[0],  # of the whole process, after one solve
    }
    if comm.rank == 0:
        print(json.dumps(result))


if __name__ == "__main__":
    main()
