"""Steady states of memristor crossbar arrays, on PETSc.

Importing this package starts neither PETSc nor MPI: each name is loaded when it is first used.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from petsc_mca import gallery as gallery
    from petsc_mca.circuit.crossbar import Crossbar as Crossbar
    from petsc_mca.circuit.schemes import bias_circuit as bias_circuit
    from petsc_mca.devices.custom import Custom as Custom
    from petsc_mca.devices.linear import Linear as Linear
    from petsc_mca.devices.memdiode import Memdiode as Memdiode
    from petsc_mca.devices.protocol import Device as Device
    from petsc_mca.devices.selectors import DiodeSelector as DiodeSelector
    from petsc_mca.devices.selectors import SinhSelector as SinhSelector
    from petsc_mca.devices.series import Gated as Gated
    from petsc_mca.devices.series import Series as Series
    from petsc_mca.devices.stanford import Stanford as Stanford
    from petsc_mca.devices.stuck import Stuck as Stuck
    from petsc_mca.devices.table import Table as Table
    from petsc_mca.devices.yakopcic import Yakopcic as Yakopcic
    from petsc_mca.errors import ConvergenceError as ConvergenceError
    from petsc_mca.errors import CrossbarWarning as CrossbarWarning
    from petsc_mca.errors import InputError as InputError
    from petsc_mca.io.export import export_system as export_system
    from petsc_mca.io.load import load as load
    from petsc_mca.io.netlist import netlist as netlist
    from petsc_mca.io.read import read_array as read_array
    from petsc_mca.io.save import save as save
    from petsc_mca.pc.plugin import CrossbarPC as CrossbarPC
    from petsc_mca.pc.plugin import register as register
    from petsc_mca.plot.overview import plot_solution as plot_solution
    from petsc_mca.solver.gradient import Gradient as Gradient
    from petsc_mca.solver.solution import Solution as Solution
    from petsc_mca.solver.solver import Solver as Solver
    from petsc_mca.solver.solver import solve as solve
    from petsc_mca.studies.bias import BiasResult as BiasResult
    from petsc_mca.studies.bias import bias as bias
    from petsc_mca.studies.compensation import Compensation as Compensation
    from petsc_mca.studies.compensation import compensate as compensate
    from petsc_mca.studies.montecarlo import monte_carlo as monte_carlo
    from petsc_mca.studies.samples import Samples as Samples
    from petsc_mca.studies.variation import Variation as Variation
    from petsc_mca.studies.weights import TiledWeights as TiledWeights

_HOMES = {
    "CrossbarPC": "pc.plugin",
    "register": "pc.plugin",
    "Solver": "solver.solver",
    "solve": "solver.solver",
    "Solution": "solver.solution",
    "Gradient": "solver.gradient",
    "ConvergenceError": "errors",
    "Crossbar": "circuit.crossbar",
    "CrossbarWarning": "errors",
    "Device": "devices.protocol",
    "InputError": "errors",
    "Linear": "devices.linear",
    "Yakopcic": "devices.yakopcic",
    "read_array": "io.read",
    "bias_circuit": "circuit.schemes",
    "Custom": "devices.custom",
    "Memdiode": "devices.memdiode",
    "DiodeSelector": "devices.selectors",
    "SinhSelector": "devices.selectors",
    "Gated": "devices.series",
    "Series": "devices.series",
    "Stanford": "devices.stanford",
    "Stuck": "devices.stuck",
    "Table": "devices.table",
    "netlist": "io.netlist",
    "BiasResult": "studies.bias",
    "bias": "studies.bias",
    "Compensation": "studies.compensation",
    "compensate": "studies.compensation",
    "monte_carlo": "studies.montecarlo",
    "Samples": "studies.samples",
    "Variation": "studies.variation",
    "TiledWeights": "studies.weights",
    "save": "io.save",
    "load": "io.load",
    "export_system": "io.export",
    "plot_solution": "plot.overview",
}
_MODULES = ("gallery",)

__all__ = [*_HOMES, *_MODULES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted(__all__)
