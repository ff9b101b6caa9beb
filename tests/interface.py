"""Describes the public interface as JSON: ``python -m tests.interface`` in a release's checkout.

With ``--torch`` it describes `petsc_mca.torch`, whose listings are in ``releases/torch/``.
"""

import argparse
import dataclasses
import inspect
import json
import sys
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


def torch_names():
    """Leave out what layers inherit from PyTorch, since that changes with its version."""
    module, nn = import_module("petsc_mca.torch"), import_module("torch.nn")
    exported = [(name, getattr(module, name)) for name in module.__all__]
    return names(exported, foreign=(nn.Module,))


def names(exported=None, foreign=()):
    """Return each public name and member, with its arguments if it can be called."""
    found = {}
    for name, value in exported or public_names():
        is_call = (
            callable(value) and value is not mca.Device and not name.endswith(("Error", "ing"))
        )
        found[name] = arguments(value) if is_call else None
        if not isinstance(value, type):
            continue
        found |= {f"{name}({base.__name__})": None for base in value.__mro__ if "Error" in name}
        fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
        for member in sorted({*dir(value), *(field.name for field in fields)}):
            is_inherited = any(hasattr(base, member) for base in (Exception, tuple, *foreign))
            if not (member.startswith("_") or is_inherited):
                method = getattr(value, member, None)
                found[f"{name}.{member}"] = arguments(method) if callable(method) else None
    return found


def assert_kept(released, now):
    """Fail unless every call that the `released` names allowed is still allowed."""
    for name, before in released.items():
        assert name in now, name
        if before is None:
            continue
        positional = [argument for argument in before if argument[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[name][: len(positional)] == positional, name
        for argument in before:
            assert argument in now[name], name
        for added, kind, default in (a for a in now[name] if a not in before):
            assert default is not None or kind.startswith("VAR_"), f"{name} now requires {added}"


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
    listing = torch_names() if "--torch" in sys.argv else names() | flags()
    entries = (f"{json.dumps(k)}: {json.dumps(v)}" for k, v in listing.items())
    print("{\n" + ",\n".join(entries) + "\n}")
