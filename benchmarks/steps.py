"""CG iterations of the multilevel method, from zero to a true residual of 1e-8."""

import dataclasses

import numpy as np
from mpi4py import MPI

import petsc_mca as mca
from petsc_mca.runtime.petsc import PETSc


def with_spread(crossbar: mca.Crossbar) -> mca.Crossbar:
    """Return it with a log-normal spread of 0.4 in its segments."""
    return mca.Variation(wire_spread=0.4).sample(crossbar, 0)


def with_breaks(crossbar: mca.Crossbar) -> mca.Crossbar:
    """Return a crossbar of unequal wires with a dozen of them broken."""
    random, layers = np.random.default_rng(0), {}
    for name in ("r_word_line", "r_bit_line"):
        layers[name] = ohms = np.array(getattr(crossbar, name))
        ohms.flat[random.choice(ohms.size, 6, replace=False)] = np.inf
    return dataclasses.replace(crossbar, **layers)


def cg_steps(crossbar: mca.Crossbar, left: np.ndarray, comm: MPI.Comm = MPI.COMM_WORLD) -> int:
    """Return the steps for the nodal equations, whose right-hand side is the sources' alone."""
    with mca.Solver(crossbar, comm) as solver:
        rows, matrix = solver.solve(0.0).rows, solver.snes.getJacobian()[1]
        x, rhs = matrix.createVecs()
        inflow = left / (crossbar.r_left + np.atleast_2d(crossbar.r_word_line)[:, 0])
        rhs.set(0.0)
        rhs.array.reshape(2, -1, crossbar.shape[1])[0, :, 0] = inflow[rows.start : rows.stop]
        ksp = PETSc.KSP().create(comm)
        ksp.setOperators(matrix)
        ksp.setType("cg")
        ksp.getPC().setType("mca")
        ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        ksp.setTolerances(rtol=1e-8)
        ksp.solve(rhs, x)
        steps, residual = ksp.getIterationNumber(), ksp.buildResidual()
        if not residual.norm() <= 1.01e-8 * rhs.norm():
            raise RuntimeError("CG did not converge")
        for part in (ksp, x, rhs, residual):
            part.destroy()
    return steps
