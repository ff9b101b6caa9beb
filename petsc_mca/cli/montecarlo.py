"""`petsc-mca montecarlo`."""

from __future__ import annotations

import argparse
import os
import time
from typing import TYPE_CHECKING, Any

import numpy as np
from mpi4py import MPI

from petsc_mca.checks import FRACTION, Array, Bounds, number
from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.cli.circuit import (
    add_circuit_flags,
    add_source_flags,
    build_crossbar,
    build_sources,
    input_files,
)
from petsc_mca.cli.devices import in_state
from petsc_mca.cli.gates import add_gate_flags, build_gate_driven, check_gate_flags
from petsc_mca.cli.job import show, show_table
from petsc_mca.cli.reading import flag_of
from petsc_mca.cli.summary import describe_accuracy, describe_array, time_since
from petsc_mca.cli.table import Sweeps
from petsc_mca.devices.wrappers import memory_device
from petsc_mca.errors import InputError
from petsc_mca.grid.collective import together
from petsc_mca.plot.figure import check_picture, save_figure
from petsc_mca.plot.histogram import plot_histogram
from petsc_mca.solver.gate_driven import GateDriven
from petsc_mca.store.write import atomic_file, check_destination, write_array
from petsc_mca.studies.variation import Variation

if TYPE_CHECKING:
    from petsc_mca.studies.samples import Samples

_BINS = Bounds(1, 10_000, "between 1 and 10,000")
_SPREADS = (
    *("normal", "lognormal", "stuck_on", "stuck_off", "wire_spread", "wire_breaks"),
    *("drift", "drift_spread"),
)
_MOST_ROWS_SHOWN = 16
_LONGEST_BAR = 40


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_circuit_flags(parser)
    add_source_flags(parser)
    add_gate_flags(parser)
    group = parser.add_argument_group(
        "variation",
        "Drawn from --seed, for each cell and segment on its own; the kinds may be combined. "
        "z is standard normal. --stuck-on-value and --stuck-off-value say what stuck cells are, "
        "and those do not vary.",
    )
    for flag, metavar, summary in (
        ("--normal", "SIGMA", "each current is multiplied by max(1 + SIGMA z, 0)"),
        ("--lognormal", "SIGMA", "likewise by exp(SIGMA z), which keeps the median"),
        ("--stuck-on", "P", "the probability that a cell is stuck on"),
        ("--stuck-off", "P", "the probability that a cell is stuck off"),
        ("--wire-spread", "SIGMA", "as --lognormal, for each wire segment's resistance"),
        ("--wire-breaks", "P", "the probability that a segment is broken"),
        ("--drift", "NU", "each current is multiplied by (age / 1 s) ** -NU"),
        ("--drift-spread", "SIGMA", "the standard deviation of each cell's NU, which is normal"),
    ):
        group.add_argument(flag, type=float, default=0.0, metavar=metavar, help=summary)
    group.add_argument(
        "--age",
        type=float,
        metavar="T",
        help="seconds since programming; a sample is the same chip at any age",
    )

    group = parser.add_argument_group("the run")
    group.add_argument("--samples", type=int, default=100, metavar="N", help="(default 100)")
    group.add_argument(
        "--checkpoint", metavar="FILE", help="keeps the samples; the same command goes on from it"
    )
    group.add_argument("--group-size", type=int, metavar="N", help="the ranks for each sample")
    group.add_argument("--quiet", action="store_true", help="show no progress")

    group = parser.add_argument_group("results, in amperes")
    group.add_argument(
        "--output",
        metavar="FILE",
        help="every sample: .npy, or .csv with a row for each and a batch's vectors side by side",
    )
    group.add_argument(
        "--statistics",
        metavar="FILE",
        help=".csv with a header and a row for each output: mean, deviation (with Bessel's "
        "correction) and quantiles",
    )
    group.add_argument(
        "--quantiles",
        default="0.05,0.5,0.95",
        metavar="Q,...",
        help="interpolated linearly (default 0.05,0.5,0.95)",
    )
    group.add_argument(
        "--histogram-of",
        metavar="[VECTOR,]LINE",
        help="the output to show, counted from 0 (default: the one that varies most)",
    )
    group.add_argument(
        "--bins", type=int, default=15, metavar="N", help="of its histogram (default 15)"
    )
    group.add_argument("--plot", metavar="FILE", help="the histogram: .png, .pdf or .svg")


def run(args: argparse.Namespace) -> None:
    sweeps = Sweeps(args)
    from petsc_mca.studies.montecarlo import monte_carlo

    comm = MPI.COMM_WORLD
    with together(comm):
        if comm.rank == 0:
            _check_destinations(args)
        levels = _levels(args.quantiles)
        number("--bins", args.bins, _BINS)
        crossbar, variation = _build_study(args, sweeps)
        check_gate_flags(args)
        sources: Any
        if args.gates is None:
            sources = build_sources(args, crossbar)
        else:
            crossbar, sources = build_gate_driven(args, crossbar, GateDriven)
        chosen = _chosen_output(args.histogram_of, (*sources[0].shape[:-1], crossbar.shape[1]))

    started = time.perf_counter()
    samples = monte_carlo(
        crossbar,
        variation,
        args.samples,
        **sources._asdict(),
        seed=args.seed,
        checkpoint=args.checkpoint,
        group_size=args.group_size,
        progress=not args.quiet,
    )
    taken = time_since(started, comm)
    show_table(
        describe_array(crossbar, comm)
        | sweeps.describe()
        | describe_accuracy(samples)
        | {
            "samples": f"{args.samples:,} ({samples.resumed:,} resumed), seed {args.seed}",
            "time": taken,
        }
    )
    with together(comm):
        if comm.rank == 0:
            _report(args, samples, levels, chosen)


