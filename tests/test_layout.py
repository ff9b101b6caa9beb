"""Imports point down, and only the layers that should know PETSc and MPI do."""

import re

import petsc_mca as mca
from tests.support import ROOT

LAYERS = [
    {"checks", "errors", "extras"},
    {"circuit", "devices", "gallery"},
    {"grid", "mpi4py"},
    {"pc", "petsc4py"},
    {"solver"},
    {"studies", "io", "plot", "compat"},
    {"cli", "__main__", "__init__"},
]
HEIGHT = {name: height for height, layer in enumerate(LAYERS) for name in layer}


def test_imports_point_down():
    package = ROOT / "petsc_mca"
    for file in package.rglob("*.py"):
        own = file.relative_to(package).parts[0].removesuffix(".py")
        pattern = r"(?m)^\s*(?:from|import) (?:petsc_mca\.(\w+)|(mpi4py|petsc4py))"
        for imported in map("".join, re.findall(pattern, file.read_text())):
            assert HEIGHT[imported] <= HEIGHT[own], f"{file} imports {imported}"


def test_every_exported_name_exists_and_is_documented():
    for name in mca.__all__:
        assert getattr(mca, name).__doc__, name
