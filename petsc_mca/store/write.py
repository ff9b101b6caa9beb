"""Writing files so that a kill or a full disk leaves the earlier one whole."""

from __future__ import annotations

import io
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.errors import InputError

PathLike = str | os.PathLike[str]


def as_path(path: PathLike) -> Path:
    """Return a user's name of a file or folder as a path."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise InputError(f"{path!r} is not the name of a file or folder")
    return Path(path)


def check_suffix(path: PathLike, suffixes: tuple[str, ...]) -> None:
    """Refuse a name that ends in none of `suffixes`, if there are any."""
    if suffixes and Path(path).suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name must end in {' or '.join(suffixes)}")


def check_destination(
    path: PathLike, suffixes: tuple[str, ...] = (), sources: Iterable[PathLike | None] = ()
) -> None:
    """Refuse now a file that could not be written after the work, or that is one of `sources`."""
    target = as_path(path)
    check_suffix(path, suffixes)
    with writing(path):
        if target.exists():
            if not target.is_file():
                raise InputError(f"{path} exists and is not a regular file")
            if any(s and os.path.exists(s) and target.samefile(s) for s in sources):
                raise InputError(f"{path} is also an input, and would be overwritten")
            target.open("ab").close()
        probe = _draft_of(target.resolve())
        probe.touch()
        probe.unlink()


@contextmanager
def writing(path: PathLike) -> Iterator[None]:
    """Report the system's refusal to write as an `InputError` that names `path`."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}") from None


@contextmanager
def atomic_file(path: PathLike) -> Iterator[BinaryIO]:
    """Yield a file that replaces `path`, or what it links to, only once it is whole on disk."""
    with writing(path):
        target = Path(path).resolve()
        draft = _draft_of(target)
        try:
            with draft.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            with suppress(FileNotFoundError):
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def write_array(path: PathLike, values: Array) -> None:
    """Write a vector as one row, or a matrix, to .npy or else as CSV at full precision."""
    rows = np.atleast_2d(values)
    with atomic_file(path) as file:
        if Path(path).suffix.lower() == ".npy":
            content = io.BytesIO()  # given the file, NumPy would not report a full disk reliably
            np.save(content, rows)
            file.write(content.getbuffer())
        else:
            file.writelines((",".join(map(repr, row.tolist())) + "\n").encode() for row in rows)


def _draft_of(target: Path) -> Path:
    return target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