def _check_destinations(args: argparse.Namespace) -> None:
    read = input_files(args, "output", "statistics", "plot", "checkpoint")
    flags: dict[str, str] = {}
    for flag, suffixes in ("output", (".csv", ".npy")), ("statistics", (".csv",)):
        if (path := getattr(args, flag)) is not None:
            check_destination(path, suffixes, sources=read)
    for flag in "checkpoint", "output", "statistics", "plot":
        path = getattr(args, flag)
        if path is not None and (other := flags.setdefault(os.path.realpath(path), flag)) != flag:
            raise InputError(f"--{other} and --{flag} both name {path}")
    if args.plot is not None:
        check_picture(args.plot)


def _build_study(args: argparse.Namespace, sweeps: Sweeps) -> tuple[Crossbar, Variation]:
    """A stuck value serves the random cells, and the fixed ones too if there is a mask of them."""
    spreads = {key: getattr(args, key) for key in _SPREADS}
    if not any(spreads.values()):
        raise InputError(f"nothing varies: give one of {', '.join(map(flag_of, _SPREADS))}")
    if bool(args.drift or args.drift_spread) != (args.age is not None):
        raise InputError("--age goes together with --drift or --drift-spread")
    if args.age is not None:
        spreads["age"] = args.age
    if args.stuck_on and args.stuck_on_value is None:
        raise InputError("--stuck-on needs --stuck-on-value, in the quantity of the array's file")
    fixed, values = argparse.Namespace(**vars(args)), {}
    for kind in "on", "off":
        if getattr(args, f"stuck_{kind}") and (text := getattr(args, f"stuck_{kind}_value")):
            values[kind] = text
            if getattr(args, f"stuck_{kind}_cells") is None:
                setattr(fixed, f"stuck_{kind}_value", None)
    crossbar = build_crossbar(fixed, sweeps)
    models = {kind: _stuck_model(args, crossbar, kind, text) for kind, text in values.items()}
    return crossbar, Variation(**spreads, **models)


def _stuck_model(args: argparse.Namespace, crossbar: Crossbar, kind: str, text: str) -> Any:
    flag = f"--stuck-{kind}-value"
    try:
        value = float(text)
    except ValueError:
        raise InputError(f"{flag} {text}: with --stuck-{kind} it must be one number") from None
    return in_state(args, flag, memory_device(crossbar.device), value)


def _levels(text: str) -> Array:
    try:
        levels = np.array([float(part) for part in text.split(",")])
    except ValueError:
        raise InputError(f"--quantiles {text}: write it like 0.05,0.5,0.95") from None
    return FRACTION.admit("--quantiles", levels)


def _chosen_output(text: str | None, shape: tuple[int, ...]) -> Any:
    if text is None:
        return None
    index = tuple(int(part) if part.isdecimal() else -1 for part in text.split(","))
    if len(index) != len(shape) or not all(0 <= i < n for i, n in zip(index, shape, strict=True)):
        first, last = ",".join("0" * len(shape)), ",".join(str(size - 1) for size in shape)
        raise InputError(f"--histogram-of {text}: the outputs go from {first} to {last}")
    return index


def _report(args: argparse.Namespace, samples: Samples, levels: Array, chosen: Any) -> None:
    mean, deviation = samples.mean, samples.deviation
    labels = ["input_vector", "bit_line"][-mean.ndim :]
    header = [*labels, "mean", "deviation", *(f"q{level:g}" for level in levels)]
    columns = np.stack([mean, deviation, *samples.quantiles(levels)], axis=-1)
    rows: list[list[Any]] = [[*index, *columns[index].tolist()] for index in np.ndindex(mean.shape)]
    _show_statistics(header, rows)

    chosen = chosen or np.unravel_index(np.argmax(np.nan_to_num(deviation)), mean.shape)
    name = ", ".join(
        f"{word.replace('_', ' ')} {i}" for word, i in zip(labels, chosen, strict=True)
    )
    counts, edges = samples.histogram(chosen, args.bins)
    show(f"\nhistogram of {name}")
    for count, low, high in zip(counts, edges, edges[1:], strict=False):
        bar = "#" * round(_LONGEST_BAR * count / counts.max())
        show(f"{low:13.6e} to {high:13.6e} A {count:7d} {bar}".rstrip())

    if args.output is not None:
        currents, is_csv = samples.output_currents, args.output.lower().endswith(".csv")
        write_array(args.output, currents.reshape(len(currents), -1) if is_csv else currents)
    if args.statistics is not None:
        table: list[list[Any]] = [header, *rows]
        with atomic_file(args.statistics) as file:
            file.writelines(f"{','.join(map(str, row))}\n".encode() for row in table)
    if args.plot is not None:
        title = f"{name.capitalize()}: {args.samples:,} samples"
        save_figure(plot_histogram(counts, edges, mean[chosen], title), args.plot)


def _show_statistics(header: list[str], rows: list[list[Any]]) -> None:
    lines = ["".join(f"{value:14.6g}" for value in row) for row in rows[:_MOST_ROWS_SHOWN]]
    if len(rows) > _MOST_ROWS_SHOWN:
        lines.append(f"and {len(rows) - _MOST_ROWS_SHOWN:,} more, which --statistics writes")
    show("\n".join(["", "".join(f"{name:>14}" for name in header), *lines]))
