"""The public home of `printed_currents`."""

from petsc_mca.spice.netlist import netlist, printed_currents

__all__ = ["netlist", "printed_currents"]
