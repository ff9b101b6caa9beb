"""`transient`: an array under a waveform."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from mpi4py import MPI
from numpy.typing import ArrayLike

from petsc_mca.checks import Array
from petsc_mca.circuit.crossbar import Crossbar, with_device
from petsc_mca.circuit.gated_columns import UNSET, GatedColumns
from petsc_mca.circuit.schemes import checked_cell
from petsc_mca.circuit.waveform import Waveform, waveform_of
from petsc_mca.devices.states import States
from petsc_mca.devices.wrappers import is_all_ours
from petsc_mca.dynamics.crossbar_follower import CrossbarFollower
from petsc_mca.dynamics.gate_follower import GateFollower
from petsc_mca.dynamics.methods import Method
from petsc_mca.dynamics.passes import STATE_ACCURACY, Outcome, Task, follow
from petsc_mca.dynamics.set_up import SPARE
from petsc_mca.errors import CrossbarWarning, InputError
from petsc_mca.grid.collective import check_same, communicator, from_first_rank, together
from petsc_mca.room import SURELY_THERE
from petsc_mca.runtime.memory import check_memory
from petsc_mca.runtime.options import ScopedOptions
from petsc_mca.snes.settings import leaves_solver_alone
from petsc_mca.solver.columns import ACCURACY as COLUMN_ACCURACY
from petsc_mca.solver.core import Options, warn_of_unread

# Up to here one rank's compiled loop beats SNES on several, and so serves a whole job.
_ONE_RANK_CELLS = 2**16


@dataclass(frozen=True, eq=False)
class Transient:
    """What `transient` returns, in SI units and whole on every rank. It has `k` times.

    Attributes
    ----------
    state : (m, n)
        At the end; for `Stanford`, the gaps.
    crossbar
        The `Crossbar` or `GateDriven` array in that state.
    output_currents : (k, n)
    energy
        That all sources have delivered, to 1e-3.
    cell_states, cell_voltages : (k, len(cells))
        Of the cells that were asked for.
    steps, solves
        Of the time stepper, and of the circuit.
    """

    state: Array
    crossbar: Any = field(repr=False)
    times: Array = field(repr=False)
    output_currents: Array = field(repr=False)
    energy: float
    cell_states: Array = field(repr=False)
    cell_voltages: Array = field(repr=False)
    steps: int
    solves: int


def transient(
    crossbar: Crossbar | GatedColumns,
    times: ArrayLike,
    left: ArrayLike = UNSET,
    right: ArrayLike = UNSET,
    top: ArrayLike = UNSET,
    bottom: ArrayLike = UNSET,
    *,
    gates: ArrayLike | None = None,
    voltage: ArrayLike | None = None,
    cells: Sequence[tuple[int, int]] = (),
    comm: object = None,
    options: Options | None = None,
) -> Transient:
    """Let the devices' states move under a waveform, to 1e-4 of their range. Collective.

    Wires have no capacitance, so the circuit is at its steady state at each instant.

    Parameters
    ----------
    crossbar : Crossbar or GateDriven
        Of `Yakopcic`, `Memdiode` or `Stanford` devices, in any wrappers, or others with a `rate`.
    times : (k,) seconds
        The waveform's corners, at which results are kept. A time that is repeated is a step.
    left, right, top, bottom : volts
        Constant, as for `solve`; or (k, lines) or (k, 1), and then linear between the times.
    gates, voltage
        For a `GateDriven` array, with `bottom`. `voltage` is like the other sources. `gates` is
        (m,) or (k, m), and changes at a repeated time, or while the cells have no voltage.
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

    Warns
    -----
    CrossbarWarning
        If the states may be off by more than 1e-4 of their range, or the energy by 1e-3.

    Examples
    --------
    >>> import petsc_mca as mca
    >>> crossbar = mca.Crossbar(mca.Yakopcic([[0.1, 0.1]]), 0, 0)
    >>> result = mca.transient(crossbar, [0, 1e-4], left=0.3, bottom=[0.0, 0.15])
    >>> result.state.round(3)
    array([[0.171, 0.1  ]])
    """
    with together(communicator(comm)):
        if not isinstance(crossbar, Crossbar | GatedColumns):
            kind = type(crossbar).__name__
            raise InputError(f"crossbar must be a Crossbar or a GateDriven array, not a {kind}")
        waveform = waveform_of(crossbar, times, (left, right, top, bottom), gates, voltage)
    return run_waveform(crossbar, waveform, cells, comm, options)


def run_waveform(
    crossbar: Crossbar | GatedColumns,
    waveform: Waveform,
    cells: Sequence[tuple[int, int]],
    comm: object = None,
    options: Options | None = None,
    keeps_outputs: bool = True,
) -> Transient:
    """As `transient`. Without `keeps_outputs`, the result has no rows of output currents."""
    ranks, (m, n) = communicator(comm), crossbar.shape
    with together(ranks):
        states = States(crossbar.device, crossbar.shape)
        watched = [checked_cell(cell, crossbar.shape) for cell in cells]
        is_for_one = ranks.size > 1 and m * n <= _ONE_RANK_CELLS and is_all_ours(crossbar.device)
        is_for_one = is_for_one and leaves_solver_alone(ScopedOptions(options, ""))
        is_for_one |= isinstance(crossbar, GatedColumns)
    if ranks.size > 1:
        check_same(ranks, times=waveform.times.tobytes(), cells=watched, shape=(m, n))
        check_same(ranks, options=is_for_one)
    if (needed := 8 * len(waveform.times) * (n * keeps_outputs + 2 * len(watched))) > SURELY_THERE:
        subject = f"a result of {len(waveform.times):,} times"
        check_memory(ranks, needed, subject, "run the waveform in parts")
    task = Task(states, waveform, watched, keeps_outputs)
    if is_for_one:
        times, outcome = from_first_rank(
            ranks, partial(_run, crossbar, task, MPI.COMM_SELF, options)
        )
    else:
        times, outcome = _run(crossbar, task, comm, options)
    for message in filter(None, (outcome.warning, _describe_sliver(states, outcome))):
        warnings.warn(message, CrossbarWarning, stacklevel=3)
    return Transient(
        outcome.state,
        with_device(crossbar, states.holding(outcome.state.copy(), slice(0, m))),
        times,
        outcome.output_currents,
        outcome.energy,
        outcome.cell_states,
        outcome.cell_voltages,
        outcome.steps,
        outcome.solves,
    )


def _run(
    crossbar: Crossbar | GatedColumns, task: Task, comm: object, options: Options | None
) -> tuple[Array, Outcome]:
    """Return the times that were run, too."""
    if isinstance(crossbar, GatedColumns):
        scoped = ScopedOptions(options, "")
        if others := [name for name in scoped.given if not name.startswith("ts_")]:
            raise InputError(
                f"a gate-driven array is solved without SNES, and takes the options of TS alone; "
                f"not {others[0]}"
            )
        method, task = _method_for(task, scoped)
        with (gated := GateFollower(crossbar, scoped, task.states, task.waveform)).running():
            outcome = follow(gated, task, method, COLUMN_ACCURACY)
        warn_of_unread(scoped, stacklevel=4)
        return task.waveform.times, outcome
    with SPARE.lend(crossbar, comm, options) as solvers:
        core = solvers.core
        method, task = _method_for(task, core.options)
        follower = CrossbarFollower(core, solvers.tracker(), task.states, task.waveform)
        with follower.running():
            outcome = follow(follower, task, method, core.newton.settings.accuracy)
        core.warn_of_unread_options()
    return task.waveform.times, outcome


def _method_for(task: Task, options: ScopedOptions) -> tuple[Method, Task]:
    """Return the task too, which the options may shorten."""
    method, waveform = Method(options), task.waveform
    if not method.last_time > waveform.times[0]:
        raise InputError(f"-ts_max_time must be after the start, at {waveform.times[0]:g} s")
    if method.last_time < waveform.times[-1]:
        message = f"-ts_max_time ends the waveform at {method.last_time:g} s"
        warnings.warn(f"{message} of {waveform.times[-1]:g} s", CrossbarWarning, stacklevel=5)
        task = task._replace(waveform=waveform.until(method.last_time))
    return method, task


def _describe_sliver(states: States, outcome: Outcome) -> str | None:
    """Ask for the range of a state that is in other units than a share, such as metres."""
    if not states.has_default_range or outcome.state.max() > STATE_ACCURACY:
        return None
    highest = max(outcome.state.max(), outcome.cell_states.max(initial=0.0))
    if not 0 < max(highest, outcome.highest_start) <= STATE_ACCURACY:
        return None
    return (
        f"all states are below {STATE_ACCURACY:g}, which is their error in the default range of 0 "
        "to 1, so they may be quite wrong. Are they in metres or the like? Give the model its "
        "state_range=(lowest, highest), or (0, 1) if that is right"
    )
