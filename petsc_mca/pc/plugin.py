"""The class that PETSc loads as a preconditioner."""

from __future__ import annotations

import atexit
import gc
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import NamedTuple, Protocol

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.errors import InputError
from petsc_mca.grid.network import Network
from petsc_mca.grid.slab import Slab
from petsc_mca.pc.direct import Direct
from petsc_mca.pc.exact import Exact
from petsc_mca.pc.kronecker import Kronecker
from petsc_mca.pc.multilevel import Multilevel
from petsc_mca.pc.ordering import PaperOrdering
from petsc_mca.pc.reader import crossbar_shape, read_network
from petsc_mca.runtime.calls import help_is_wanted, register_python_pc, set_pc_type
from petsc_mca.runtime.interrupts import spoil_if_interrupted
from petsc_mca.runtime.petsc import PETSc
from petsc_mca.runtime.tuning import use_huge_pages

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
    "direct": Direct,
}

_READ, _SET_UP, _APPLY = (PETSc.Log.Event(f"MCA{name}") for name in ("Read", "SetUp", "Apply"))


@contextmanager
def _raising_through_petsc() -> Iterator[None]:
    """From Python 3.12, a garbage collection inside petsc4py's error handler loses the exception
    and crashes. Collecting now leaves none due while ours travels through PETSc.
    """
    try:
        yield
    except BaseException:
        gc.collect(0)
        raise


class CrossbarPC:
    """A preconditioner for a crossbar's Jacobian, for any PETSc program.

    Select it with ``-pc_type python -pc_python_type petsc_mca.CrossbarPC``, or with
    ``-pc_type mca`` after `register`. The matrix has the word-line nodes and then the bit-line
    nodes, each row by row, and may be split over the ranks in any way.

    ``-pc_mca_type multilevel|direct|exact|kronecker``
        The method.
    ``-pc_mca_rows M -pc_mca_columns N``
        The crossbar's shape; square if not given.

    PETSc calls the methods of this class, all of them collectively.

    Examples
    --------
    >>> import petsc_mca as mca
    >>> from petsc4py import PETSc
    >>> mca.export_system(mca.solve(*mca.gallery.make("typical", 8)), "J.petsc")
    >>> matrix = PETSc.Mat().load(PETSc.Viewer().createBinary("J.petsc"))
    >>> pc = PETSc.PC().createPython(mca.CrossbarPC())
    >>> pc.setOperators(matrix)
    >>> pc.setUp()
    >>> _ = pc.destroy()
    """

    def __init__(self) -> None:
        _unattached.add(self)

    def create(self, pc: PETSc.PC) -> None:
        _unattached.discard(self)
        _in_use[pc.handle] = None
        self._state: _State = pc.getAttr(_STATE) or _State()
        pc.setAttr(_STATE, self._state)
        # A KSP makes its work vectors before it first calls us, and GMRES more as it goes.
        use_huge_pages(self._state.lifetime)

    def destroy(self, pc: PETSc.PC) -> None:
        _in_use.pop(pc.handle, None)
        if not _unattached:
            self._state.start_over(_Choice())
            self._state.lifetime.close()

    def reset(self, pc: PETSc.PC) -> None:
        self._state.start_over(self._state.choice)

    @_raising_through_petsc()
    def setFromOptions(self, pc: PETSc.PC) -> None:
        prefix = pc.getOptionsPrefix() or ""
        options, now = PETSc.Options(prefix), self._state.choice
        if help_is_wanted():
            PETSc.Sys.Print(_HELP.format(prefix=prefix, name=now.method), comm=pc.getComm())
        name = options.getString("pc_mca_type", now.method)
        if name not in METHODS:
            raise InputError(
                f"-{prefix}pc_mca_type is {name!r}; it must be one of {', '.join(METHODS)}"
            )
        choice = _Choice(
            name,
            _line_count(options, "pc_mca_rows", now.rows),
            _line_count(options, "pc_mca_columns", now.columns),
        )
        if choice != now:
            self._state.start_over(choice)

    def setUp(self, pc: PETSc.PC) -> None:
        self._state.set_up(pc)

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._state.apply(pc, x, y, transpose=False)

    def applyTranspose(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._state.apply(pc, x, y, transpose=True)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        if viewer.getType() == PETSc.Viewer.Type.ASCII:
            for line in self._state.describe():
                viewer.printfASCII(f"  {line}\n")


# Each setFromOptions that sees -pc_python_type makes a new object, destroys the old one and then
# attaches the new, all without a new set-up. So the state lives on the PC, and outlasts an object
# whose successor is waiting here.
_unattached: weakref.WeakSet[CrossbarPC] = weakref.WeakSet()
_STATE = "petsc_mca.state"

_in_use: dict[int, None] = {}  # the PCs' handles, oldest first, and so in order on all ranks


@atexit.register
def _detach() -> None:
    """PETSc 3.18 destroys forgotten solvers after Python has ended, when a Python PC crashes."""
    if not PETSc.Sys.isFinalized():
        for handle in list(_in_use):
            set_pc_type(handle, "none")


class _Choice(NamedTuple):
    method: str = "multilevel"
    rows: int | None = None
    columns: int | None = None


class _State:
    """One PC's options, and what has been set up for them."""

    def __init__(self) -> None:
        self.cycles_twice, self.lifetime = False, ExitStack()
        self.start_over(_Choice())

    def start_over(self, choice: _Choice) -> None:
        self.choice = choice
        self._method: Method | None = None
        self._slab: Slab | None = None
        self._ordering: PaperOrdering | None = None
        self._fields: Array = np.empty(0)

    @_raising_through_petsc()
    def set_up(self, pc: PETSc.PC) -> Method:
        # A failure leaves no method, so that the last matrix's is not applied to this one.
        method, self._method = self._method or METHODS[self.choice.method](), None
        matrix = pc.getOperators()[1]
        network = matrix.getAttr(NETWORK)
        if network is None:
            with _READ:
                network = self._read(matrix, pc)
        else:
            self._slab, self._ordering = network.slab, None
        with _SET_UP:
            method.update(network if isinstance(method, Multilevel) else network.symmetric())
        self._method = method
        return method

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec, transpose: bool) -> None:
        method = self._method or self.set_up(pc)  # PETSc does not know of a change of options
        solve = method.apply_transpose if transpose else method.apply
        if self.cycles_twice and isinstance(method, Multilevel):
            solve = method.apply_twice
        assert self._slab is not None
        shape = (2, *self._slab.shape)
        with _APPLY:
            if self._ordering is None or self._slab.alone:
                solve(x.array_r.reshape(shape), y.array_w.reshape(shape))
            else:
                rhs, solution = self._fields
                solve(self._ordering.to_slab(x.array_r, rhs), solution)
                self._ordering.from_slab(solution, y.array_w)
        spoil_if_interrupted(y.array_w)

    def describe(self) -> list[str]:
        lines = [f"crossbar preconditioner, method {self.choice.method}"]
        if self._method and self._slab:
            lines += [f"{self._slab.m} word lines x {self._slab.n} bit lines"]
            lines += self._method.describe()
        return lines

    def _read(self, matrix: PETSc.Mat, pc: PETSc.PC) -> Network:
        shape = crossbar_shape(matrix, self.choice.rows, self.choice.columns)
        if self._ordering is None or self._slab is None or (self._slab.m, self._slab.n) != shape:
            self._slab = Slab.even(pc.getComm().tompi4py(), *shape)
            self._fields = np.empty(0 if self._slab.alone else (2, 2, *self._slab.shape))
        self._ordering = PaperOrdering(self._slab, matrix.getOwnershipRanges())
        return read_network(matrix, self._slab, self._ordering)


