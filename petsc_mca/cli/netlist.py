"""`petsc-mca netlist`."""

from __future__ import annotations

import argparse

from petsc_mca.circuit.gated_columns import GatedColumns
from petsc_mca.circuit.schemes import bias_circuit
from petsc_mca.cli.bias import add_scheme_flags, selection
from petsc_mca.cli.circuit import (
    add_circuit_flags,
    add_source_flags,
    build_crossbar,
    build_sources,
    input_files,
)
from petsc_mca.cli.gates import add_gate_flags, build_gate_driven, check_gate_flags
from petsc_mca.cli.job import on_first_rank, show
from petsc_mca.cli.pulse import add_pulse_flags, pulsed
from petsc_mca.cli.table import Sweeps
from petsc_mca.errors import InputError
from petsc_mca.spice.netlist import netlist
from petsc_mca.spice.transient import transient_netlist
from petsc_mca.store.write import atomic_file, check_destination


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_circuit_flags(parser)
    add_source_flags(parser)
    add_scheme_flags(parser, required=False)
    add_pulse_flags(parser, required=False)
    add_gate_flags(parser, with_voltage=False)
    parser.add_argument("--output", metavar="FILE", help="the netlist (default: standard output)")


def run(args: argparse.Namespace) -> None:
    on_first_rank(_export, args)


def _export(args: argparse.Namespace) -> None:
    check_gate_flags(args, with_voltage=False)
    edges = (args.inputs, args.right, args.top, args.bottom)
    if args.voltage is None and (args.scheme or args.cell):
        raise InputError("--scheme and --cell need --voltage")
    is_pulsed = any(flag is not None for flag in (args.width, args.edge, args.count, args.pause))
    if args.gates is not None and args.cell and not is_pulsed:
        raise InputError("--cell is not for a gate-driven array, but for its pulses")
    sets_all = args.voltage is not None and (args.gates is None or is_pulsed)
    if sets_all and any(edge is not None for edge in edges):
        raise InputError("a bias scheme sets every source; give --voltage or the sources, not both")
    if args.output is not None:
        check_destination(args.output, sources=input_files(args, "output"))
    sweeps = Sweeps(args)
    crossbar = build_crossbar(args, sweeps)
    sweeps.note()
    if is_pulsed:
        text = transient_netlist(*pulsed(args, crossbar))
    elif args.gates is not None:
        array, inputs = build_gate_driven(args, crossbar, GatedColumns)
        text = netlist(array, **inputs._asdict())
    elif args.voltage is None:
        text = netlist(crossbar, *build_sources(args, crossbar))
    else:
        crossbar, sources = bias_circuit(crossbar, *selection(args))
        text = netlist(crossbar, **sources)
    if args.output is None:
        show(text.rstrip())
    else:
        with atomic_file(args.output) as file:
            file.write(text.encode())
