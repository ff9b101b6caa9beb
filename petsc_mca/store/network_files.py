"""What writing from several nodes takes on NFS and its like.

A node writes whole pages back from its cache, so two that write neighbouring bytes at once undo
each other. And it remembers what a name stood for, or that it did not exist.
"""

from __future__ import annotations

import errno
import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
"""How a file system that is mounted without locks refuses one."""

_PAGE = 2**16  # the largest that a node is likely to have


@contextmanager
def locked_pages(descriptor: int, start: int, length: int) -> Iterator[bool]:
    """Lock the pages that hold these bytes, and yield whether the file system can.

    Taking a lock drops the node's stale pages, and releasing it writes the new ones back.
    """
    first = start // _PAGE * _PAGE
    span = -(-(start + max(length, 1) - first) // _PAGE) * _PAGE
    try:
        fcntl.lockf(descriptor, fcntl.LOCK_EX, span, first)
    except OSError as error:
        if error.errno not in NO_LOCKS:
            raise
        span = 0
    try:
        yield span > 0
    finally:
        if span:
            fcntl.lockf(descriptor, fcntl.LOCK_UN, span, first)


def has_locks(path: Path) -> bool:
    with path.open("r+b") as file, locked_pages(file.fileno(), 0, 1) as is_locked:
        return is_locked


def forget_names(path: Path) -> None:
    """Make this node look `path` up anew. Opening a folder checks its cached names."""
    for place in (*reversed(path.absolute().parents), path):
        with suppress(OSError):
            os.close(os.open(place, os.O_RDONLY | os.O_DIRECTORY))
