"""Our own options, and the PETSc choices that need translating for this circuit and job."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass

from mpi4py import MPI

from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.equations.wiring import has_ideal_wires
from petsc_mca.errors import CrossbarWarning, InputError
from petsc_mca.pc.multilevel import LARGE, is_small
from petsc_mca.pc.plugin import METHODS
from petsc_mca.progress import note
from petsc_mca.runtime.calls import help_is_wanted
from petsc_mca.runtime.options import ScopedOptions
from petsc_mca.runtime.petsc import PETSc

_WITHOUT_ENTRIES = ("mca", "python", "none", "jacobi", "ksp", "composite")
_PARALLEL_FACTORS = ("mumps", "superlu_dist", "mkl_cpardiso", "pastix")
BEST_ACCURACY = 1e-12
NORM_OPTIONS = ("ksp_pc_side", "ksp_norm_type")
# Krylov methods and factorisations that need a symmetric matrix.
FOR_SYMMETRY = {"cg", "cr", "minres", "symmlq", "fcg", "groppcg", "nash", "stcg", "gltr", "qcg"}
FOR_SYMMETRY |= {"pipecg", "pipecg2", "pipecgrr", "pipecr", "pipefcg", "pipelcg", "pipeprcg"}
FOR_SYMMETRY |= {"cholesky", "icc"}
_METHOD_OPTIONS = ("ksp_type", "ksp_gmres_", *NORM_OPTIONS)
_SOLVER_OPTIONS = ("snes_", "ksp_", "pc_", "mca_operator", "mca_source_stepping")
_AGAINST_FALLBACK = (
    *("pc_mca_type", "snes_type", "snes_max_linear_solve_fail", "snes_error_if_not_converged"),
    *("ksp_error_if_not_converged", "ksp_converged_maxits", "ksp_convergence_test", *NORM_OPTIONS),
)
# Flexible GMRES spares a solve's last cycle, but keeps twice the vectors: up to these cells a rank.
_FLEXIBLE_CELLS = 2**22
_TRUE_METHODS = ("multilevel", "direct")  # they take each device and wire as it is
_OUR_TYPES = {"mat_type": ("aij", "seqaij", "mpiaij"), "vec_type": ("standard", "seq", "mpi")}
_FLAGS = dict.fromkeys(("", "1", "true", "yes", "on"), True)  # as PETSc spells them
_FLAGS |= dict.fromkeys(("0", "false", "no", "off"), False)

_HELP = """\
Crossbar solver (petsc_mca) options:
  -{0}mca_operator <aij>: (choose one of) aij matfree
  -{0}mca_accuracy <1e-6>: Error allowed in an output current, relative to the largest
  -{0}mca_source_stepping <false>: Raise the sources in stages, without first trying them whole"""


@dataclass(frozen=True)
class Settings:
    assembled: bool
    accuracy: float
    source_stepping: bool
    krylov_type: str
    by_differences: bool
    """The Krylov method multiplies by differences of the residual."""
    default_method: str
    method_is_free: bool
    """No option speaks of the Krylov method, so a stiff circuit may have CG."""
    is_default: bool
    """No option speaks of how to solve at all, so a faster way than SNES may run."""
    may_fall_back: bool
    """No option names our method, or gives a linear solve that is cut short another meaning."""
    may_stall: bool
    """The preconditioner is one of the paper's, which stand for an even array."""
    for_symmetry: str | None
    """The preconditioner that the options name, even if it is wrapped for several ranks."""


def leaves_solver_alone(options: ScopedOptions) -> bool:
    return not options.starting_with(_SOLVER_OPTIONS)


def chosen_accuracy(options: ScopedOptions) -> float:
    text = options.get("mca_accuracy", "1e-6")
    try:
        accuracy = float(text)
    except ValueError:
        accuracy = math.nan
    if not BEST_ACCURACY <= accuracy < 1:
        raise InputError(f"-{options.prefix}mca_accuracy is {text!r}; it must be 1e-12 to below 1")
    return accuracy


