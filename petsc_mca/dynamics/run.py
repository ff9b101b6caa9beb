"""`transient`: a crossbar under a waveform."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from petsc_mca.checks import Array
from petsc_mca.circuit.crossbar import Crossbar, with_device
from petsc_mca.circuit.schemes import checked_cell
from petsc_mca.circuit.waveform import Waveform, checked_waveform
from petsc_mca.devices.states import States
from petsc_mca.dynamics.follower import Follower
from petsc_mca.dynamics.motion import Motion
from petsc_mca.dynamics.stepping import Stepper, at_time, suggest_defaults
from petsc_mca.errors import ConvergenceError, InputError
from petsc_mca.grid.collective import check_same, communicator, together
from petsc_mca.progress import progress_bar
from petsc_mca.runtime.options import ScopedOptions
from petsc_mca.solver.core import Core, Options

_SOLVE_ACCURACY = 1e-8  # a rate is exponential in its voltage
_BAR = "{percentage:.0f}% of the waveform, {remaining} left"


@dataclass(frozen=True, eq=False)
class Transient:
    """What `transient` returns, in SI units and whole on every rank. It has `k` times.

    Attributes
    ----------
    state : (m, n)
        At the end; for `Stanford`, the gaps.
    crossbar
        The circuit in that state.
    output_currents : (k, n)
    energy
        That all sources have delivered.
    cell_states, cell_voltages : (k, len(cells))
        Of the cells that were asked for.
    steps, solves
        Of the time stepper, and of the circuit.
    """

    state: Array
    crossbar: Crossbar = field(repr=False)
    times: Array = field(repr=False)
    output_currents: Array = field(repr=False)
    energy: float
    cell_states: Array = field(repr=False)
    cell_voltages: Array = field(repr=False)
    steps: int
    solves: int


def transient(
    crossbar: Crossbar,
    times: ArrayLike,
    left: ArrayLike = 0.0,
    right: ArrayLike = 0.0,
    top: ArrayLike = 0.0,
    bottom: ArrayLike = 0.0,
    *,
    cells: Sequence[tuple[int, int]] = (),
    comm: object = None,
    options: Options | None = None,
) -> Transient:
    """Let the devices' states move under a waveform, to 1e-4 of their range. Collective.

    Wires have no capacitance, so the circuit is at its steady state at each instant.

    Parameters
    ----------
    crossbar : Crossbar
        Of `Yakopcic`, `Memdiode` or `Stanford` devices, in any wrappers, or others with a `rate`.
    times : (k,) seconds
        The waveform's corners, at which results are kept. A time that is repeated is a step.
    left, right, top, bottom : volts
        Constant, as for `solve`; or (k, lines) or (k, 1), and then linear between the times.
    cells : pairs of row and column, optional
        Whose states and voltages to keep at each time.
    comm, options
        As for `Solver`. The options may include those of PETSc's TS, such as ``ts_rtol``.

    Returns
    -------
    Transient
        With the final `state` and `crossbar`, the (k, n) `output_currents`, the `energy`, and the
        `cell_states` and `cell_voltages` of `cells`.

    Raises
    ------
    ConvergenceError
        With the time at which a step failed.

    Examples
    --------
    >>> import petsc_mca as mca
    >>> crossbar = mca.Crossbar(mca.Yakopcic([[0.1, 0.1]]), 0, 0)
    >>> result = mca.transient(crossbar, [0, 1e-4], left=0.3, bottom=[0.0, 0.15])
    >>> result.state.round(3)
    array([[0.171, 0.1  ]])
    """
    ranks = communicator(comm)
    with together(ranks):
        if not isinstance(crossbar, Crossbar):
            raise InputError(f"crossbar must be a Crossbar, not a {type(crossbar).__name__}")
        waveform = checked_waveform(crossbar.shape, times, left, right, top, bottom)
        states = States(crossbar.device, crossbar.shape)
        watched = [checked_cell(cell, crossbar.shape) for cell in cells]
        given = {"mca_accuracy": _SOLVE_ACCURACY, **ScopedOptions(options, "").given}
    check_same(ranks, times=waveform.times.tobytes(), cells=watched)
    with Core(crossbar, ranks, given) as core:
        suggest_defaults(core.options)
        follower = Follower(core)
        with follower.running():
            result = _run(core, follower, states, waveform, watched)
        core.warn_of_unread_options()
    return result


def _run(
    core: Core, follower: Follower, states: States, waveform: Waveform, cells: list[tuple[int, int]]
) -> Transient:
    slab, crossbar, (times, sources) = core.slab, core.crossbar, waveform
    motion = Motion(follower, states, waveform)
    outputs, watched = np.empty((len(times), slab.n)), np.zeros((2, len(times), len(cells)))
    own = [(c, (i - slab.rows.start, j)) for c, (i, j) in enumerate(cells) if i in slab.rows]
    # Each interval counts alike, since a long pause may take less work than a short pulse.
    intervals, done = np.count_nonzero(np.diff(times)), 0
    with ExitStack() as stack:
        bar = stack.enter_context(
            progress_bar(
                intervals,
                "intervals",
                slab.comm.rank == 0,
                logged=True,
                bar_format=_BAR,
                miniters=0,
            )
        )
        stepper = Stepper(
            motion,
            slab.comm,
            core.options,
            lambda share: bar.update(max(done + min(share, 1) - bar.n, 0)),
        )
        stack.callback(stepper.destroy)
        for k, time in enumerate(times):
            has_interval = k + 1 < len(times) and times[k + 1] > time
            try:
                instant = motion.instant(motion.y, sources.member(k))
                first_step = motion.begin(k) if has_interval else 0.0
            except ConvergenceError as error:
                raise at_time(time, error) from None
            outputs[k], state = instant.outputs, motion.state(motion.y)
            for c, place in own:
                watched[:, k, c] = state[place], instant.across[place]
            if has_interval:
                stepper.advance(time, times[k + 1], first_step)
                motion.end()
                done += 1
        steps = stepper.steps
    final = slab.whole(motion.state(motion.y))
    ended = with_device(crossbar, states.holding(final.copy(), slice(0, slab.m)))
    cell_states, cell_voltages = slab.sum(watched)
    return Transient(
        final,
        ended,
        times,
        outputs,
        motion.energy,
        cell_states,
        cell_voltages,
        steps,
        follower.solves,
    )
