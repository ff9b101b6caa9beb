"""Imports point strictly down, and only the places that should know PETSc, MPI and ctypes do."""

import ast

import pytest

from tests.support import ROOT

PACKAGE = ROOT / "petsc_mca"

# From the bottom up. A place may import only those before it, so no two import each other.
ORDER = """
    errors checks room extras progress devices circuit gallery read spice io
    mpi4py grid equations petsc4py runtime pc snes solver dynamics store studies plot compat
    torch cli __main__
""".split()  # noqa: SIM905
ONLY_IN = {"ctypes": "runtime", "petsc4py": "runtime"}


def imported_places(file):
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{file} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            continue
        for first, *rest in (name.split(".") for name in names):
            if first == "petsc_mca" and rest != ["__version__"]:
                yield rest[0]
            elif first in (*ORDER, *ONLY_IN) and first != "io":
                yield first


@pytest.mark.parametrize("place", [name for name in ORDER if not name.endswith("4py")])
def test_imports_point_down(place):
    for file in [*PACKAGE.glob(f"{place}.py"), *PACKAGE.glob(f"{place}/**/*.py")]:
        for imported in imported_places(file):
            if imported in ONLY_IN:
                assert place == ONLY_IN[imported], f"{file} imports {imported}"
            else:
                assert ORDER.index(imported) <= ORDER.index(place), f"{file} imports {imported}"


def test_every_place_has_its_height():
    places = {file.relative_to(PACKAGE).parts[0] for file in PACKAGE.rglob("*.py")}
    assert {place.removesuffix(".py") for place in places} - {"__init__"} <= set(ORDER)
