"""Describes the public interface as JSON: ``python -m tests.interface`` in a release's checkout."""

import argparse
import dataclasses
import inspect
import json
from importlib import import_module

import petsc_mca as mca
from petsc_mca.cli.main import COMMANDS


def arguments(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def public_names():
    for name in mca.__all__:
        yield name, getattr(mca, name)
    for module, names in {
        "gallery": mca.gallery.__all__,
        "compat.badcrossbar": ["compute"],
        "io.netlist": ["printed_currents"],
    }.items():
        for name in names:
            yield f"{module}.{name}", getattr(import_module(f"petsc_mca.{module}"), name)


def names():
    """Return each public name and member, with its arguments if it can be called."""
    found = {}
    for name, value in public_names():
        is_call = (
            callable(value) and value is not mca.Device and not name.endswith(("Error", "ing"))
        )
        found[name] = arguments(value) if is_call else None
        if not isinstance(value, type):
            continue
        found |= {f"{name}({base.__name__})": None for base in value.__mro__ if "Error" in name}
        fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
        for member in sorted({*dir(value), *(field.name for field in fields)}):
            if not (member.startswith("_") or hasattr(Exception, member) or hasattr(tuple, member)):
                method = getattr(value, member, None)
                found[f"{name}.{member}"] = arguments(method) if callable(method) else None
    return found


def flags():
    """Return each command's flags, with their numbers of values, defaults and choices."""
    found = {}
    for command in COMMANDS:
        parser = argparse.ArgumentParser()
        import_module(f"petsc_mca.cli.{command}").add_arguments(parser)
        for action in parser._actions:
            for flag in action.option_strings or [action.dest]:
                how = [action.nargs, str(action.default), action.required]
                found[f"{command} {flag}"] = [how, sorted(action.choices or ())]
    return found


if __name__ == "__main__":
    entries = (f"{json.dumps(k)}: {json.dumps(v)}" for k, v in (names() | flags()).items())
    print("{\n" + ",\n".join(entries) + "\n}")
