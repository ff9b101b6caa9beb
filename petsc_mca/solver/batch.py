"""A batch by the cheapest way: a matrix product, vector lanes, and SNES for what those leave."""

from __future__ import annotations

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.circuit.sources import Edges
from petsc_mca.devices.law import Law, ohmic
from petsc_mca.devices.protocol import Device
from petsc_mca.equations.fields import EDGE_FIELDS, State, edge_currents
from petsc_mca.equations.kirchhoff import Equations
from petsc_mca.equations.voltages import Voltages
from petsc_mca.grid.collective import raise_on_all, together
from petsc_mca.grid.relaxation._kernels import LANES, MOST_LANES
from petsc_mca.grid.slab import Slab
from petsc_mca.progress import progress_bar
from petsc_mca.runtime.interrupts import take_interrupt
from petsc_mca.snes.newton import Newton
from petsc_mca.snes.strategy import converge
from petsc_mca.snes.work import Work
from petsc_mca.solver.effective import Effective
from petsc_mca.solver.lanes import Drive, Lanes, compiled_law, fits_lanes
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
    solver = _LaneBatch(equations, law, batch, accuracy, keep)
    sharing = 1 if keep else comm.size
    # Ranks on unlike processors must agree on the rounds.
    size = MOST_LANES * max(_CELLS_A_ROUND // (MOST_LANES * slab.m * slab.n), 1) * sharing
    with progress_bar(count, "inputs", shown=comm.rank == 0) as bar:
        for first in range(0, count, size):
            shares = Slab.even(comm, min(size, count - first), 1)
            own = range(shares.m) if keep else shares.rows
            part = slice(first + own.start, first + own.stop)
            solver.solve(part)
            if sharing > 1:
                solver.results[first : first + shares.m] = shares.whole(solver.results[part])
            raise_on_all(comm, take_interrupt())
            bar.update(shares.m)
    return solver.members()


class _LaneBatch:
    """`results` has a row for each member: its leftover current, and then its terminals'."""

    def __init__(
        self, equations: Equations, law: Law, batch: Edges, accuracy: float, keep: bool
    ) -> None:
        slab = equations.slab
        self._equations, self._batch, self._keep = equations, batch, keep
        self._lanes = Lanes(equations.wiring, accuracy, equations.jacobian().gathered())
        self._devices = law.compiled((slab.m, slab.n))
        self.results = np.empty((len(batch.left), 1 + 2 * (slab.m + slab.n)))
        self._leftover, self._currents = self.results[:, 0], self.results[:, 1:]
        self._states: dict[int, State] = {}
        equations.devices.forget()  # the states owe nothing to an earlier solve

    def solve(self, part: slice) -> None:
        """Collective if the states are kept."""
        drive = Drive.of(self._equations.wiring, Edges(*(edge[part] for edge in self._batch)))
        for start in range(0, len(drive.base), LANES):
            group = range(start, min(start + LANES, len(drive.base)))
            rows = slice(part.start + group.start, part.start + group.stop)
            self._currents[rows], self._leftover[rows] = self._lanes.solve(
                self._devices, drive, group
            )
            if self._keep:
                self._keep_states(rows, drive.base[group], drive.span[group])

    def members(self) -> Members:
        solved = ~np.isnan(self._leftover)
        norms = self._leftover[solved].tolist()
        work = Work(residuals=norms[-1:], worst_residual=max(norms, default=0.0))
        edges = map(np.ascontiguousarray, self._lanes.edges(self._currents))
        return Members(work, dict(zip(EDGE_FIELDS, edges, strict=True)), solved, self._states)

    def _keep_states(self, rows: slice, bases: Array, spans: Array) -> None:
        slab, lanes = self._equations.slab, self._lanes
        is_sure = slab.everywhere(lanes.has_voltages(self._leftover[rows], spans))
        self._leftover[rows][~is_sure] = np.nan
        for lane in np.flatnonzero(is_sure).tolist():
            word, bit = np.split(bases[lane], [slab.m])
            voltages = Voltages(slab, word, bit, lanes.deviation(lane)[:, slab.own])
            edges = lanes.edges(self._currents[rows.start + lane].copy())
            self._states[rows.start + lane] = State(self._equations, voltages, edges)
