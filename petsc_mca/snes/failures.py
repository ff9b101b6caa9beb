"""PETSc's reasons and errors, in words."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager

from petsc_mca.errors import ConvergenceError, InputError
from petsc_mca.runtime.petsc import PETSc
from petsc_mca.snes.krylov import preconditioner_name

_Reason = PETSc.SNES.ConvergedReason
NOT_FINITE = getattr(_Reason, "DIVERGED_FUNCTION_NANORINF", None) or _Reason.DIVERGED_FNORM_NAN

# By name, since the numbers and some of the names have moved between versions.
_WORDS = {
    "MAX_IT": "reached its limit of steps",
    "ITS": "reached its limit of steps",
    "FUNCTION_COUNT": "reached its limit of function evaluations",
    "NAN": "met a value that is not finite",
    "NANORINF": "met a value that is not finite",
    "DOMAIN": "met a value that is not finite",
    "LINE_SEARCH": "found no step that improves the solution",
    "LOCAL_MIN": "stalled in a local minimum",
    "DTOL": "saw the residual grow",
    "BREAKDOWN": "broke down",
    "INDEFINITE_PC": "found the preconditioner not symmetric positive definite",
    "INDEFINITE_MAT": "found the matrix not positive definite",
    "FAILED": "could not set up the preconditioner",
}

# PETSc's codes for an unsupported or unknown choice, a bad argument, a file that won't open, and
# a method that lacks what it needs; then for failed factorisations, LAPACK calls and solves.
_BAD_CHOICE = (56, 58, 62, 63, 65, 73, 75, 77, 83, 86, 92, 95)
_NOT_CONVERGED = (71, 76, 81, 82, 91)


def describe_failure(snes: PETSc.SNES) -> str:
    """Say why `snes` stopped, with PETSc's name for the reason."""
    ksp = snes.getKSP()
    if snes.getConvergedReason() == _Reason.DIVERGED_LINEAR_SOLVE:
        who = f"the linear solver ({ksp.getType()} with {preconditioner_name(ksp)})"
        return _sentence(who, ksp, PETSc.KSP.ConvergedReason, "KSP")
    return _sentence("Newton's method", snes, _Reason, "SNES")


def _sentence(who: str, solver: PETSc.KSP | PETSc.SNES, reasons: type, kind: str) -> str:
    reason = solver.getConvergedReason()
    name = next((key for key, value in vars(reasons).items() if value == reason), str(reason))
    words = next((text for end, text in _WORDS.items() if name.endswith(f"_{end}")), "stopped")
    if reason > 0:
        words = "stopped short of the accuracy"
    return f"{who} {words} at iteration {solver.getIterationNumber()} ({kind} {name})"


@contextmanager
def translated_errors() -> Iterator[None]:
    """Turn PETSc's refusal of an option, which all ranks meet together, into our errors."""
    try:
        yield
    except PETSc.Error as error:
        while isinstance(error.__cause__, PETSc.Error):
            error = error.__cause__
        if (cause := error.__cause__) is not None:  # newer petsc4py wraps what a callback raised
            raise cause from cause.__cause__
        lines = [re.sub(r"^\[\d+\] ", "", line) for line in str(error).splitlines()[1:]]
        detail = ": ".join(line for line in lines if line and not re.search(r"\(\) at ", line))
        if error.ierr in _BAD_CHOICE:
            raise InputError(f"PETSc cannot use these options: {detail}") from None
        if error.ierr in _NOT_CONVERGED:
            raise ConvergenceError(f"the solve did not converge: {detail}") from None
        raise
