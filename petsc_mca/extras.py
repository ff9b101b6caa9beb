"""Libraries that only some users need, imported when they are used."""

from __future__ import annotations

from importlib import import_module
from types import ModuleType

from petsc_mca.errors import InputError


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or raise an `InputError` that names the extra which brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs {module.partition('.')[0]}, which cannot be imported ({error}); "
            f"install the '{extra}' extra: pip install 'petsc_mca[{extra}]'"
        ) from None