def method_of(pc: PETSc.PC) -> str | None:
    """Return the name of the method, if `pc` is ours."""
    state = pc.getAttr(_STATE) if pc.handle in _in_use else None
    return state and state.choice.method


def use_method(pc: PETSc.PC, name: str) -> None:
    """Change the method of a `pc` that is ours."""
    state = pc.getAttr(_STATE)
    state.start_over(state.choice._replace(method=name))


def cycle_twice(pc: PETSc.PC, twice: bool) -> None:
    """Have a `pc` that is ours run two V-cycles each time, or one."""
    pc.getAttr(_STATE).cycles_twice = twice


_HELP = """\
  Crossbar preconditioner (petsc_mca) options:
  -{prefix}pc_mca_type <now {name}>: (choose one of) multilevel exact kronecker direct
  -{prefix}pc_mca_rows <square>: Number of word lines of a matrix that petsc_mca did not assemble
  -{prefix}pc_mca_columns <square>: Number of its bit lines"""


def _line_count(options: PETSc.Options, name: str, default: int | None) -> int | None:
    if not options.hasName(name):
        return default
    text = options.getString(name, "")
    if not text.isdecimal() or int(text) < 1:
        raise InputError(f"-{options.prefix or ''}{name} is {text!r}; it must be 1 or more")
    return int(text)


def register() -> None:
    """Make ``-pc_type mca`` and ``pc.setType("mca")`` select `CrossbarPC`. Starts PETSc.

    Examples
    --------
    >>> import petsc_mca as mca
    >>> mca.register()
    >>> from petsc4py import PETSc
    >>> pc = PETSc.PC().create()
    >>> pc.setType("mca")
    >>> isinstance(pc.getPythonContext(), mca.CrossbarPC)
    True
    >>> _ = pc.destroy()
    """
    register_python_pc("mca", "petsc_mca.CrossbarPC")
