"""One group's share of a Monte Carlo run's samples."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable
from contextlib import ExitStack, suppress
from functools import partial
from typing import cast

import numpy as np
from mpi4py import MPI

from petsc_mca.checks import Array
from petsc_mca.circuit.crossbar import Crossbar, with_device
from petsc_mca.circuit.gated_columns import GateInputs
from petsc_mca.circuit.sources import Edges
from petsc_mca.devices.law import Law, side_by_side
from petsc_mca.devices.protocol import Device
from petsc_mca.equations.wiring import Wiring, quiet_about_isolated
from petsc_mca.errors import ConvergenceError, InputError
from petsc_mca.grid.relaxation._kernels import LANES, MOST_LANES
from petsc_mca.runtime.options import ScopedOptions
from petsc_mca.snes.settings import chosen_accuracy, leaves_solver_alone
from petsc_mca.solver.gate_driven import GateDriven
from petsc_mca.solver.lanes import Drive, Lanes, compiled_law, fits_lanes
from petsc_mca.solver.solver import Solver, solve
from petsc_mca.studies.groups import Group
from petsc_mca.studies.variation import Variation


class Sampler:
    """Solves one sample at a time, or some side by side where it can."""

    def __init__(self, group: Group, solve_one: Callable[[int], Array]) -> None:
        self._group, self._solve = group, solve_one
        self._solve_several: Callable[[list[int]], dict[int, Array]] | None = None

    @classmethod
    def of(
        cls,
        array: Crossbar | GateDriven,
        inputs: Edges | GateInputs,
        variation: Variation,
        seed: int,
        group: Group,
        options: ScopedOptions,
        cleanup: ExitStack,
    ) -> Sampler:
        def gate_driven(k: int) -> Array:
            sample = variation.sample(cast(GateDriven, array), k, seed)
            return sample.solve(inputs[0], inputs[1], comm=group.comm).output_currents

        if not isinstance(array, Crossbar) or not isinstance(inputs, Edges):
            return cls(group, gate_driven)
        crossbar, sources = array, inputs

        def with_other_wires(k: int) -> Array:
            with quiet_about_isolated():  # what the breaks cut off is part of the study
                sample = variation.sample(crossbar, k, seed)
                return solve(
                    sample, *sources, comm=group.comm, options=options.given
                ).output_currents

        if variation.wire_spread or variation.wire_breaks:
            return cls(group, with_other_wires)
        draw = partial(variation.sample, crossbar.device, seed=seed)
        solvers: list[Solver] = []  # one, from the first sample that needs it

        def with_other_devices(k: int) -> Array:
            if solvers:
                solvers[0].update(draw(k))
            else:
                solver = Solver(with_device(crossbar, draw(k)), group.comm, options.given)
                solvers.append(cleanup.enter_context(solver))
            return solvers[0].solve(*sources).output_currents

        sampler = cls(group, with_other_devices)
        if lanes := _SamplesInLanes.if_suited(crossbar, sources, group, options):
            sampler._solve_several = partial(lanes.solve, draw)
        return sampler

    def fill(self, block: Array, first: int, ranks: MPI.Comm) -> tuple[int, Exception | None]:
        """Fill the zeroed `block` with samples `first` and on. Collective over all groups.

        Return how many come before the first that failed, and in that one's group, its error.
        """
        group, failed, failure = self._group, len(block), None
        rows = range(group.index, len(block), group.count)
        in_lanes: dict[int, Array] = {}
        for turn, row in enumerate(rows):
            if self._solve_several and turn % LANES == 0:
                samples = [first + ahead for ahead in rows[turn : turn + LANES]]
                in_lanes = self._solve_several(samples)
            try:
                currents = in_lanes[k] if (k := first + row) in in_lanes else self._solve(k)
            except group.collective_errors as error:
                failed, failure = row, error
                if isinstance(error, ConvergenceError):
                    failure = ConvergenceError(f"sample {first + row}: {error}")
                break
            if group.comm.rank == 0:
                block[row] = currents.ravel()
        ranks.Allreduce(MPI.IN_PLACE, block)
        count = ranks.allreduce(failed, op=MPI.MIN)
        return count, failure if failed == count else None


class _SamplesInLanes:
    """Samples side by side. Each gets the same bits whichever others are beside it."""

    def __init__(self, wiring: Wiring, batch: Edges, accuracy: float) -> None:
        self._lanes, self._drive = Lanes(wiring, accuracy), Drive.of(wiring, batch)
        self._inputs, self._shape = len(batch.left), (batch.left.shape[1], batch.top.shape[1])

    @classmethod
    def if_suited(
        cls, crossbar: Crossbar, sources: Edges, group: Group, options: ScopedOptions
    ) -> _SamplesInLanes | None:
        """Not for more inputs, which fill the lanes themselves, nor where a solver must speak."""
        batch = Edges(*map(np.atleast_2d, sources))
        is_plain = leaves_solver_alone(options) and options.given.keys() <= {"mca_accuracy"}
        is_small = (
            group.comm.size == 1 and fits_lanes(*crossbar.shape) and len(batch.left) < MOST_LANES
        )
        if is_plain and is_small and not (wiring := Wiring.of(crossbar)).has_floating_lines:
            with suppress(InputError):
                wiring.check_sources(batch)
                return cls(wiring, batch, chosen_accuracy(options))
        return None

    def solve(self, draw: Callable[[int], Device], samples: list[int]) -> dict[int, Array]:
        """Return the (p, n) outputs of those `samples` that the lanes can vouch for."""
        alike: dict[Hashable, dict[int, Law]] = defaultdict(dict)
        for k in samples:
            with suppress(Exception):  # the solver meets it again, and reports it in its turn
                if law := compiled_law(draw(k), self._shape[0]):
                    alike[law.structure][k] = law
        solved = {}
        for laws in alike.values():
            padded = [*laws.values()] * LANES
            devices = side_by_side(padded[:LANES], self._shape)
            runs = [
                self._lanes.solve(devices, self._drive, [k] * LANES) for k in range(self._inputs)
            ]
            currents, leftover = (np.stack(parts, axis=1) for parts in zip(*runs, strict=True))
            for k, edges, norms in zip(laws, currents, leftover, strict=False):
                if not np.isnan(norms).any():
                    solved[k] = self._lanes.edges(edges).bottom
        return solved
