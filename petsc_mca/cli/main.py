"""The entry point: sorts our flags from PETSc's options, runs a command, sets the exit status."""

from __future__ import annotations

import argparse
import os
import re
import signal
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from itertools import pairwise
from typing import Any, NoReturn

from petsc_mca import __version__
from petsc_mca.cli.job import is_launched, note, warn_of_plain_srun
from petsc_mca.errors import ConvergenceError, CrossbarWarning, InputError
from petsc_mca.runtime.environment import launcher_fault
from petsc_mca.runtime.words import OPTION, READ_AT_EXIT

# Each is a module of this package, with add_arguments(parser) and run(args).
COMMANDS = {
    "solve": "find a crossbar's currents and voltages",
    "bias": "select one cell under a bias scheme: sneak current, disturb, read margin",
    "pulse": "write one cell under a bias scheme: its new state, the disturb, the energy",
    "montecarlo": "sample device variation and stuck cells: statistics of the outputs",
    "netlist": "export a crossbar as a netlist for ngspice",
    "paper": "rerun the experiments of the paper that this package implements",
    "plot": "draw a saved run, or measured I-V sweeps",
    "doctor": "describe this installation of PETSc and MPI, and explain its faults",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run `petsc-mca`. The status is 0, 2 for bad input, or 3 for no convergence."""
    ours, petsc = _split(sys.argv[1:] if argv is None else argv)
    sys.argv[1:] = petsc  # for PETSc to find when it starts
    if is_launched():
        os.environ.setdefault("OMP_NUM_THREADS", "1")  # before NumPy starts its threads
    warn_of_plain_srun()
    warnings.showwarning = _show_warning
    try:
        args = _parse(ours)
        _check_options_files(petsc)
        if is_launched() and ours[0] != "doctor":  # which must get by without MPI
            if fault := launcher_fault(import_module("mpi4py.MPI")):
                raise InputError(fault)
            import_module("petsc_mca.grid.collective").abort_on_uncaught_exception()
        status = args.run(args) or 0
        _report_unused(petsc)
    except InputError as error:
        note(f"petsc-mca: error: {error}")
        return 2
    except ConvergenceError as error:
        note(f"petsc-mca: error: {error}")
        return 3
    except BrokenPipeError:  # as after `| head`; or else Python would complain again as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    return status


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        message = re.sub(r"(?<=argument )(--\S+?)-variable/\S+:", r"\1-...:", message)  # all twins
        raise InputError(f"{message} (see {self.prog} --help)")


def _parse(words: list[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="petsc-mca",
        description="Steady states of memristor crossbar arrays.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"petsc-mca {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog="Options with a single dash, such as -ksp_monitor, go to PETSc.",
            allow_abbrev=False,  # an abbreviation would break when a flag is added
        )
        if words[:1] == [name]:
            module = import_module(f"petsc_mca.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser.parse_args(words)


def _split(words: Sequence[str]) -> tuple[list[str], list[str]]:
    """Return our arguments, and PETSc's options with their values."""
    ours: list[str] = []
    petsc: list[str] = []
    for before, word in zip(["", *words], words, strict=False):
        is_value = not word.startswith("--") and (bool(ours) or word not in COMMANDS)
        if OPTION.fullmatch(word) or (OPTION.fullmatch(before) and is_value):
            petsc.append(word)
        elif re.fullmatch(r"--[\w-]+", before) and re.match(r"-([\d.]|inf$|nan$)", word):
            ours[-1] += f"={word}"  # argparse would take -2e-1 for a flag
        else:
            ours.append(word)
    return ours, petsc


def _check_options_files(petsc: list[str]) -> None:
    """PETSc would fail to start, with a traceback."""
    for option, path in pairwise([*petsc, ""]):
        is_file = option in ("-options_file", "-options_file_yaml")
        if is_file and (os.path.isdir(path) or not os.access(path, os.R_OK)):
            raise InputError(f"{option} {path}: the file cannot be read")


def _report_unused(petsc: list[str]) -> None:
    if "petsc_mca.runtime.options" in sys.modules:
        unused = sys.modules["petsc_mca.runtime.options"].unread_options()
    else:
        unused = list(filter(OPTION.fullmatch, petsc))
    if unused := [option for option in unused if not READ_AT_EXIT.match(option)]:
        note(f"petsc-mca: warning: unused options, perhaps mistyped: {' '.join(unused)}")


def _show_warning(message: Warning | str, category: type[Warning], *place: Any, **_: Any) -> None:
    kind = "warning" if issubclass(category, CrossbarWarning) else category.__name__
    note(f"petsc-mca: {kind}: {message}")
