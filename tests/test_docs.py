"""The manual's examples run, and its links lead somewhere."""

import re

import pytest

from tests.support import ROOT, python, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return "\n".join(re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text()))


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "(?:python|sh)")], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path):
    script = blocks(page, "python")
    if script and "import torch" not in script:  # `make test-torch` runs those
        python("-W", "error::RuntimeWarning", "-c", script, cwd=tmp_path)
    if script := blocks(page, "sh"):
        assert "mistyped" not in run("bash", "-ec", script, cwd=tmp_path).stderr


def test_links_lead_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name} links to {path}"
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
                slugs = [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]
                assert anchor in slugs, f"{page.name} links to {path}#{anchor}"
