"""A batch by the cheapest way: a matrix product, vector lanes, and SNES for what those leave."""

from __future__ import annotations

import numpy as np

from petsc_mca.circuit.sources import Edges
from petsc_mca.devices.law import Law, ohmic
from petsc_mca.devices.protocol import Device
from petsc_mca.equations.fields import EDGE_FIELDS, State, edge_currents
from petsc_mca.equations.kirchhoff import Equations
from petsc_mca.equations.voltages import Voltages
from petsc_mca.grid.collective import raise_on_all, together
from petsc_mca.grid.slab import Slab
from petsc_mca.progress import progress_bar
from petsc_mca.runtime.interrupts import take_interrupt
from petsc_mca.snes.newton import Newton
from petsc_mca.snes.strategy import converge
from petsc_mca.snes.work import Work
from petsc_mca.solver.effective import Effective
from petsc_mca.solver.lanes import LANES, Drive, Lanes, compiled_law, fits_lanes
from petsc_mca.solver.members import Members

_CELLS_A_ROUND = 2**21  # of all a rank's members between two looks at Ctrl-C: a tenth of a second


def solve_batch(
    newton: Newton,
    equations: Equations,
    device: Device,
    effective: Effective,
    batch: Edges,
    keep: bool,
) -> Members:
    """Solve all members, and if `keep` return their states too. Collective."""
    equations.wiring.check_sources(batch)
    if not keep and effective.serves(newton, batch):
        members = effective.solve(newton, batch)
    elif law := _law_for_lanes(newton, equations, device, batch, keep):
        members = _in_lanes(equations, law, batch, newton.settings.accuracy, keep)
    else:
        members = Members.unsolved(batch)
    rest = np.flatnonzero(~members.solved)
    with progress_bar(len(rest), "inputs", shown=equations.slab.comm.rank == 0) as bar:
        for k in rest:
            warm = k > rest[0] and not equations.linear
            solve_member(newton, equations, batch, members, k, keep, warm)
            bar.update()
    return members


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
        members.states[k] = State(equations, equations.voltages(newton.x), edges)


def _law_for_lanes(
    newton: Newton, equations: Equations, device: Device, batch: Edges, keep: bool
) -> Law | None:
    slab = equations.slab
    if len(batch.left) == 1 or (keep and equations.wiring.has_floating_lines):
        return None  # lanes would be no faster, or could not vouch for the voltages
    if not (fits_lanes(slab.m, slab.n) and newton.is_default()):
        return None
    if equations.devices.conductance is not None:
        return ohmic(slab.whole(equations.devices.conductance))
    if not slab.everywhere(np.array([equations.devices.is_compiled]))[0]:
        return None  # a user's model is asked for its rank's rows only
    with together(slab.comm):
        return compiled_law(device, slab.m)


def _in_lanes(equations: Equations, law: Law, batch: Edges, accuracy: float, keep: bool) -> Members:
    """Ranks share out the members. To `keep` its rows of them all, though, each solves them all."""
    slab, comm, count = equations.slab, equations.slab.comm, len(batch.left)
    lanes, devices = Lanes(equations.wiring, accuracy), law.compiled((slab.m, slab.n))
    results = np.empty((count, 1 + 2 * (slab.m + slab.n)))
    leftover, currents = results[:, 0], results[:, 1:]
    states: dict[int, State] = {}
    equations.devices.forget()  # the states owe nothing to an earlier solve
    sharing = 1 if keep else comm.size
    size = LANES * max(_CELLS_A_ROUND // (LANES * slab.m * slab.n), 1) * sharing
    with progress_bar(count, "inputs", shown=comm.rank == 0) as bar:
        for first in range(0, count, size):
            shares = Slab.even(comm, min(size, count - first), 1)
            own = range(shares.m) if keep else shares.rows
            part = slice(first + own.start, first + own.stop)
            drive = Drive.of(equations.wiring, Edges(*(edge[part] for edge in batch)))
            for start in range(0, len(own), LANES):
                group = range(start, min(start + LANES, len(own)))
                rows = slice(part.start + group.start, part.start + group.stop)
                currents[rows], leftover[rows] = lanes.solve(devices, drive, group)
                if keep:
                    is_kept = slab.everywhere(lanes.has_voltages(leftover[rows], drive.span[group]))
                    leftover[rows][~is_kept] = np.nan
                    for lane in np.flatnonzero(is_kept):
                        word, bit = np.split(drive.base[group[lane]], [slab.m])
                        voltages = Voltages(slab, word, bit, lanes.deviation(lane)[:, slab.own])
                        k = rows.start + lane
                        states[k] = State(equations, voltages, lanes.edges(currents[k].copy()))
            if sharing > 1:
                results[first : first + shares.m] = shares.whole(results[part])
            raise_on_all(comm, take_interrupt())
            bar.update(shares.m)
    solved = ~np.isnan(leftover)
    norms = leftover[solved].tolist()
    work = Work(residuals=norms[-1:], worst_residual=max(norms, default=0.0))
    edges = map(np.ascontiguousarray, lanes.edges(currents))
    return Members(work, dict(zip(EDGE_FIELDS, edges, strict=True)), solved, states)
