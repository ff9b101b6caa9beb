"""The built-in models, found in this folder, so that a new one needs no entry here."""

from __future__ import annotations

import dataclasses
import pkgutil
from functools import cache
from importlib import import_module
from typing import Any

from petsc_mca import devices
from petsc_mca.devices.formula.models import Element, Memory


@cache
def built_in_models() -> dict[str, Any]:
    """Return each class by its name."""
    modules = pkgutil.iter_modules(devices.__path__, f"{devices.__name__}.")
    return {
        name: member
        for module in modules
        for name, member in vars(import_module(module.name)).items()
        if isinstance(member, type)
        and dataclasses.is_dataclass(member)
        and hasattr(member, "curve")
        and not name.startswith("_")
    }


def memories() -> dict[str, Any]:
    """Return the formulas with a state, by their names on the command line."""
    models = built_in_models().items()
    return {name.lower(): model for name, model in models if issubclass(model, Memory)}


def selectors() -> dict[str, Any]:
    """Return those without one."""
    return {
        name.removesuffix("Selector").lower(): model
        for name, model in built_in_models().items()
        if issubclass(model, Element) and not issubclass(model, Memory)
    }
