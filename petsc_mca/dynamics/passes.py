"""Through the whole waveform; and again, more finely, while the result is in doubt."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.circuit.waveform import Waveform
from petsc_mca.devices.states import States
from petsc_mca.dynamics.ends import Ends, Sticky
from petsc_mca.dynamics.follower import Follower
from petsc_mca.dynamics.methods import Method, Tolerances
from petsc_mca.dynamics.motion import Motion
from petsc_mca.dynamics.referee import Referee
from petsc_mca.dynamics.stepping import Stepper, at_time
from petsc_mca.errors import ConvergenceError
from petsc_mca.grid.collective import together
from petsc_mca.progress import progress_bar

STATE_ACCURACY, ENERGY_ACCURACY = 1e-4, 1e-3  # the promise: of the range, and relatively
_MARGIN = 0.5  # of those, for an estimate
_FINER, _MOST_PASSES = 1 / 30, 4  # each pass has this share of the last one's tolerances
_BAR = "{percentage:.0f}% of the waveform, {remaining} left"
_LOST = (
    "a state came nearer to an end of its range than a double can hold, and has left it again, "
    "perhaps far too early. Its rate vanishes there in both directions, so the way back depends on "
    "that distance. Use a window that lets a state leave an end, as Biolek's does"
)


class Task(NamedTuple):
    states: States
    waveform: Waveform
    cells: list[tuple[int, int]]  # whose states and voltages are kept at each time
    keeps_outputs: bool


@dataclass
class Outcome:
    """Whole on each rank. The fields up to `solves` are those of a `Transient`."""

    state: Array
    output_currents: Array
    energy: float
    cell_states: Array
    cell_voltages: Array
    steps: int
    solves: int
    doubt: float
    """The estimated error of the states or of the energy, in what is promised."""
    warning: str | None
    highest_start: float
    """The highest state at the start."""


def follow(follower: Follower, task: Task, method: Method, solve_accuracy: float) -> Outcome:
    """Return a result that keeps the promise, or has a warning. Collective."""
    states, waveform = task.states, task.waveform
    with together(follower.slab.comm):
        initial = states.initial(follower.slab.own)
    sticky = Sticky.of(follower, states, waveform.reach)
    tolerances = method.tolerances(waveform.intervals, solve_accuracy)
    outcome = _one_pass(follower, task, method, initial, sticky, tolerances)
    for _ in range(_MOST_PASSES - 1):
        if outcome.doubt <= _MARGIN or outcome.warning or not method.keeps_promise:
            return outcome
        tolerances, rougher = tolerances.finer(_FINER), outcome
        outcome = _one_pass(follower, task, method, initial, sticky, tolerances)
        outcome.steps += rougher.steps
        outcome.doubt = min(outcome.doubt, _difference(outcome, rougher, states))
    if outcome.doubt > _MARGIN and not outcome.warning:
        outcome.warning = (
            f"the states may be off by more than {STATE_ACCURACY:g} of their range, or the energy "
            f"by more than {ENERGY_ACCURACY:g}, since runs at ever finer tolerances do not agree. "
            "The result is that sensitive to any small change, as when a pulse ends in a runaway"
        )
    return outcome


def _difference(one: Outcome, other: Outcome, states: States) -> float:
    """Return how far two results differ, in what is promised."""
    pairs = (one.state, other.state), (one.cell_states, other.cell_states)
    of_states = max(np.abs(a - b).max(initial=0.0) for a, b in pairs) / (states.high - states.low)
    of_energy = abs(one.energy - other.energy) / (abs(one.energy) + 1e-300)
    return float(max(of_states / STATE_ACCURACY, of_energy / ENERGY_ACCURACY))


def _one_pass(
    follower: Follower,
    task: Task,
    method: Method,
    initial: Array,
    sticky: Sticky,
    tolerances: Tolerances,
) -> Outcome:
    (states, waveform, cells, _), slab, times = task, follower.slab, task.waveform.times
    ends = Ends(states, sticky, tolerances.hold, initial.size)
    slack = tolerances.energy / tolerances.step
    motion = Motion(follower, states, initial, waveform, ends, slack)
    referee = Referee(motion, tolerances, waveform.intervals)
    outputs = np.empty((len(times) * task.keeps_outputs, slab.n))
    watched, watched_doubt = np.zeros((2, len(times), len(cells))), 0.0
    columns = [c for c, (i, _) in enumerate(cells) if i in slab.rows]
    places = np.array(
        [(cells[c][0] - slab.rows.start) * slab.n + cells[c][1] for c in columns], int
    )
    done = 0  # each interval counts alike, since a long pause may take less work than a pulse
    with ExitStack() as stack:
        total, shown = waveform.intervals, slab.comm.rank == 0
        bar = progress_bar(total, "intervals", shown, logged=True, bar_format=_BAR, miniters=0)
        stack.enter_context(bar)

        def report(share: float) -> None:
            bar.update(max(done + min(share, 1) - bar.n, 0))

        stepper = Stepper(motion, referee, method, tolerances, report)
        stack.callback(stepper.destroy)
        stepper.prepare()
        for k, time in enumerate(times):
            try:
                instant = motion.turn_to(k)
                first_step = motion.begin(method.may_skip) if motion.length else None
            except ConvergenceError as error:
                raise at_time(time, error) from None
            if task.keeps_outputs:
                outputs[k] = instant.outputs
            if columns:
                watched[:, k, columns] = motion.state(places), instant.across.ravel()[places]
                watched_doubt = max(watched_doubt, referee.doubts[places].max())
            if first_step is not None:
                stepper.advance(time, times[k + 1], first_step)
                motion.end()
            elif motion.length:
                referee.rest(motion.length)
                report(1.0)
            if motion.length:
                referee.end()
                done += 1
    energy, energy_doubt, state_doubt, is_lost, highest = slab.max(
        motion.energy,
        referee.energy_doubt,
        referee.doubts.max(initial=watched_doubt),
        ends.has_lost_state_left,
        initial.max(initial=states.low),
    )
    doubt = max(
        state_doubt / STATE_ACCURACY, energy_doubt / (ENERGY_ACCURACY * abs(energy) + 1e-300)
    )
    state, (cell_states, cell_voltages) = motion.state().reshape(slab.shape), slab.sum(watched)
    return Outcome(
        slab.whole(state),
        outputs,
        energy,
        cell_states,
        cell_voltages,
        stepper.steps,
        follower.solves,
        doubt,
        _LOST if is_lost else None,
        highest,
    )
