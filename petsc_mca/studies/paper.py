"""The experiments of Xie, Song, Zhou, Mei and Chen (arXiv:2109.07929), and their published table.

The system is the Jacobian of an n x n crossbar at 0 V. Every segment conducts 1 S, all four ends
are terminated, and Yakopcic devices in uniformly random states conduct up to 0.4 S. The paper does
not give its right-hand side; ours is uniform in [0, 1] on every node.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from threadpoolctl import threadpool_limits

from petsc_mca.checks import Array
from petsc_mca.circuit.draws import uniform_rows
from petsc_mca.devices.yakopcic import Yakopcic
from petsc_mca.errors import ConvergenceError, InputError
from petsc_mca.grid.collective import together
from petsc_mca.grid.network import Layer, Network
from petsc_mca.grid.slab import Slab
from petsc_mca.pc import plugin
from petsc_mca.runtime.memory import check_fit
from petsc_mca.runtime.options import ScopedOptions
from petsc_mca.runtime.petsc import PETSc
from petsc_mca.runtime.tuning import tuned_machine
from petsc_mca.snes.failures import translated_errors
from petsc_mca.snes.jacobian import Jacobian

SIZES = (16, 32, 64, 128, 256, 512)
METHODS = ("none", "jacobi", "ilu", "kronecker", "exact", "multilevel")
TOLERANCE = 1e-6

# The paper's steps and seconds. Its one proposed method stands beside both of our readings of it.
_PROPOSED = (11, 11, 13, 13, 13, 17), (0.00299, 0.02194, 0.09275, 0.57907, 4.77912, 225.12859)
_TABLE = {
    "none": (
        (67, 227, 678, 1645, 7526, 22801),
        (0.01596, 0.05785, 0.30377, 1.97858, 28.51413, 331.31852),
    ),
    "jacobi": (
        (60, 203, 551, 1610, 5361, 19273),
        (0.00897, 0.03092, 0.14319, 0.95511, 23.41768, 324.20583),
    ),
    "ilu": (
        (3, 15, 111, 308, 589, 3120),
        (0.00598, 0.01396, 0.14561, 1.24064, 11.05555, 309.91122),
    ),
    "kronecker": _PROPOSED,
    "exact": _PROPOSED,
}

_STATES, _WORD_LINES, _BIT_LINES = range(3)  # independent random streams


class Run(NamedTuple):
    """One solve. If it is not `converged`, it was stopped at the cap on steps."""

    method: str
    size: int
    steps: int
    seconds: float  # of the preconditioner's set-up and the solve, with one thread per rank
    converged: bool
    residual: float  # |b - J x| / |b|, computed afresh
    history: Array  # (steps + 1,), the relative residual as GMRES saw it

    @property
    def published(self) -> tuple[int, float] | None:
        """The paper's steps and seconds for this method and size, if it gives them."""
        if self.method not in _TABLE or self.size not in SIZES:
            return None
        (steps, seconds), row = _TABLE[self.method], SIZES.index(self.size)
        return steps[row], seconds[row]


def problem(slab: Slab, seed: int) -> tuple[Network, Array]:
    """Return this rank's rows of the Jacobian, and of the right-hand side as (2, rows, n)."""
    n = slab.n
    state, *rhs = (uniform_rows((seed, k), slab.own, n) for k in (_STATES, _WORD_LINES, _BIT_LINES))
    slope = state  # a rank without rows has no device to evaluate
    if slab.rows:
        fully_on = 0.4 / 0.05  # a1 * b is the conductance at 0 V
        device = Yakopcic(state, a1=fully_on, a2=fully_on, b=0.05)
        slope = device.curve(slice(0, len(state)))(np.zeros(slab.shape))[1]
    lines = Layer.uniform(1.0, n, np.ones(n), np.ones(n))
    return Network(slab, slope, lines, lines), np.array(rhs)


def measure(
    method: str,
    size: int,
    most_steps: int,
    comm: MPI.Comm,
    seed: int = 0,
    progress: Callable[[int, float], None] | None = None,
) -> Run:
    """Solve by GMRES(20), which calls `progress(step, relative residual)`. Collective.

    PETSc's ILU is sequential, and a block version would be another method, so the first rank runs
    it alone.
    """
    if method == "ilu" and comm.size > 1:
        run = None
        with together(comm):
            if comm.rank == 0:
                run = measure(method, size, most_steps, MPI.COMM_SELF, seed, progress)
        return comm.bcast(run)

    for module in ("scipy.fft", "scipy.linalg"):  # `exact` would import them on the clock
        import_module(module)
    with threadpool_limits(1), _gmres(method, size, most_steps, comm, seed) as (ksp, rhs, x):
        norm = rhs.norm()
        if progress:
            ksp.setMonitor(lambda _, step, residual: progress(step, residual / norm))
        comm.Barrier()
        started = time.perf_counter()
        ksp.solve(rhs, x)
        seconds = comm.allreduce(time.perf_counter() - started, op=MPI.MAX)
        steps, history = ksp.getIterationNumber(), ksp.getConvergenceHistory() / norm
        rhs.scale(-1.0)
        ksp.getOperators()[0].multAdd(x, rhs, rhs)
        residual = rhs.norm() / norm
    converged = residual <= TOLERANCE * (1 + 1e-6)  # GMRES's own figure differs by rounding
    if not converged and steps < most_steps:
        raise ConvergenceError(
            f"GMRES with {method} stopped after {steps} steps on the {size} x {size} array, at a "
            f"relative residual of {residual:.3g}"
        )
    return Run(method, size, steps, seconds, converged, residual, history)


@contextmanager
def _gmres(
    method: str, size: int, most_steps: int, comm: MPI.Comm, seed: int
) -> Iterator[tuple[PETSc.KSP, PETSc.Vec, PETSc.Vec]]:
    """Yield the KSP, the right-hand side and room for the solution."""
    experiment = {
        "ksp_type": "gmres",
        "ksp_gmres_restart": 20,
        "ksp_pc_side": "right",  # so that GMRES watches the true residual
        "ksp_rtol": TOLERANCE,
        "ksp_max_it": most_steps,
        "pc_type": "mca" if method in plugin.METHODS else method,
        "pc_mca_type": method,
    }
    if taken := [f"-{name}" for name in experiment if PETSc.Options().hasName(name)]:
        raise InputError(
            f"the experiment fixes {', '.join(taken)}; to try other solvers on the paper's "
            "circuit, use petsc-mca solve --case paper"
        )
    check_fit(Slab.even(comm, size, size), assembled=True, cg=False, linear=True)
    plugin.register()
    with ScopedOptions(experiment, "").active(), tuned_machine(), translated_errors():
        ksp = PETSc.KSP().create(comm=comm)
        slab = Slab.even(ksp.getComm().tompi4py(), size, size)
        network, sources = problem(slab, seed)
        jacobian = Jacobian(slab, ksp.getComm(), "", assembled=True)
        jacobian.load(network, lambda currents: None)
        x, rhs = jacobian.entries.createVecs()
        rhs.array_w[:] = sources.ravel()
        ksp.setOperators(jacobian.entries)
        ksp.setFromOptions()
        ksp.setConvergenceHistory(2 * most_steps, reset=True)
        yield ksp, rhs, x
        for used in (ksp, rhs, x, jacobian):
            used.destroy()
