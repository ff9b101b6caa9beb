"""A request to read a file, and the file's name on whatever goes wrong with it."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from petsc_mca.errors import InputError
from petsc_mca.read.options import ReadOptions, choose
from petsc_mca.read.quantities import QUANTITIES, Quantity

PathLike = str | os.PathLike[str]


def request(
    path: PathLike, quantity: str | Quantity | None, **keywords: Any
) -> tuple[str, ReadOptions]:
    """Return the file that `path` names, and the checked options with the NAME of FILE:NAME."""
    file = os.fspath(path)
    names = {keywords.get("variable"), keywords.get("sheet")}
    stem, _, name = file.rpartition(":")
    if name and not os.path.exists(file) and os.path.exists(stem):
        file, keywords["variable"] = stem, name
        names.add(name)
    if len(names - {None}) > 1:
        raise InputError(f"{file}: name one variable or sheet, not several")
    kind = quantity
    if not isinstance(kind, Quantity):
        kind = choose("quantity", quantity, QUANTITIES, QUANTITIES)
    return file, ReadOptions(kind, **keywords)


@contextmanager
def naming(file: str) -> Iterator[None]:
    """Put the file's name before whatever goes wrong with it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    except OSError as error:
        raise InputError(f"{file}: it cannot be read: {error.strerror or error}") from None
    except MemoryError:
        raise InputError(f"{file}: it does not fit in memory; save it as a .npy file") from None
