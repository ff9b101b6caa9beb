"""The manual's examples run, and its links lead somewhere."""

import re

import pytest

from tests.support import ROOT, python, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return "\n".join(re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text()))


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "(?:python|sh)")], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    shell = run("bash", "-ec", blocks(page, "sh"), cwd=tmp_path)
    assert "mistyped" not in shell.stderr
    printed, script = shell.stdout, blocks(page, "python")
    if script and "import torch" not in script:  # `make test-torch` runs those
        printed += python("-W", "error::RuntimeWarning", "-c", script, cwd=tmp_path).stdout
    assert set(filter(None, blocks(page, "output").splitlines())) <= set(printed.splitlines())


def test_our_commands_stand_in_blocks_that_are_run():
    for page in PAGES:
        others = blocks(page, r"(?!sh$|python$|output$)\w+")
        assert not re.search(r"(?m)^(petsc-mca|mpiexec|ngspice|python) ", others), page.name


def test_links_lead_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name} links to {path}"
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
                slugs = [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]
                assert anchor in slugs, f"{page.name} links to {path}#{anchor}"
