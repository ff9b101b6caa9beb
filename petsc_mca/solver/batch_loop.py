"""The batch loop: when it serves, and how it runs for inputs, for gradients and for samples.

Each function returns what the loop can vouch for, which may be nothing. SNES is for the rest.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from petsc_mca.checks import Array
from petsc_mca.circuit.crossbar import Crossbar, have_same_wires
from petsc_mca.circuit.sources import Edges, source_voltages
from petsc_mca.devices.formula.compiling import curve_of
from petsc_mca.devices.law import Law, ohmic
from petsc_mca.devices.wrappers import has_transistor
from petsc_mca.equations.fields import EDGE_FIELDS, State
from petsc_mca.equations.kirchhoff import Equations
from petsc_mca.equations.layers import conductances_of
from petsc_mca.equations.transistors import load_devices
from petsc_mca.equations.voltages import Voltages
from petsc_mca.equations.wiring import Wiring
from petsc_mca.grid.collective import raise_on_all
from petsc_mca.grid.relaxation._kernels import LANES, MOST_LANES
from petsc_mca.grid.slab import Slab
from petsc_mca.progress import progress_bar
from petsc_mca.runtime.interrupts import take_interrupt
from petsc_mca.runtime.memory import fits
from petsc_mca.snes.work import Work
from petsc_mca.solver.lanes import Drive, Found, Lanes, needed_bytes
from petsc_mca.solver.members import Members

# Up to here the loop runs on any number of ranks, so that a member's bits do not depend on them.
_FEW_CELLS = 2**17
# Beyond, one rank's SNES takes about this long for a member, in what the loop takes for four.
_LINEAR_SNES_COST, _SNES_COST = 0.7, 1.6
_CELLS_A_ROUND = 2**21  # of all a rank's members between two looks at Ctrl-C: a tenth of a second


def solve_inputs(equations: Equations, batch: Edges, accuracy: float, keep: bool) -> Members:
    """Solve one circuit for many sources, and if `keep` return their states too. Collective.

    Ranks share out the members. To keep its rows of them all, though, each solves them all.
    """
    slab, comm, count = equations.slab, equations.slab.comm, len(batch.left)
    sharing = 1 if keep else comm.size
    if not _pays(slab, count, sharing, equations.linear) or not (law := equations.devices.whole()):
        return Members.unsolved(batch)
    lanes, states = Lanes(equations.wiring, accuracy, equations.jacobian().gathered()), {}
    results = np.empty((count, 1 + 2 * (slab.m + slab.n)))  # the leftover, and then the currents
    equations.devices.forget()  # the states owe nothing to an earlier solve
    # Ranks on unlike processors must agree on the rounds.
    size = MOST_LANES * max(_CELLS_A_ROUND // (MOST_LANES * slab.m * slab.n), 1) * sharing
    with progress_bar(count, "inputs", shown=comm.rank == 0) as bar:
        for first in range(0, count, size):
            shares = Slab.even(comm, min(size, count - first), 1)
            own = range(shares.m) if keep else shares.rows
            part = Edges(*(edge[first + own.start : first + own.stop] for edge in batch))
            drive = Drive.of(equations.wiring, part)
            found = lanes.solve([law], drive, keep)
            if keep:
                found.leftover[~slab.everywhere(found.solved)] = np.nan
                for k in np.flatnonzero(found.solved).tolist():
                    voltages = _voltages(slab, drive, found, k)
                    states[first + k] = State(equations, voltages, lanes.edges(found.currents[k]))
            rows = np.column_stack([found.leftover, found.currents])
            results[first : first + shares.m] = rows if keep else shares.whole(rows)
            raise_on_all(comm, take_interrupt())
            bar.update(shares.m)
    solved = ~np.isnan(results[:, 0])
    norms = results[solved, 0].tolist()
    work = Work(residuals=norms[-1:], worst_residual=max(norms, default=0.0))
    edges = map(np.ascontiguousarray, lanes.edges(results[:, 1:]))
    return Members(work, dict(zip(EDGE_FIELDS, edges, strict=True)), solved, states)


class Adjoint(NamedTuple):
    """A crossbar of a member's slopes, with its weights as voltages at the bottom."""

    across: Array  # this rank's devices' voltages
    entering: Array  # (m,): the currents at the left


