"""The public solver: set up once, solve often."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from types import TracebackType

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from petsc_mca.checks import Array
from petsc_mca.circuit.crossbar import Crossbar, have_same_wires, with_device
from petsc_mca.circuit.sources import Edges, source_voltages
from petsc_mca.devices.protocol import Device
from petsc_mca.equations.devices import SlabDevices
from petsc_mca.equations.kirchhoff import Equations
from petsc_mca.equations.wiring import Wiring
from petsc_mca.errors import ConvergenceError, CrossbarWarning, InputError
from petsc_mca.grid.collective import (
    abort_on_uncaught_exception,
    check_same,
    communicator,
    together,
)
from petsc_mca.grid.slab import Slab
from petsc_mca.runtime.environment import launcher_fault
from petsc_mca.runtime.interrupts import holding_interrupts
from petsc_mca.runtime.lifetime import Lease, calling_petsc
from petsc_mca.runtime.memory import check_fit
from petsc_mca.runtime.options import ScopedOptions
from petsc_mca.runtime.petsc import PETSc
from petsc_mca.runtime.tuning import tuned_machine
from petsc_mca.snes.failures import translated_errors
from petsc_mca.snes.newton import Newton
from petsc_mca.snes.settings import Settings, choose_settings
from petsc_mca.solver.batch import solve_batch, solve_member
from petsc_mca.solver.effective import Effective
from petsc_mca.solver.gradient import Gradient, adjoint_gradient
from petsc_mca.solver.members import Members
from petsc_mca.solver.replay import Replay
from petsc_mca.solver.solution import Solution
from petsc_mca.solver.spare import set_up_key

Options = Mapping[str, object]

_spare: dict[Hashable, Solver] = {}  # at most one


def solve(
    crossbar: Crossbar,
    left: ArrayLike = 0.0,
    right: ArrayLike = 0.0,
    top: ArrayLike = 0.0,
    bottom: ArrayLike = 0.0,
    *,
    fields: bool = False,
    comm: object = None,
    options: Options | None = None,
) -> Solution:
    """Return the steady state of a crossbar of `m` word lines and `n` bit lines.

    Every output current is within 1e-6 of the largest. To solve one array again and again, keep
    a `Solver`. Under MPI, all ranks call this with the same arguments.

    Parameters
    ----------
    crossbar : Crossbar
        The devices, wires and terminals.
    left, right : volts; a scalar, (m,), or (p, m) for a batch of p
        The sources at the two ends of the word lines. `left` holds the usual inputs.
    top, bottom : volts; a scalar, (n,), or (p, n)
        The sources at the two ends of the bit lines. One at an open end has no effect.
    fields : bool
        Keep each member of a batch, for its (m, n) fields and its gradient. Without it a batch
        needs no memory beyond its currents on the edges, and reading a field solves it again.
    comm : a communicator of mpi4py or petsc4py, optional
        The ranks that solve together; by default, all.
    options : dict, optional
        PETSc options for this solve, such as ``{"pc_type": "ilu", "ksp_monitor": None}``.

    Returns
    -------
    Solution
        Its `output_currents`, (n,) or (p, n) in amperes, leave the bit lines at the bottom. It
        also has every node's voltage and every branch's current.

    Raises
    ------
    InputError
        For an argument or option that cannot be used.
    ConvergenceError
        If the accuracy is not reached.

    Examples
    --------
    >>> import petsc_mca as mca
    >>> device = mca.Linear.from_resistance([[10e3, 20e3], [50e3, 5e3]])
    >>> crossbar = mca.Crossbar(device, r_word_line=2.5, r_bit_line=2.5)
    >>> (1e6 * mca.solve(crossbar, left=[0.2, 0.1]).output_currents).round(2)
    array([21.98, 29.95])
    """
    if (key := set_up_key(crossbar, comm, options)) is None:
        with Solver(crossbar, comm, options) as solver:
            return solver.solve(left, right, top, bottom, fields=fields)
    with calling_petsc(), holding_interrupts():
        if spare := _spare.pop(key, None):  # so that an exception drops it
            spare._load(crossbar)
        solver = spare or Solver(crossbar, comm, options)
        solution = solver.solve(left, right, top, bottom, fields=fields)
        _spare.clear()
        if solver._live().settings.is_default:
            _spare[key] = solver
        return solution


class Solver:
    """Solves one crossbar for many sources, keeping its matrix and preconditioner.

    Every call is collective, with the same arguments on all ranks. A `with` block or `destroy`
    frees it at once. Threads may call it, and take turns.

    Parameters
    ----------
    crossbar : Crossbar
    comm
        A communicator of mpi4py or petsc4py; the world if None.
    options : dict, optional
        PETSc options for this solver alone, such as ``{"pc_type": "jacobi"}``, without the prefix.
        The command line wins over them.
    prefix : str
        Put before each of this solver's options on the command line.

    Examples
    --------
    >>> import petsc_mca as mca
    >>> crossbar, left = mca.gallery.make("typical", (8, 4))
    >>> with mca.Solver(crossbar) as solver:
    ...     solver.solve([left, 2 * left, -left]).output_currents.shape
    ...     solver.effective_conductance().shape
    (3, 4)
    (8, 4)
    """

    def __init__(
        self,
        crossbar: Crossbar,
        comm: object = None,
        options: Options | None = None,
        prefix: str = "",
    ) -> None:
        abort_on_uncaught_exception()
        self._comm = communicator(comm)
        if comm is None and (fault := launcher_fault(MPI)):
            warnings.warn(fault, CrossbarWarning, stacklevel=2)
        self._newton: Newton | None = None
        self._crossbar: Crossbar
        self._equations: Equations
        with calling_petsc(), holding_interrupts():
            with together(self._comm):
                if not isinstance(crossbar, Crossbar):
                    kind = type(crossbar).__name__
                    own = "; call its own solve(gates)" * (kind == "GateDriven")
                    raise InputError(f"crossbar must be a Crossbar, not a {kind}{own}")
                self._options = ScopedOptions(options, prefix)
                settings = choose_settings(self._options, self._comm, crossbar)
            check_same(self._comm, shape=crossbar.shape)
            self._set_up(crossbar, settings)

    @property
    def crossbar(self) -> Crossbar:
        """The circuit, with the device of the last `update`."""
        return self._crossbar

    @property
    def snes(self) -> PETSc.SNES:
        """The live PETSc solver. Its unknowns are the nodes' deviations from a voltage per line."""
        return self._live().snes

    def solve(
        self,
        left: ArrayLike = 0.0,
        right: ArrayLike = 0.0,
        top: ArrayLike = 0.0,
        bottom: ArrayLike = 0.0,
        *,
        fields: bool = False,
    ) -> Solution:
        """Return the steady state under these source voltages.

        Parameters
        ----------
        left, right : volts; a scalar, (m,), or (p, m) for a batch of p
            The sources at the two ends of the word lines. `left` holds the usual inputs.
        top, bottom : volts; a scalar, (n,), or (p, n)
            The sources at the two ends of the bit lines. One at an open end has no effect.
        fields : bool
            Keep each member of a batch, for its (m, n) fields and its gradient. Without it a batch
            needs no memory beyond its currents on the edges, and reading a field solves it again.

        Returns
        -------
        Solution

        Raises
        ------
        InputError
            For an argument or option that cannot be used.
        ConvergenceError
            If the accuracy is not reached.
        """
        with together(self._comm):
            sources = source_voltages(self._crossbar.shape, left, right, top, bottom)
        check_same(self._comm, batch_size=sources.left.shape[:-1])
        with self._working() as newton:
            solution = self._solve(newton, sources, fields)
        # An inner solver of the user's reads its options when it first runs.
        has_read_all = solution.linear_iterations or newton.settings.is_default
        if has_read_all and (unread := self._options.take_unread()):
            message = f"unused options, perhaps mistyped: {', '.join(unread)}"
            warnings.warn(message, CrossbarWarning, stacklevel=2)
        return solution

    def update(self, device: Device) -> None:
        """Replace the devices by others of the same shape. An error leaves the old ones."""
        with together(self._comm):
            shape = getattr(device, "shape", None)
            if hasattr(device, "curve") and shape != self._crossbar.shape:
                raise InputError(
                    f"device has shape {shape}; this solver's crossbar has {self._crossbar.shape}"
                )
            crossbar = with_device(self._crossbar, device)
        with self._working() as newton:
            self._load(crossbar)
            newton.use(self._equations)

    def effective_conductance(self) -> Array:
        """Return the (m, n) matrix, in siemens, with ``output_currents = left @ matrix``.

        For linear devices, with the other sources at 0 V. It is exact to rounding, unless you
        have set solver options. It is kept until the next `update`, and is whole on every rank.
        """
        with self._working() as newton:
            if not self._equations.linear:
                raise InputError("only linear devices have an effective conductance")
            return self._effective.matrix(newton).copy()

    def gradient(self, solution: Solution, output_weights: ArrayLike) -> Gradient:
        """Return the derivatives of ``output_weights @ solution.output_currents``.

        It takes one linear solve. For a batch that was solved with ``fields=True``, the weights
        have shape (n,) or (p, n), and the function is the sum over the batch.

        Parameters
        ----------
        solution : Solution
            From this solver.
        output_weights : (n,) or (p, n)

        Returns
        -------
        Gradient
            By each cell's conductance or state, and by each input voltage.
        """
        with self._working() as newton:
            return adjoint_gradient(newton, self._equations, solution, output_weights, self._comm)

    def destroy(self) -> None:
        """Free the PETSc objects. Solutions stay valid."""
        with calling_petsc(), holding_interrupts():
            if self._newton is not None:
                self._newton = None
                self._lease.end()
                del self._equations, self._effective, self._lease

    def __enter__(self) -> Solver:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self._may_destroy_after(error):
            self.destroy()

    def _set_up(self, crossbar: Crossbar, settings: Settings) -> None:
        options, linear = self._options, getattr(crossbar.device, "linear", False)
        options.suggest("snes_linesearch_type", "basic")  # a run limits the step itself
        options.suggest("snes_linesearch_atol", "0")  # PETSc's 1e-15 is a lot, in watts
        snes = PETSc.SNES().create(comm=self._comm)
        try:
            # PETSc's private copy of the communicator keeps our messages apart from the user's.
            self._slab = Slab.even(snes.getComm().tompi4py(), *crossbar.shape)
            cg = settings.krylov_type == "cg"
            check_fit(self._slab, assembled=settings.assembled, cg=cg, linear=linear)
            self._load(crossbar)
            with options.active(), tuned_machine(), translated_errors():
                self._newton = newton = Newton(snes, self._equations, options.prefix, settings)
                self._lease = Lease(self, self._comm, newton.destroy, newton.is_lent)
                newton.set_from_options(options)
        except BaseException as error:
            if self._may_destroy_after(error):
                self.destroy()
                snes.destroy()
            raise

    def _may_destroy_after(self, error: BaseException | None) -> bool:
        """Another exception may have struck this rank alone, and destruction waits for all."""
        on_all_ranks = InputError | ConvergenceError | CrossbarWarning | None
        return self._comm.size == 1 or isinstance(error, on_all_ranks)

    def _live(self) -> Newton:
        if self._newton is None:
            raise InputError("this Solver has been destroyed")
        return self._newton

    @contextmanager
    def _working(self) -> Iterator[Newton]:
        with calling_petsc(), holding_interrupts():
            newton = self._live()
            with self._options.active(), tuned_machine(), translated_errors():
                yield newton

    def _load(self, crossbar: Crossbar) -> None:
        devices = SlabDevices.load(crossbar.device, self._slab)
        wiring = self._equations.wiring if self._newton else None
        if not wiring or wiring.has_floating_lines or not have_same_wires(crossbar, self._crossbar):
            wiring = Wiring.of(crossbar, devices)
            if isolated := wiring.describe_isolated():
                warnings.warn(isolated, CrossbarWarning, stacklevel=3)
        self._crossbar, self._equations = crossbar, Equations(wiring, devices)
        self._effective = Effective(self._equations)

    def _solve(self, newton: Newton, sources: Edges, keep: bool) -> Solution:
        single = sources.left.ndim == 1
        if single:
            batch = Edges(*(edge[None] for edge in sources))
            members = Members.unsolved(batch)
            solve_member(newton, self._equations, batch, members, 0, keep=True)
            known = {name: currents[0] for name, currents in members.currents.items()}
        else:
            device = self._crossbar.device
            members = solve_batch(newton, self._equations, device, self._effective, sources, keep)
            known = members.currents
        work, states = members.work, [members.states[k] for k in sorted(members.states)]

        def from_states(name: str) -> Array:
            fields = [getattr(state, name)() for state in states]
            return fields[0] if single else np.stack(fields)

        return Solution(
            self._crossbar,
            sources,
            self._slab.rows,
            work.newton_iterations,
            work.linear_iterations,
            work.worst_residual,
            np.array(work.residuals),
            self._comm,
            from_states if states else self._replay(sources),
            known,
            states,
            dict(self._options.chosen),
            newton.settings.accuracy if work.keeps_promise else None,
        )

    def _replay(self, batch: Edges) -> Replay:
        given, prefix = self._options.given, self._options.prefix
        make_solver = partial(Solver, self._crossbar, options=given, prefix=prefix)
        return Replay(make_solver, batch, self._slab.own)
