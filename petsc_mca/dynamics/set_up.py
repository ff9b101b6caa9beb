"""The solvers of a transient, which are kept for the next call as those of `solve` are."""

from __future__ import annotations

from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.dynamics.tracker import tracker_of
from petsc_mca.equations.wiring import Wiring
from petsc_mca.grid._kernels import Tracker
from petsc_mca.runtime.options import ScopedOptions
from petsc_mca.solver.core import Core, Options
from petsc_mca.solver.spare import Spare

_SOLVE_ACCURACY = 1e-8  # a rate is exponential in its voltage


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


SPARE = Spare(SetUp, lambda own, crossbar: own.core.load(crossbar), lambda own: own.core)