def solve_adjoints(
    equations: Equations, slopes: Callable[[int], Array], weights: Array, accuracy: float
) -> Iterator[Adjoint | None]:
    """Yield one for each row of `weights`, whose ``slopes(k)`` are this rank's. Collective.

    Only the wires of `equations` count.
    """
    slab, wiring, count = equations.slab, equations.wiring, len(weights)
    if not _pays(slab, count, 1, is_linear=True) or wiring.joins_sources:
        yield from [None] * count
        return
    lanes = Lanes(wiring, accuracy, equations.jacobian().gathered())
    all_drives = Drive.of(wiring, source_voltages(lanes.shape, 0.0, 0.0, 0.0, weights))
    # Ranks on unlike processors must agree on when they gather.
    for first in range(0, count, MOST_LANES):
        members = range(first, min(first + MOST_LANES, count))
        laws = [ohmic(slab.whole(slopes(k))) for k in members]
        adjoints: list[Adjoint | None] = [None] * len(members)
        for start in range(0, len(members), LANES):
            drive = all_drives.rows(members[start : start + LANES])
            found = lanes.solve(laws[start : start + LANES], drive, keep=True)
            for k in np.flatnonzero(found.solved).tolist():
                across = _voltages(slab, drive, found, k).across_devices()
                adjoints[start + k] = Adjoint(across, found.currents[k, : slab.m])
        agreed = slab.everywhere(np.array([adjoint is not None for adjoint in adjoints]))
        raise_on_all(slab.comm, take_interrupt())
        yield from (
            one if is_agreed else None for one, is_agreed in zip(adjoints, agreed, strict=True)
        )


class SampleLoop:
    """Samples of one crossbar, which `draw` gives, on one rank. A sample's bits are its own.

    `can_warn` leaves a circuit with isolated lines to a solver, which names them.
    """

    def __init__(
        self,
        crossbar: Crossbar,
        sources: Edges,
        accuracy: float,
        draw: Callable[[int], Crossbar],
        can_warn: bool,
    ) -> None:
        batch, self._slab = (
            Edges(*map(np.atleast_2d, sources)),
            Slab.even(MPI.COMM_SELF, *crossbar.shape),
        )
        self._nominal, self._draw, self._lanes = crossbar, draw, None
        if has_transistor(crossbar.device):
            return
        # More inputs fill the lanes themselves.
        if len(batch.left) >= MOST_LANES or not _pays(self._slab, MOST_LANES, 1, is_linear=True):
            return
        with suppress(Exception):  # the solver meets it again, and reports it
            wiring = Wiring.of(crossbar, load_devices(crossbar.device, self._slab))
            wiring.check_sources(batch)
            if not (can_warn and wiring.describe_isolated()):
                self._lanes, self._drive = Lanes(wiring, accuracy), Drive.of(wiring, batch)

    def outputs(self, samples: Sequence[int]) -> Iterator[Array | None]:
        """Yield the (p, n) outputs of each of `samples`, or None."""
        for first in range(0, len(samples), LANES):
            group = samples[first : first + LANES]
            solved = {} if self._lanes is None else self._solve(self._lanes, group)
            yield from map(solved.get, group)

    def _solve(self, lanes: Lanes, samples: Sequence[int]) -> dict[int, Array]:
        alike: dict[Hashable, dict[int, Law]] = defaultdict(dict)
        solved: dict[int, Array] = {}
        wires = {}
        for k in samples:
            with suppress(Exception):  # likewise, in its turn
                crossbar = self._draw(k)
                if not have_same_wires(crossbar, self._nominal):
                    wires[k] = conductances_of(crossbar, self._slab)
                if isinstance(law := curve_of(crossbar.device, self._slab.own), Law):
                    alike[law.structure][k] = law
        for laws in alike.values():
            own = [wires[k] for k in laws] if wires else []
            runs = [
                lanes.solve([*laws.values()], self._drive.rows([p] * len(laws)), wires=own)
                for p in range(len(self._drive.base))
            ]
            outputs = lanes.edges(np.stack([found.currents for found in runs], axis=1)).bottom
            is_solved = np.all([found.solved for found in runs], axis=0)
            solved |= {k: outputs[lane] for lane, k in enumerate(laws) if is_solved[lane]}
        return solved


def _pays(slab: Slab, members: int, sharing: int, is_linear: bool) -> bool:
    """Tell whether the loop, on so many `sharing` ranks, beats SNES on all of them. Collective."""
    if members < 2:
        return False
    if slab.m * slab.n <= _FEW_CELLS:
        return True
    by_snes = members * (_LINEAR_SNES_COST if is_linear else _SNES_COST) / (len(slab.bounds) - 1)
    is_faster = math.ceil(members / (4 * sharing)) < by_snes
    return is_faster and fits(slab.comm, needed_bytes(slab.m, slab.n))


def _voltages(slab: Slab, drive: Drive, found: Found, k: int) -> Voltages:
    word, bit = drive.base[k, : slab.m], drive.base[k, slab.m :]
    return Voltages(slab, word, bit, np.ascontiguousarray(found.deviations[k][:, slab.own]))
