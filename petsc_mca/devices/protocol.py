"""What the solver asks of a device model."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol, runtime_checkable

from petsc_mca.checks import Array

Shape = tuple[int, int]

Curve = Callable[[Array], tuple[Array, Array]]
"""Voltages (V) of a block of cells to their currents (A) and differential conductances (S)."""


@runtime_checkable
class Device(Protocol):
    """The devices of a whole array.

    Current is positive from word line to bit line, and zero at zero voltage. A curve that is a
    NumPy formula runs compiled, and has a netlist.

    A model may also have:

    ``linear = True``
        Current is proportional to voltage, so one Jacobian serves every solve.
    ``sensitivity(rows)``
        Like `curve`, but its function returns one array: the derivative of the current with
        respect to the cell's conductance or state. `Solver.gradient` needs it, unless the curve is
        a formula of an attribute `conductance`, `state` or `gap`.
    ``rate(rows)``
        Like `curve`, but its function returns one array: the change of each cell's state in a
        second. `transient` needs it, and the state in an attribute `state` or `gap`.
    ``state_range``
        The lowest and the highest state, for `transient`; (0, 1) by default.
    ``convergence_hint``
        A sentence that a `ConvergenceError` adds to its message, or None.

    Examples
    --------
    >>> import petsc_mca as mca
    >>> class Cubic:
    ...     shape = (3, 2)
    ...     def curve(self, rows):
    ...         return lambda v: (1e-5 * (v + v**3), 1e-5 * (1 + 3 * v**2))
    >>> (1e6 * mca.solve(mca.Crossbar(Cubic(), 0, 0), 1.0).output_currents).round(2)  # uA
    array([60., 60.])
    """

    @property
    def shape(self) -> Shape | None:
        """(m, n), or None for a model that is the same in every cell, such as a selector."""

    def curve(self, rows: slice) -> Curve:
        """Return the I-V curve of the cells in `rows`, for voltages of shape (len(rows), n).

        Each rank calls this once for each block of its own rows. It then calls the curve with a
        stand-in for the voltages, to record it, and with some samples; if that fails, once or more
        in each Newton step. A curve leaves its argument as it is, and may return inf where it
        overflows. It makes no MPI calls.
        """
