"""The class that PETSc loads as a preconditioner."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from typing import Protocol

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.errors import InputError
from petsc_mca.grid.network import Network
from petsc_mca.grid.slab import Slab
from petsc_mca.pc.exact import Exact
from petsc_mca.pc.kronecker import Kronecker
from petsc_mca.pc.multilevel import Multilevel
from petsc_mca.pc.ordering import PaperOrdering
from petsc_mca.pc.reader import crossbar_shape, read_network
from petsc_mca.pc.runtime import PETSc, call

NETWORK = "petsc_mca.network"
"""The attribute under which our own matrices carry their `Network`, so that none is read."""


class Method(Protocol):
    def update(self, network: Network) -> None: ...
    def apply(self, rhs: Array, x: Array) -> None: ...
    def apply_transpose(self, rhs: Array, x: Array) -> None: ...
    def describe(self) -> list[str]: ...


METHODS: dict[str, Callable[[], Method]] = {
    "multilevel": Multilevel,
    "exact": Exact,
    "kronecker": Kronecker,
}

_READ, _SET_UP, _APPLY = (PETSc.Log.Event(f"MCA{name}") for name in ("Read", "SetUp", "Apply"))


class CrossbarPC:
    """A preconditioner for a crossbar's Jacobian, for any PETSc program.

    Select it with ``-pc_type python -pc_python_type petsc_mca.CrossbarPC``, or with
    ``-pc_type mca`` after `register`. The matrix has the word-line nodes and then the bit-line
    nodes, each row by row, and may be split over the ranks in any way.

    ``-pc_mca_type multilevel|exact|kronecker``
        The method.
    ``-pc_mca_rows M -pc_mca_columns N``
        The crossbar's shape; square if not given.

    PETSc calls the methods of this class, all of them collectively.
    """

    _method: Method | None
    _slab: Slab | None
    _ordering: PaperOrdering | None

    def __init__(self) -> None:
        self._choice: tuple[str, int | None, int | None] = ("multilevel", None, None)
        self.reset(None)

    def setFromOptions(self, pc: PETSc.PC) -> None:
        prefix = pc.getOptionsPrefix() or ""
        options, (name, rows, columns) = PETSc.Options(prefix), self._choice
        if help_is_wanted():
            PETSc.Sys.Print(_HELP.format(prefix=prefix, name=name), comm=pc.getComm())
        name = options.getString("pc_mca_type", name)
        if name not in METHODS:
            raise InputError(
                f"-{prefix}pc_mca_type is {name!r}; it must be one of {', '.join(METHODS)}"
            )
        choice = (
            name,
            _line_count(options, "pc_mca_rows", rows),
            _line_count(options, "pc_mca_columns", columns),
        )
        if choice != self._choice:
            self._choice = choice
            self.reset(pc)

    def setUp(self, pc: PETSc.PC) -> None:
        method, self._method = self._method or METHODS[self._choice[0]](), None
        matrix = pc.getOperators()[1]
        network = matrix.getAttr(NETWORK)
        if network is None:
            with _READ:
                network = self._read(matrix, pc)
        else:
            self._slab, self._ordering = network.slab, None
        with _SET_UP:
            method.update(network)
        self._method = method

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._apply(self._ready(pc).apply, x, y)

    def applyTranspose(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._apply(self._ready(pc).apply_transpose, x, y)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        if viewer.getType() != PETSc.Viewer.Type.ASCII:
            return
        lines = [f"crossbar preconditioner, method {self._choice[0]}"]
        if self._method and self._slab:
            lines += [f"{self._slab.m} word lines x {self._slab.n} bit lines"]
            lines += self._method.describe()
        for line in lines:
            viewer.printfASCII(f"  {line}\n")

    def reset(self, pc: PETSc.PC | None) -> None:
        self._method = self._slab = self._ordering = None
        self._fields = np.empty(0)

    destroy = reset

    def _ready(self, pc: PETSc.PC) -> Method:
        # A repeated setFromOptions makes a new object, or changes the method, behind PETSc's back.
        if self._method is None:
            self.setUp(pc)
        assert self._method is not None
        return self._method

    def _read(self, matrix: PETSc.Mat, pc: PETSc.PC) -> Network:
        shape = crossbar_shape(matrix, *self._choice[1:])
        if self._ordering is None or self._slab is None or (self._slab.m, self._slab.n) != shape:
            self._slab = Slab.even(pc.getComm().tompi4py(), *shape)
        self._ordering = PaperOrdering(self._slab, matrix.getOwnershipRanges())
        if not self._slab.alone:
            self._fields = np.empty((2, 2, *self._slab.shape))
        return read_network(matrix, self._slab, self._ordering)

    def _apply(self, solve: Callable[[Array, Array], None], x: PETSc.Vec, y: PETSc.Vec) -> None:
        assert self._slab is not None
        shape = (2, *self._slab.shape)
        with _APPLY:
            if self._ordering is None or self._slab.alone:
                solve(x.array_r.reshape(shape), y.array_w.reshape(shape))
            else:
                rhs, solution = self._fields
                solve(self._ordering.to_slab(x.array_r, rhs), solution)
                self._ordering.from_slab(solution, y.array_w)


_HELP = """\
  Crossbar preconditioner (petsc_mca) options:
  -{prefix}pc_mca_type <now {name}>: (choose one of) multilevel exact kronecker
  -{prefix}pc_mca_rows <square>: Number of word lines of a matrix that petsc_mca did not assemble
  -{prefix}pc_mca_columns <square>: Number of its bit lines"""


def help_is_wanted() -> bool:
    wanted = ctypes.c_int(0)
    call("PetscOptionsHasHelp", None, ctypes.byref(wanted))
    return bool(wanted.value)


def _line_count(options: PETSc.Options, name: str, default: int | None) -> int | None:
    if not options.hasName(name):
        return default
    text = options.getString(name, "")
    if not text.isdecimal() or int(text) < 1:
        raise InputError(f"-{options.prefix or ''}{name} is {text!r}; it must be 1 or more")
    return int(text)


@ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p)
def _create(handle: int) -> int:
    try:
        call("PCSetType", ctypes.c_void_p(handle), b"python")
        call("PCPythonSetType", ctypes.c_void_p(handle), b"petsc_mca.CrossbarPC")
    except PETSc.Error as error:
        return error.ierr
    return 0


def register() -> None:
    """Make ``-pc_type mca`` and ``pc.setType("mca")`` select `CrossbarPC`. Starts PETSc."""
    call("PCRegister", b"mca", _create)
