"""Describes the public interface as JSON: ``python -m tests.interface`` in a release's checkout.

With ``--torch`` it describes `petsc_mca.torch`, whose listings are in ``releases/torch/``.
"""

import argparse
import dataclasses
import inspect
import itertools
import json
import re
import sys
from collections import defaultdict
from importlib import import_module

import petsc_mca as mca
from petsc_mca.cli.main import COMMANDS

READING_KEYWORDS = (
    "variable|sheet|delimiter|decimal|header-rows|index-columns|encoding|unit|capital-m|column|"
    "shape|address-columns|missing"
)


def arguments(function):
    return without_private(
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    )


def without_private(listed):
    """An argument that comes after a private one can only have been given by name."""
    public, has_met_private = [], False
    for name, kind, default in listed:
        if name.startswith("_"):
            has_met_private = True
        elif has_met_private and kind == "POSITIONAL_OR_KEYWORD":
            public.append([name, "KEYWORD_ONLY", default])
        else:
            public.append([name, kind, default])
    return public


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


def result_names():
    """Return the members of what calls return, where its class has no public name."""
    cells = mca.Yakopcic([[0.5]])
    array = mca.GateDriven(cells)
    solution = array.solve([1])
    results = {
        "transient()": mca.transient(mca.Crossbar(cells), [0, 1e-9]),
        "GateDriven.solve()": solution,
        "GateDriven.gradient()": array.gradient(solution, [1.0]),
    }
    found = names([(call, type(result)) for call, result in results.items()])
    return {name: value for name, value in found.items() if name not in results}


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


def folded(listed):
    """List the reading flags of each file, such as --inputs-unit, by roles and keywords.

    The key "solve --{inputs,top}-{unit,sheet}" stands for four flags.
    """
    keywords, rest = defaultdict(list), {}
    for key, value in listed.items():
        role, keyword = re.fullmatch(rf"(.*?)(?:-({READING_KEYWORDS}))?", key).groups()
        if keyword and role in listed and value == [[None, "None", False], []]:
            keywords[role].append(keyword)
        else:
            rest[key] = value
    roles = defaultdict(list)
    for role, own in keywords.items():
        command, name = role.split(" --")
        roles[command, ",".join(own)].append(name)
    for (command, own), group in roles.items():
        rest[f"{command} --{{{','.join(group)}}}-{{{own}}}"] = [[None, "None", False], []]
    return rest


def unfolded(listed):
    """The reverse of `folded`."""
    found = {}
    for key, value in listed.items():
        if match := re.fullmatch(r"(.*)\{(.*)\}-\{(.*)\}", key):
            pairs = itertools.product(match[2].split(","), match[3].split(","))
            found |= {f"{match[1]}{role}-{keyword}": value for role, keyword in pairs}
        else:
            found[key] = value
    return found


def as_json(listing):
    entries = (f"{json.dumps(k)}: {json.dumps(v)}" for k, v in listing.items())
    return "{\n" + ",\n".join(entries) + "\n}"


if __name__ == "__main__":
    is_torch = "--torch" in sys.argv
    print(as_json(torch_names() if is_torch else names() | result_names() | folded(flags())))
