"""A circuit with its PETSc objects and options: what each kind of solver owns, and frees."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from mpi4py import MPI

from petsc_mca.circuit.crossbar import Crossbar, have_same_wires
from petsc_mca.equations.kirchhoff import Equations
from petsc_mca.equations.transistors import load_devices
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

Options = Mapping[str, object]

_USER = 3  # the `stacklevel` of whoever has called this object's owner


class Core:
    """Its arguments are those of `Solver`. Methods are collective."""

    crossbar: Crossbar
    equations: Equations
    slab: Slab

    def __init__(
        self, crossbar: Crossbar, comm: object, options: Options | None, prefix: str = ""
    ) -> None:
        abort_on_uncaught_exception()
        self.comm = communicator(comm)
        if comm is None and (fault := launcher_fault(MPI)):
            warnings.warn(fault, CrossbarWarning, stacklevel=_USER)
        self._newton: Newton | None = None
        with calling_petsc(), holding_interrupts():
            with together(self.comm):
                _check_crossbar(crossbar)
                self.options = ScopedOptions(options, prefix)
                settings = choose_settings(self.options, self.comm, crossbar)
            check_same(self.comm, shape=crossbar.shape)
            self._set_up(crossbar, settings)

    @property
    def newton(self) -> Newton:
        if self._newton is None:
            raise InputError("this Solver has been destroyed")
        return self._newton

    @contextmanager
    def working(self) -> Iterator[Newton]:
        """For a block: PETSc is this thread's, and has these options."""
        with calling_petsc(), holding_interrupts():
            newton = self.newton
            with self.options.active(), tuned_machine(), translated_errors():
                yield newton

    def load(self, crossbar: Crossbar) -> None:
        """Turn to a circuit of the same shape. An error leaves the old one."""
        devices = load_devices(crossbar.device, self.slab)
        wiring = self.equations.wiring if self._newton else None
        if not wiring or wiring.has_floating_lines or not have_same_wires(crossbar, self.crossbar):
            wiring = Wiring.of(crossbar, devices)
            if isolated := wiring.describe_isolated():
                warnings.warn(isolated, CrossbarWarning, stacklevel=_USER)
        self.crossbar, self.equations = crossbar, Equations(wiring, devices)

    def warn_of_unread_options(self) -> None:
        warn_of_unread(self.options, _USER)

    def destroy(self) -> None:
        with calling_petsc(), holding_interrupts():
            if self._newton is not None:
                self._newton = None
                self._lease.end()
                del self.equations, self._lease

    def __enter__(self) -> Core:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if self.may_destroy_after(error):
            self.destroy()

    def may_destroy_after(self, error: BaseException | None) -> bool:
        """Another exception may have struck this rank alone, and destruction waits for all."""
        on_all_ranks = InputError | ConvergenceError | CrossbarWarning | None
        return self.comm.size == 1 or isinstance(error, on_all_ranks)

    def _set_up(self, crossbar: Crossbar, settings: Settings) -> None:
        options, linear = self.options, getattr(crossbar.device, "linear", False)
        options.suggest("snes_linesearch_type", "basic")  # a run limits the step itself
        options.suggest("snes_linesearch_atol", "0")  # PETSc's 1e-15 is a lot, in watts
        snes = PETSc.SNES().create(comm=self.comm)
        try:
            # PETSc's private copy of the communicator keeps our messages apart from the user's.
            self.slab = Slab.even(snes.getComm().tompi4py(), *crossbar.shape)
            cg = settings.krylov_type == "cg"
            check_fit(self.slab, assembled=settings.assembled, cg=cg, linear=linear)
            self.load(crossbar)
            with options.active(), tuned_machine(), translated_errors():
                self._newton = newton = Newton(snes, self.equations, options.prefix, settings)
                self._lease = Lease(self, self.comm, newton.destroy, newton.is_lent)
                newton.set_from_options(options)
        except BaseException as error:
            if self.may_destroy_after(error):
                self.destroy()
                snes.destroy()
            raise


def warn_of_unread(options: ScopedOptions, stacklevel: int) -> None:
    if unread := options.take_unread():
        message = f"unused options, perhaps mistyped: {', '.join(unread)}"
        warnings.warn(message, CrossbarWarning, stacklevel=stacklevel + 1)


def _check_crossbar(crossbar: object) -> None:
    if not isinstance(crossbar, Crossbar):
        kind = type(crossbar).__name__
        remedy = "; call its own solve(gates)" if kind == "GateDriven" else ""
        raise InputError(f"crossbar must be a Crossbar, not a {kind}{remedy}")
