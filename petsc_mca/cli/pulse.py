"""`petsc-mca pulse`."""

from __future__ import annotations

import argparse
import json
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.circuit.gated_columns import GatedColumns
from petsc_mca.circuit.schemes import bias_circuit, checked_cell
from petsc_mca.circuit.sources import Edges
from petsc_mca.circuit.waveform import Waveform, pulse_train, scaled_waveform
from petsc_mca.cli.bias import add_scheme_flags, selection
from petsc_mca.cli.circuit import add_circuit_flags, build_crossbar, input_files
from petsc_mca.cli.gates import add_gate_flags, build_gate_driven, check_gate_flags
from petsc_mca.cli.job import show, show_table
from petsc_mca.devices.states import States
from petsc_mca.errors import InputError
from petsc_mca.plot.figure import check_picture, save_figure
from petsc_mca.store.write import check_destination, write_array

if TYPE_CHECKING:
    from petsc_mca.dynamics.run import Transient

_DRAWN_POINTS = 100  # a picture has at least so many along its time axis


def add_pulse_flags(parser: argparse.ArgumentParser, required: bool) -> None:
    """Add the flags of the waveform. `pulsed` reads them."""
    group = parser.add_argument_group("the pulses, in seconds")
    group.add_argument(
        "--width", type=float, required=required, metavar="T", help="of a pulse's flat top"
    )
    group.add_argument("--edge", type=float, metavar="T", help="its rise and its fall (default 0)")
    group.add_argument("--count", type=int, metavar="N", help="(default 1)")
    group.add_argument("--pause", type=float, metavar="T", help="between two (default: the width)")


def pulsed(args: argparse.Namespace, crossbar: Crossbar, points: int = 0) -> tuple[Any, Waveform]:
    """Return the circuit under its bias scheme, and the waveform with at least so many times."""
    if args.width is None or args.voltage is None:
        raise InputError("pulses need --width and --voltage")
    pause, count = (
        args.width if args.pause is None else args.pause,
        1 if args.count is None else args.count,
    )
    times, heights = pulse_train(args.width, args.edge or 0.0, pause, count)
    if (last := len(times) - 1) <= points:
        places = np.linspace(0, last, last * (points // last + 1) + 1)
        times, heights = (np.interp(places, np.arange(last + 1), v) for v in (times, heights))
    if args.gates is not None:
        return _gate_driven(args, crossbar, times, heights)
    circuit, sources = bias_circuit(crossbar, *selection(args))
    return circuit, scaled_waveform(times, heights, Edges(**sources))


def _gate_driven(
    args: argparse.Namespace, crossbar: Crossbar, times: Array, heights: Array
) -> tuple[GatedColumns, Waveform]:
    """Pulse the column of --cell, or all. A negative pulse raises the bit line instead."""
    (m, n), (array, inputs) = crossbar.shape, build_gate_driven(args, crossbar, GatedColumns)
    if len(gates := np.atleast_2d(inputs.gates)) > 1:
        raise InputError(f"pulses take one pattern of gates, and {args.gates} has {len(gates)}")
    volts = inputs.voltage
    if args.cell is not None:
        volts = volts * (np.arange(n) == checked_cell(args.cell, (m, n))[1])
    sources = Edges(np.zeros(m), np.zeros(m), np.maximum(volts, 0.0), np.maximum(-volts, 0.0))
    waveform = scaled_waveform(times, heights, sources)
    return array, replace(waveform, gates=np.broadcast_to(gates, (len(times), m)))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_circuit_flags(parser)
    add_scheme_flags(parser, required=True)
    add_pulse_flags(parser, required=True)
    add_gate_flags(parser, with_voltage=False)
    group = parser.add_argument_group("results")
    group.add_argument("--output", metavar="FILE", help="the new states, for --state: .csv or .npy")
    group.add_argument(
        "--plot", metavar="FILE", help="the pulse and the change: .png, .pdf or .svg"
    )
    group.add_argument("--json", action="store_true", help="print JSON, at full precision")


def run(args: argparse.Namespace) -> None:
    from petsc_mca.dynamics.run import run_waveform
    from petsc_mca.grid.collective import communicator, together

    comm = communicator(None)
    with together(comm):
        check_gate_flags(args, with_voltage=False)
        if comm.rank == 0 and args.output is not None:
            check_destination(args.output, (".csv", ".npy"), input_files(args, "output", "plot"))
        if comm.rank == 0 and args.plot is not None:
            check_picture(args.plot)
        points = 0 if args.plot is None else _DRAWN_POINTS
        circuit, waveform = pulsed(args, build_crossbar(args), points)
        states, cell = (
            States(circuit.device, circuit.shape),
            checked_cell(selection(args)[0], circuit.shape),
        )
        if waveform.gates is not None and args.cell is None:
            cell = int(np.argmax(waveform.gates[0])), cell[1]
    result = run_waveform(circuit, waveform, [cell], keeps_outputs=False)
    with together(comm):
        if comm.rank == 0:
            before = states.initial(slice(0, circuit.shape[0]))
            if args.output is not None:
                write_array(args.output, result.state)
            if args.plot is not None:
                from petsc_mca.plot.pulse import plot_pulse

                if result.times[-1] < waveform.times[-1]:  # by -ts_max_time
                    waveform = waveform.until(result.times[-1])
                corners = map(waveform.corner, range(len(result.times)))
                given = np.array([_applied(one, cell, args.gates is not None) for one in corners])
                save_figure(plot_pulse(result, given, before, cell, states.name), args.plot)
            _report(result, before, cell, " m" if states.name == "gap" else "", args.json)


def _applied(sources: Edges, cell: tuple[int, int], is_gated: bool) -> float:
    return (sources.top - sources.bottom)[cell[1]] if is_gated else sources.left[cell[0]]


def _report(
    result: Transient, before: Array, cell: tuple[int, int], unit: str, as_json: bool
) -> None:
    change = result.state - before
    change[cell] = 0.0
    worst = tuple(map(int, np.unravel_index(np.argmax(np.abs(change)), change.shape)))
    if as_json:
        figures: dict[str, Any] = {
            "cell": cell,
            "state_before": before[cell],
            "state": result.state[cell],
        }
        figures |= {"worst_disturb": change[worst], "worst_cell": worst if change.any() else None}
        show(json.dumps(figures | {"energy": result.energy}))
        return
    volts = result.cell_voltages[:, 0]
    show_table(
        {
            "cell": str(cell),
            "state": f"{before[cell]:.6g}{unit} to {result.state[cell]:.6g}{unit}",
            "highest cell voltage": f"{volts[np.argmax(np.abs(np.nan_to_num(volts)))]:.6g} V",
            "worst disturb": f"{change[worst]:+.4g}{unit} in cell {worst}"
            if change.any()
            else "none",
            "energy": f"{result.energy:.5g} J",
            "time steps": f"{result.steps:,}, with {result.solves:,} solves",
        }
    )