def choose_settings(options: ScopedOptions, comm: MPI.Comm, crossbar: Crossbar) -> Settings:
    """Read the `mca_` options, and adapt the choice of preconditioner in `options`."""
    if help_is_wanted():
        PETSc.Sys.Print(_HELP.format(options.prefix), comm=comm)
    ideal_wires = has_ideal_wires(crossbar)
    _check_unsupported(options)
    operator = _one_of(options, "mca_operator", ("aij", "matfree"))
    method = _one_of(options, "pc_mca_type", tuple(METHODS))
    if _is_set(options, "snes_mf"):  # the same method, but our Jacobian's callback stays in place
        options.force("snes_mf", "false")
        options.force("snes_mf_operator", "true")
        options.suggest("pc_type", "none")
    pc = options.get("pc_type", "mca")
    if pc == "shell":
        options.force("pc_type", pc := "mca")

    if operator == "matfree" and pc not in _WITHOUT_ENTRIES:
        raise InputError(
            f"-pc_type {pc} needs the matrix's entries, and -mca_operator matfree stores none; "
            "use -mca_operator aij, or -pc_type mca, jacobi or none"
        )
    if operator == "matfree" and options.get("pc_jacobi_type", "") in ("rowmax", "rowl1"):
        raise InputError("this -pc_jacobi_type needs the matrix's entries; use -mca_operator aij")
    is_exact = pc in ("lu", "cholesky") or (
        pc == "mca" and (method == "direct" or is_small(*crossbar.shape))
    )
    if is_exact and options.get("ksp_type", "") == "pipelcg":
        raise InputError(
            "-ksp_type pipelcg restarts for ever once the preconditioner is exact, as it is here; "
            "use -ksp_type pipecg"
        )
    if ideal_wires and (pc not in ("mca", "python", "none") or method not in _TRUE_METHODS):
        _notify(comm, "wires of 0 ohm have no matrix; using -pc_type mca -pc_mca_type multilevel")
        options.force("pc_type", "mca")
        options.force("pc_mca_type", "multilevel")
    elif comm.size > 1:
        _make_parallel(options, comm, pc)
    if _is_set(options, "ksp_diagonal_scale"):
        _adapt_scaling(options, comm, pc in ("mca", "python") or ideal_wires or operator != "aij")

    method_is_free = method in _TRUE_METHODS and not options.starting_with(_METHOD_OPTIONS)
    cells = math.prod(crossbar.shape)
    is_flexible = method_is_free and pc == "mca" and LARGE <= cells <= _FLEXIBLE_CELLS * comm.size
    return Settings(
        assembled=operator == "aij" and not ideal_wires,
        accuracy=chosen_accuracy(options),
        source_stepping=_FLAGS[_one_of(options, "mca_source_stepping", tuple(_FLAGS), "false")],
        krylov_type=options.get("ksp_type", "gmres"),
        method_is_free=method_is_free,
        default_method="fgmres" if is_flexible else "gmres",
        is_default=leaves_solver_alone(options),
        may_fall_back=not options.starting_with(_AGAINST_FALLBACK),
        may_stall=pc in ("mca", "python") and method not in _TRUE_METHODS and not ideal_wires,
        by_differences=_is_set(options, "snes_mf_operator"),
        for_symmetry=options.get("sub_pc_type", options.get("redundant_pc_type", pc)),
    )


def _check_unsupported(options: ScopedOptions) -> None:
    if _is_set(options, "pc_factor_in_place"):
        raise InputError(
            f"-{options.prefix}pc_factor_in_place is not supported: it would overwrite the matrix "
            "that the Krylov method multiplies by"
        )
    for name, ours in _OUR_TYPES.items():  # a program may mean them for objects of its own
        if (value := options.get(name, ours[0])) not in ours:
            message = (
                f"-{options.prefix}{name} {value} is not supported: the kernels write straight "
                f"into PETSc's storage, so this solver keeps the type {ours[0]}"
            )
            warnings.warn(message, CrossbarWarning, stacklevel=2)


def _adapt_scaling(options: ScopedOptions, comm: MPI.Comm, needs_circuit: bool) -> None:
    options.force("ksp_diagonal_scale_fix", "true")  # later solves use the matrix again
    if needs_circuit:
        _notify(comm, "-ksp_diagonal_scale is left out: our kernels work on the unscaled circuit")
        options.force("ksp_diagonal_scale", "false")


def _is_set(options: ScopedOptions, flag: str) -> bool:
    return options.get(flag, "false").lower() not in ("0", "false", "no", "off")


def _make_parallel(options: ScopedOptions, comm: MPI.Comm, pc: str) -> None:
    """Wrap PETSc's sequential factorisations, which would refuse a distributed matrix."""
    if options.has("pc_factor_mat_solver_type"):
        return
    if pc in ("ilu", "icc"):
        outer, inner = "bjacobi", "sub_"
        how = f"block Jacobi with {pc.upper()} on each of {comm.size} ranks"
    elif pc in ("lu", "cholesky") and not any(map(PETSc.Sys.hasExternalPackage, _PARALLEL_FACTORS)):
        outer, inner = "redundant", "redundant_"
        how = "a copy of the whole matrix on each rank"
    else:
        return
    _notify(comm, f"-pc_type {pc} is sequential in this PETSc; using {how} (-pc_type {outer})")
    options.force("pc_type", outer)
    options.suggest(f"{inner}pc_type", pc)
    for name in options.starting_with("pc_factor_"):
        options.suggest(inner + name, options.get(name, ""))


def _one_of(
    options: ScopedOptions, name: str, choices: tuple[str, ...], default: str | None = None
) -> str:
    value = options.get(name, default or choices[0])
    if value not in choices:
        allowed = ", ".join(filter(None, choices))
        raise InputError(f"-{options.prefix}{name} is {value!r}; it must be one of {allowed}")
    return value


def _notify(comm: MPI.Comm, message: str) -> None:
    if comm.rank == 0:
        note(message)
