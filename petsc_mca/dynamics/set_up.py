"""The solvers of a transient, which are kept for the next call as those of `solve` are."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from contextlib import contextmanager

from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.dynamics.tracker import tracker_of
from petsc_mca.equations.wiring import Wiring
from petsc_mca.grid._kernels import Tracker
from petsc_mca.runtime.interrupts import holding_interrupts
from petsc_mca.runtime.lifetime import calling_petsc
from petsc_mca.runtime.options import ScopedOptions
from petsc_mca.solver.core import Core, Options
from petsc_mca.solver.spare import set_up_key

_SOLVE_ACCURACY = 1e-8  # a rate is exponential in its voltage

_spare: dict[Hashable, SetUp] = {}  # at most one


class SetUp:
    def __init__(self, crossbar: Crossbar, comm: object, options: Options | None) -> None:
        given = {"mca_accuracy": _SOLVE_ACCURACY, **ScopedOptions(options, "").given}
        self.core = Core(crossbar, comm, given)
        self._made_for: tuple[Wiring, bool] | None = None
        self._tracker: Tracker | None = None

    def tracker(self) -> Tracker | None:
        """Return the compiled loop for the core's wires, unless SNES is to solve them."""
        core = self.core
        wanted = core.equations.wiring, core.equations.devices.is_symmetric
        if core.newton.settings.is_default and wanted != self._made_for:
            self._made_for, self._tracker = wanted, tracker_of(core.slab, *wanted)
        return self._tracker


@contextmanager
def set_up(crossbar: Crossbar, comm: object, options: Options | None) -> Iterator[SetUp]:
    """The arguments are those of `Solver`. Collective."""
    if (key := set_up_key(crossbar, comm, options)) is None:
        own = SetUp(crossbar, comm, options)
        with own.core:
            yield own
        return
    with calling_petsc(), holding_interrupts():
        if spare := _spare.pop(key, None):  # so that an exception drops it
            spare.core.load(crossbar)
        own = spare or SetUp(crossbar, comm, options)
        yield own
        _spare.clear()
        if own.core.newton.settings.is_default:
            _spare[key] = own
