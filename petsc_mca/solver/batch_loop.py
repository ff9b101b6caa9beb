"""The batch loop: when it serves, and how it runs for inputs, for gradients and for samples.

Each function returns what the loop can vouch for, which may be nothing. SNES is for the rest.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.circuit.sources import Edges, source_voltages
from petsc_mca.devices.formula.compiling import curve_of, sensitivity_of
from petsc_mca.devices.law import Law, ohmic
from petsc_mca.devices.protocol import Device
from petsc_mca.equations.fields import EDGE_FIELDS, State
from petsc_mca.equations.kirchhoff import Equations
from petsc_mca.equations.pieces import Mask
from petsc_mca.equations.voltages import Voltages
from petsc_mca.equations.wiring import Wiring
from petsc_mca.errors import InputError
from petsc_mca.grid.collective import raise_on_all
from petsc_mca.grid.relaxation._kernels import LANES, MOST_LANES
from petsc_mca.grid.slab import Indices, Slab
from petsc_mca.progress import progress_bar
from petsc_mca.runtime.interrupts import take_interrupt
from petsc_mca.snes.work import Work
from petsc_mca.solver.lanes import Drive, Lanes
from petsc_mca.solver.members import Members

# A group takes 260 bytes per cell or more. Larger arrays outgrow the cache, and rarely converge.
_MOST_CELLS = 2**17
_CELLS_A_ROUND = 2**21  # of all a rank's members between two looks at Ctrl-C: a tenth of a second


def solve_inputs(equations: Equations, batch: Edges, accuracy: float, keep: bool) -> Members:
    """Solve one circuit for many sources, and if `keep` return their states too. Collective.

    Ranks share out the members. To keep its rows of them all, though, each solves them all.
    """
    slab, comm, count = equations.slab, equations.slab.comm, len(batch.left)
    is_suited = count > 1 and _suits(equations.wiring, needs_voltages=keep)
    if not is_suited or (law := equations.devices.whole()) is None:
        return Members.unsolved(batch)
    inputs = _Inputs(equations, law, batch, accuracy, keep)
    sharing = 1 if keep else comm.size
    # Ranks on unlike processors must agree on the rounds.
    size = MOST_LANES * max(_CELLS_A_ROUND // (MOST_LANES * slab.m * slab.n), 1) * sharing
    with progress_bar(count, "inputs", shown=comm.rank == 0) as bar:
        for first in range(0, count, size):
            shares = Slab.even(comm, min(size, count - first), 1)
            own = range(shares.m) if keep else shares.rows
            part = slice(first + own.start, first + own.stop)
            inputs.solve(part)
            if sharing > 1:
                inputs.results[first : first + shares.m] = shares.whole(inputs.results[part])
            raise_on_all(comm, take_interrupt())
            bar.update(shares.m)
    return inputs.members()


def add_gradients(
    crossbar: Crossbar,
    left: Array,
    weights: Array,
    members: Indices,
    accuracy: float,
    by_device: Array,
    by_left: Array,
) -> Indices:
    """Solve circuit and adjoint for some `members` of (p, m) inputs, on one rank.

    Enter their gradients, and return the members that are left.
    """
    shape, wiring = crossbar.shape, Wiring.of(crossbar)
    if not _suits(wiring, needs_voltages=True) or not (law := _law(crossbar.device, shape[0])):
        return members
    lanes, sensitivity = (
        Lanes(wiring, accuracy),
        sensitivity_of(crossbar.device, slice(0, shape[0])),
    )

    def solve(laws: Sequence[Law], sources: Edges) -> tuple[Array, Array, Mask]:
        drive, count = Drive.of(wiring, sources), len(sources.left)
        currents, leftover = lanes.solve(laws, drive, range(count))
        word, bit = np.split(drive.base, [shape[0]], axis=1)
        across = np.array([np.subtract(*lanes.deviation(lane)) for lane in range(count)])
        across += word[:, :, None] - bit[:, None]
        return across, lanes.edges(currents).left, ~np.isnan(leftover)

    rest = []
    for group in np.split(members, range(LANES, len(members), LANES)):
        across, _, is_solved = solve([law], source_voltages(shape, left[group], 0.0, 0.0, 0.0))
        across[~is_solved] = 0.0
        slopes = [ohmic(law(voltage)[1]) for voltage in across]
        adjoint, entering, is_done = solve(
            slopes, source_voltages(shape, 0.0, 0.0, 0.0, weights[group])
        )
        is_done &= is_solved
        for lane in np.flatnonzero(is_done):
            by_device -= adjoint[lane] * sensitivity(across[lane])
            by_left[group[lane]] = -entering[lane]
        rest.append(group[~is_done])
    return np.hstack(rest)


class SampleLoop:
    """One circuit with other devices each time, on one rank. A sample's bits are its own."""

    def __init__(
        self, crossbar: Crossbar, sources: Edges, accuracy: float, draw: Callable[[int], Device]
    ) -> None:
        batch, wiring = Edges(*map(np.atleast_2d, sources)), Wiring.of(crossbar)
        self._draw, self._rows, self._lanes = draw, crossbar.shape[0], None
        # More inputs fill the lanes themselves, and of floating lines a solver may have to warn.
        if len(batch.left) < MOST_LANES and _suits(wiring, needs_voltages=True):
            with suppress(InputError):  # which the solver reports
                wiring.check_sources(batch)
                self._lanes, self._drive = Lanes(wiring, accuracy), Drive.of(wiring, batch)

    def outputs(self, samples: Sequence[int]) -> Iterator[Array | None]:
        """Yield the (p, n) outputs of each of `samples`, or None."""
        for first in range(0, len(samples), LANES):
            group = samples[first : first + LANES]
            solved = {} if self._lanes is None else self._solve(self._lanes, group)
            yield from map(solved.get, group)

    def _solve(self, lanes: Lanes, samples: Sequence[int]) -> dict[int, Array]:
        alike: dict[Hashable, dict[int, Law]] = defaultdict(dict)
        for k in samples:
            with suppress(Exception):  # the solver meets it again, and reports it in its turn
                if law := _law(self._draw(k), self._rows):
                    alike[law.structure][k] = law
        solved = {}
        for laws in alike.values():
            devices, inputs = [*laws.values()], range(len(self._drive.base))
            runs = [lanes.solve(devices, self._drive, [k] * len(laws)) for k in inputs]
            currents, leftover = (np.stack(parts, axis=1) for parts in zip(*runs, strict=True))
            for k, edges, norms in zip(laws, currents, leftover, strict=True):
                if not np.isnan(norms).any():
                    solved[k] = lanes.edges(edges).bottom
        return solved


def _suits(wiring: Wiring, needs_voltages: bool) -> bool:
    """The loop cannot vouch for the voltages of floating lines."""
    cells = wiring.word.tied.size * wiring.bit.tied.size
    return cells <= _MOST_CELLS and not (needs_voltages and wiring.has_floating_lines)


def _law(device: Device, rows: int) -> Law | None:
    curve = curve_of(device, slice(0, rows))
    return curve if isinstance(curve, Law) else None


class _Inputs:
    """`results` has a row for each member: its leftover current, and then its terminals'."""

    def __init__(
        self, equations: Equations, law: Law, batch: Edges, accuracy: float, keep: bool
    ) -> None:
        slab = equations.slab
        self._equations, self._laws, self._batch, self._keep = equations, [law], batch, keep
        self._lanes = Lanes(equations.wiring, accuracy, equations.jacobian().gathered())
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
            self._currents[rows], self._leftover[rows] = self._lanes.solve(self._laws, drive, group)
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
