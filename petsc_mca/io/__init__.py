"""Holds `io.netlist.printed_currents`, whose import path is public."""
