"""Ctrl-C, held back while we work and raised where it leaves nothing half done.

An exception that unwinds through PETSc leaves its objects locked, and one on a single rank leaves
the others waiting. So a held interrupt spoils the next vector with NaN, which ends KSP and SNES on
all ranks in good order, and is raised after that.
"""

from __future__ import annotations

import math
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from mpi4py import MPI

from petsc_mca.checks import Array

_held: list[BaseException] = []
_is_holding = False


@contextmanager
def holding_interrupts() -> Iterator[None]:
    """Hold what SIGINT's handler raises until `take_interrupt` or the block's end.

    A lone process raises a second Ctrl-C at once, so that a model that never returns can still be
    stopped. A job has its launcher for that.
    """
    global _is_holding
    may_hold = not _is_holding and threading.current_thread() is threading.main_thread()
    handler = signal.getsignal(signal.SIGINT) if may_hold else None
    if not callable(handler):
        yield
        return

    def hold(number: int, frame: FrameType | None) -> None:
        try:
            handler(number, frame)
        except BaseException as interrupt:
            if take_interrupt() and MPI.COMM_WORLD.size == 1:
                raise
            _held.append(interrupt.with_traceback(None))  # whose frames hold PETSc's objects

    try:
        signal.signal(signal.SIGINT, hold)
        _is_holding = True
        yield
    finally:
        _is_holding = False
        signal.signal(signal.SIGINT, handler)
        if interrupt := take_interrupt():
            raise interrupt


def take_interrupt() -> BaseException | None:
    """Return the interrupt that is held, if any. The caller must raise it."""
    return _held.pop() if _held else None


def spoil_if_interrupted(values: Array) -> None:
    if _held:
        values.fill(math.nan)
