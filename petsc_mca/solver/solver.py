"""The public solver: set up once, solve often."""

from __future__ import annotations

from functools import partial
from types import TracebackType

import numpy as np
from numpy.typing import ArrayLike

from petsc_mca.checks import Array
from petsc_mca.circuit.crossbar import Crossbar, with_device
from petsc_mca.circuit.sources import Edges, source_voltages
from petsc_mca.devices.protocol import Device
from petsc_mca.errors import InputError
from petsc_mca.grid.collective import check_same, together
from petsc_mca.runtime.petsc import PETSc
from petsc_mca.snes.newton import Newton
from petsc_mca.solver import measured_range
from petsc_mca.solver.batch import all_edge_currents, solve_batch, solve_member
from petsc_mca.solver.core import Core, Options
from petsc_mca.solver.effective import Effective
from petsc_mca.solver.gradient import Gradient, adjoint_gradient
from petsc_mca.solver.members import Members
from petsc_mca.solver.replay import Replay
from petsc_mca.solver.solution import Solution
from petsc_mca.solver.spare import Spare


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
    with _SPARE.lend(crossbar, comm, options) as solver:
        return solver.solve(left, right, top, bottom, fields=fields)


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
        self._core = Core(crossbar, comm, options, prefix)
        self._effective = Effective(self._core.equations)

    @property
    def crossbar(self) -> Crossbar:
        """The circuit, with the device of the last `update`."""
        return self._core.crossbar

    @property
    def snes(self) -> PETSc.SNES:
        """The live PETSc solver. Its unknowns are the nodes' deviations from a voltage per line."""
        return self._core.newton.snes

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
        core = self._core
        with together(core.comm):
            sources = source_voltages(core.crossbar.shape, left, right, top, bottom)
        check_same(core.comm, batch_size=sources.left.shape[:-1])
        with core.working() as newton:
            if core.equations.devices.are_outdated():
                self._load(core.crossbar)
            solution = self._solve(newton, sources, fields)
        # An inner solver of the user's reads its options when it first runs.
        if solution.linear_iterations or newton.settings.is_default:
            core.warn_of_unread_options()
        return solution

    def update(self, device: Device) -> None:
        """Replace the devices by others of the same shape. An error leaves the old ones."""
        with together(self._core.comm):
            shape = getattr(device, "shape", None)
            if hasattr(device, "curve") and shape != self.crossbar.shape:
                raise InputError(
                    f"device has shape {shape}; this solver's crossbar has {self.crossbar.shape}"
                )
            crossbar = with_device(self.crossbar, device)
        with self._core.working() as newton:
            self._load(crossbar)
            newton.use(self._core.equations)

    def effective_conductance(self) -> Array:
        """Return the (m, n) matrix, in siemens, with ``output_currents = left @ matrix``.

        For linear devices, with the other sources at 0 V. It is exact to rounding, unless you
        have set solver options. It is kept until the next `update`, and is whole on every rank.
        """
        with self._core.working() as newton:
            if not self._core.equations.linear:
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
        with self._core.working() as newton:
            return adjoint_gradient(
                newton, self._core.equations, solution, output_weights, self._core.comm
            )

    def destroy(self) -> None:
        """Free the PETSc objects. Solutions stay valid."""
        self._core.destroy()
        vars(self).pop("_effective", None)

    def __enter__(self) -> Solver:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self._core.may_destroy_after(error):
            self.destroy()

    def _load(self, crossbar: Crossbar) -> None:
        self._core.load(crossbar)
        self._effective = Effective(self._core.equations)

    def _solve(self, newton: Newton, sources: Edges, keep: bool) -> Solution:
        single = sources.left.ndim == 1
        if single:
            batch = Edges(*(edge[None] for edge in sources))
            members = Members.unsolved(batch)
            solve_member(newton, self._core.equations, batch, members, 0, keep=True)
            known = {name: currents[0] for name, currents in members.currents.items()}
        else:
            members = solve_batch(newton, self._core.equations, self._effective, sources, keep)
            known = members.currents
        work, states = members.work, [members.states[k] for k in sorted(members.states)]
        if single:
            measured_range.check_state(self.crossbar.device, states[0])
        else:
            measured_range.check_sources(self.crossbar, self._core.slab, sources)

        def from_states(name: str) -> Array:
            fields = [getattr(state, name)() for state in states]
            return fields[0] if single else np.stack(fields)

        return Solution(
            self.crossbar,
            sources,
            self._core.slab.rows,
            work.newton_iterations,
            work.linear_iterations,
            work.worst_residual,
            np.array(work.residuals),
            self._core.comm,
            from_states if states else self._replay(sources),
            known,
            states,
            dict(self._core.options.chosen),
            newton.settings.accuracy if work.keeps_promise else None,
        )

    def _replay(self, batch: Edges) -> Replay:
        given, prefix = self._core.options.given, self._core.options.prefix
        make_solver = partial(Solver, self.crossbar, options=given, prefix=prefix)
        find_edges = partial(all_edge_currents, self.crossbar, given, prefix)
        return Replay(make_solver, batch, self._core.slab.own, find_edges)


_SPARE = Spare(Solver, Solver._load, lambda solver: solver._core)
