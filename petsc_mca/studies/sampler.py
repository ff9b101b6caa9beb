"""One group's share of a Monte Carlo run's samples."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack, suppress
from itertools import repeat
from typing import cast

from mpi4py import MPI

from petsc_mca.checks import Array
from petsc_mca.circuit.crossbar import Crossbar, with_device
from petsc_mca.circuit.gated_columns import GateInputs
from petsc_mca.circuit.sources import Edges
from petsc_mca.equations.wiring import quiet_about_isolated
from petsc_mca.errors import ConvergenceError, InputError
from petsc_mca.grid.slab import Slab
from petsc_mca.runtime.options import ScopedOptions
from petsc_mca.snes.settings import chosen_accuracy, leaves_solver_alone
from petsc_mca.solver.batch_loop import SampleLoop
from petsc_mca.solver.gate_driven import GateDriven
from petsc_mca.solver.measured_range import check_sources
from petsc_mca.solver.solver import Solver, solve
from petsc_mca.studies.groups import Group
from petsc_mca.studies.variation import Variation


class Sampler:
    """Solves one at a time the samples that the batch `loop` leaves."""

    def __init__(
        self, group: Group, solve_one: Callable[[int], Array], loop: SampleLoop | None = None
    ) -> None:
        self._group, self._solve, self._loop = group, solve_one, loop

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
            return sample.solve(*inputs, comm=group.comm).output_currents

        if not isinstance(array, Crossbar) or not isinstance(inputs, Edges):
            return cls(group, gate_driven)
        crossbar, sources = array, inputs

        check_sources(crossbar, Slab.even(group.comm, *crossbar.shape), sources)
        wires_vary = variation._varies_wires
        solvers: list[Solver] = []  # one, from the first sample that needs it

        def draw(k: int) -> Crossbar:
            if wires_vary:
                return variation.sample(crossbar, k, seed)
            return with_device(crossbar, variation.sample(crossbar.device, k, seed))

        def with_other_wires(k: int) -> Array:
            with quiet_about_isolated():  # what the breaks cut off is part of the study
                solution = solve(draw(k), *sources, comm=group.comm, options=options.given)
            return solution.output_currents

        def with_other_devices(k: int) -> Array:
            if solvers:
                solvers[0].update(draw(k).device)
            else:
                solvers.append(cleanup.enter_context(Solver(draw(k), group.comm, options.given)))
            return solvers[0].solve(*sources).output_currents

        loop = None
        # Any other option needs a solver, if only to say that it is unknown.
        is_plain = leaves_solver_alone(options) and options.given.keys() <= {"mca_accuracy"}
        if is_plain and group.comm.size == 1:
            with suppress(InputError):  # likewise
                loop = SampleLoop(crossbar, sources, chosen_accuracy(options), draw, not wires_vary)
        return cls(group, with_other_wires if wires_vary else with_other_devices, loop)

    def fill(self, block: Array, first: int, ranks: MPI.Comm) -> tuple[int, Exception | None]:
        """Fill the zeroed `block` with samples `first` and on. Collective over all groups.

        Return how many come before the first that failed, and in that one's group, its error.
        """
        group, failed, failure = self._group, len(block), None
        rows = range(group.index, len(block), group.count)
        ready = self._loop.outputs([first + row for row in rows]) if self._loop else repeat(None)
        for row, known in zip(rows, ready, strict=False):
            try:
                currents = self._solve(first + row) if known is None else known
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
