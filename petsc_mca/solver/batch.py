"""A batch by the cheapest way: a matrix product, the batch loop, and SNES for what those leave."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from petsc_mca.checks import Array
from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.circuit.sources import Edges
from petsc_mca.equations.fields import EDGE_FIELDS, State, edge_currents
from petsc_mca.equations.kirchhoff import Equations
from petsc_mca.progress import progress_bar
from petsc_mca.snes.newton import Newton
from petsc_mca.snes.strategy import converge
from petsc_mca.solver.batch_loop import solve_inputs
from petsc_mca.solver.core import Core, Options
from petsc_mca.solver.effective import Effective
from petsc_mca.solver.members import Members


def solve_batch(
    newton: Newton,
    equations: Equations,
    effective: Effective,
    batch: Edges,
    keep: bool,
) -> Members:
    """Solve all members, and if `keep` return their states too. Collective."""
    equations.wiring.check_sources(batch)
    if not keep and effective.serves(newton, batch):
        members = effective.solve(newton, batch)
    elif newton.is_default():
        members = solve_inputs(equations, batch, newton.settings.accuracy, keep)
    else:
        members = Members.unsolved(batch)
    rest = np.flatnonzero(~members.solved)
    with progress_bar(len(rest), "inputs", shown=equations.slab.comm.rank == 0) as bar:
        for k in rest:
            warm = k > rest[0] and not equations.linear
            solve_member(newton, equations, batch, members, k, keep, warm)
            bar.update()
    return members


def all_edge_currents(
    crossbar: Crossbar, options: Options, prefix: str, batch: Edges
) -> dict[str, Array]:
    """Return the currents of all four edges, by name, with no other rank's help."""
    with Core(crossbar, MPI.COMM_SELF, options, prefix) as core, core.working() as newton:
        effective = Effective(core.equations, all_edges=True)
        return solve_batch(newton, core.equations, effective, batch, keep=False).currents


def solve_member(
    newton: Newton,
    equations: Equations,
    batch: Edges,
    members: Members,
    k: int,
    keep: bool,
    warm: bool = False,
) -> None:
    """Solve member `k` by SNES, and enter it in `members`. Collective."""
    members.work.add(converge(newton, equations, batch.member(k), warm))
    edges = edge_currents(equations, newton.x)
    for name, edge in zip(EDGE_FIELDS, edges, strict=True):
        if name in members.currents:
            members.currents[name][k] = edge
    if keep:
        members.states[k] = State(equations, equations.voltages(newton.x.copy()), edges)
