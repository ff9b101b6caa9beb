"""Replacing several files of a folder in one atomic step, and touching none of its others.

The new files are written to a hidden draft. Each name then becomes a link that reaches its old
content through one more link, `current`. Turning that one to the draft changes all files at once,
and the drafts then take the place of the links. So wherever a kill strikes, any program finds all
the old files or all the new ones. No folder is renamed or exchanged.
"""

from __future__ import annotations

import errno
import fcntl
import os
import secrets
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from petsc_mca.errors import InputError

_WORK = ".petsc-mca-saving"
_CURRENT = f"{_WORK}/current"
_UNSUPPORTED = (errno.EPERM, errno.EOPNOTSUPP, errno.ENOSYS)


@contextmanager
def drafting(folder: Path) -> Iterator[Path]:
    """Yield an empty draft for `publish`, and tidy up after it and after any killed forerunner.

    `folder` is made if need be, and removed again if nothing comes of it.
    """
    made = [place for place in (folder, *folder.parents) if not os.path.lexists(place)]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with _opened(folder) as descriptor:
            with suppress(OSError):  # some cluster file systems have no locks
                fcntl.flock(descriptor, fcntl.LOCK_EX)
            _settle(folder)
            try:
                draft = folder / _WORK / secrets.token_hex(4)
                draft.mkdir(parents=True)
                yield draft
            finally:
                _settle(folder)
    finally:
        with suppress(OSError):
            for place in made:
                place.rmdir()


def check_replaceable(draft: Path, new: Collection[str], old: Collection[str]) -> None:
    """Refuse to publish `new` names over files other than the `old`, or where it is not atomic."""
    folder = draft.parents[1]
    for name in new:
        if (name not in old and os.path.lexists(folder / name)) or (folder / name).is_dir():
            raise InputError(
                f"{folder / name} is not part of a saved run, and would be overwritten; "
                "move it, or choose another folder"
            )
    if old and not _has_links(draft.parent):
        raise InputError(
            f"{folder} holds a run, which cannot be replaced safely on a file system without "
            "symbolic links; choose a new folder"
        )


def publish(draft: Path, new: Collection[str], old: Collection[str]) -> None:
    """Put the draft's `new` files in place of the `old`. Without links, it goes in their order."""
    work, folder = draft.parent, draft.parents[1]
    if not old and not _has_links(work):
        for name in new:
            (draft / name).replace(folder / name)
        return
    earlier = work / f"before-{draft.name}"
    earlier.mkdir()
    for name in old:
        if (folder / name).exists():
            _duplicate(folder / name, earlier / name)
            with suppress(FileNotFoundError):
                shutil.copymode(folder / name, draft / name)
    _link(folder / _CURRENT, earlier.name, work)
    _sync(draft, earlier, work)
    for name in sorted({*old, *new}):
        _link(folder / name, f"{_CURRENT}/{name}", work)
    _sync(folder)
    _link(folder / _CURRENT, draft.name, work)
    _sync(work)


def _settle(folder: Path) -> None:
    """Turn our links into the plain files that they show, and remove the drafts."""
    if not (folder / _WORK).exists():
        return
    for path in list(folder.iterdir()):
        if path.is_symlink() and os.readlink(path) == f"{_CURRENT}/{path.name}":
            if path.exists():
                (folder / _CURRENT / path.name).replace(path)
            else:
                path.unlink()
    _sync(folder)
    shutil.rmtree(folder / _WORK, ignore_errors=True)  # NFS holds on to files that are open


def _has_links(work: Path) -> bool:
    try:
        _link(work / "probe", "probe", work)
    except OSError as error:
        if error.errno in _UNSUPPORTED:
            return False
        raise
    return True


def _link(path: Path, target: str, work: Path) -> None:
    (work / "link").symlink_to(target)
    (work / "link").replace(path)


def _duplicate(source: Path, twin: Path) -> None:
    try:
        os.link(source.resolve(), twin)
    except OSError:
        shutil.copy(source, twin)
        _sync(twin)


def _sync(*paths: Path) -> None:
    for path in paths:
        with _opened(path) as descriptor, suppress(OSError):  # not every folder can be synced
            os.fsync(descriptor)


@contextmanager
def _opened(path: Path) -> Iterator[int]:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)
