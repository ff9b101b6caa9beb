"""CG steps of the multilevel method on the gallery, from zero to a true residual of 1e-8.

[mpiexec -n RANKS] python -m benchmarks.steps [SIZE ...]
"""

import sys

from mpi4py import MPI

import petsc_mca as mca
from petsc_mca.runtime.petsc import PETSc


def cg_steps(name: str, size: int, comm: MPI.Comm) -> int:
    """Return the steps for the nodal equations, whose right-hand side is the sources' alone."""
    crossbar, left = mca.gallery.make(name, size)
    with mca.Solver(crossbar, comm) as solver:
        rows, matrix = solver.solve(0.0).rows, solver.snes.getJacobian()[1]
        x, rhs = matrix.createVecs()
        inflow = left / (crossbar.r_left + crossbar.r_word_line)
        rhs.set(0.0)
        rhs.array.reshape(2, -1, size)[0, :, 0] = inflow[rows.start : rows.stop]
        ksp = PETSc.KSP().create(comm)
        ksp.setOperators(matrix)
        ksp.setType("cg")
        ksp.getPC().setType("mca")
        ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        ksp.setTolerances(rtol=1e-8)
        ksp.solve(rhs, x)
        steps, residual = ksp.getIterationNumber(), ksp.buildResidual()
        if not residual.norm() <= 1.01e-8 * rhs.norm():
            raise RuntimeError(f"{name} did not converge")
        for part in (ksp, x, rhs, residual):
            part.destroy()
    return steps


def main() -> None:
    sizes = [int(size) for size in sys.argv[1:]] or [256, 1024]
    PETSc.Sys.Print("| case |", " | ".join(f"{size}²" for size in sizes), "|")
    PETSc.Sys.Print("|---" * (len(sizes) + 1) + "|")
    for name in mca.gallery.NAMES:
        if name != "yakopcic":
            steps = (str(cg_steps(name, size, MPI.COMM_WORLD)) for size in sizes)
            PETSc.Sys.Print(f"| `{name}` |", " | ".join(steps), "|")


if __name__ == "__main__":
    main()
