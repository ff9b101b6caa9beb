"""From a cycle that stalls, as it does among shorts, to the direct method."""

from __future__ import annotations

from petsc_mca.grid.merging.tree import all_grounded, cost
from petsc_mca.grid.slab import Slab
from petsc_mca.pc.direct import needed_bytes
from petsc_mca.pc.plugin import method_of, use_method
from petsc_mca.runtime.memory import fits
from petsc_mca.runtime.petsc import PETSc

# Half as many again as the gallery's hardest case takes. Up to 1024 x 1024, a factorisation costs
# no more than a few times that; beyond, the cycle gets as many steps as the factorisation is worth.
_STEPS, _MODERATE_CELLS = 30, 2**20
_SECONDS_A_STEP_AND_CELL = 2e-8


class Fallback:
    """One circuit's choice. It is made once, and lasts until `undo`. Methods are collective."""

    def __init__(self, ksp: PETSc.KSP, slab: Slab, is_allowed: bool) -> None:
        self._ksp, self._slab, self._is_open = ksp, slab, is_allowed
        self._has_switched = False

    def patience(self) -> int | None:
        """Return the steps after which the cycle counts as stalled, if it is on trial."""
        if not self._is_open or method_of(self._ksp.getPC()) != "multilevel":
            return None
        slab = self._slab
        if slab.m * slab.n <= _MODERATE_CELLS:
            return _STEPS
        step = _SECONDS_A_STEP_AND_CELL * int(slab.bounds[1]) * slab.n
        return max(_STEPS, int(cost(slab, all_grounded(slab)).seconds / step))

    def decide(self) -> None:
        """Switch if the factors fit in memory; or else let the cycle take its time."""
        self._is_open = False
        if fits(self._slab.comm, needed_bytes(self._slab)):
            self._has_switched = True
            use_method(self._ksp.getPC(), "direct")

    def undo(self) -> None:
        if self._has_switched and method_of(self._ksp.getPC()) == "direct":
            use_method(self._ksp.getPC(), "multilevel")
        self._has_switched = False
