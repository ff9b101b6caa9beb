"""Progress of long work, on standard error."""

from __future__ import annotations

import sys
from contextlib import nullcontext
from typing import Any

from tqdm.std import TqdmDefaultWriteLock, tqdm

# Work that ends sooner shows nothing: on a terminal, and in a log.
_QUIET_SECONDS, _QUIET_SECONDS_IN_LOG = 1.0, 10.0
_LINE = "{n:,} of {total:,}{unit}, {rate_noinv_fmt}, {remaining} left"


def note(text: str) -> None:
    print(f"petsc_mca: {text}", file=sys.stderr, flush=True)


def progress_bar(
    total: float | None, unit: str, shown: bool = True, *, logged: bool = False, **settings: Any
) -> Any:
    """Return a `tqdm` bar for a terminal. Elsewhere it is silent, unless it is to be `logged`.

    Under MPI, let one rank show it.
    """
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    if not (shown and total != 0 and (on_terminal or logged)):
        return _Silent()
    if not on_terminal:
        settings = {"bar_format": _LINE, "miniters": 1} | settings
    delay = _QUIET_SECONDS if on_terminal else _QUIET_SECONDS_IN_LOG
    defaults = {"unit": f" {unit}", "delay": delay, "leave": False}
    kind = _Bar if on_terminal else _Log
    return kind(total=total, **defaults | settings)


class _Silent(nullcontext[Any]):
    """Costs a small solve less than a disabled `tqdm` does."""

    n = 0

    def __enter__(self) -> _Silent:
        return self

    def update(self, *_: Any, **__: Any) -> None:
        pass

    set_postfix_str = update


class _Bar(tqdm):
    monitor_interval = 0  # starts no thread, which an MPI job or a forked child could not use
    # The threads' half of tqdm's lock. The other half would fix multiprocessing's start method.
    _lock = TqdmDefaultWriteLock.th_lock


class _Log(_Bar):
    """Whole lines, ever further apart so that a long job's log stays short."""

    disable: bool
    _last_count = None

    def display(self, msg: str | None = None, pos: int | None = None) -> bool:
        self.mininterval = min(self.delay + self.format_dict["elapsed"] / 10, 60)
        if self.n != self._last_count:
            self._last_count = self.n
            note(str(self))
        return True

    def close(self) -> None:
        if not self.disable and self._last_count is not None:
            self.display()
        self.disable = True
