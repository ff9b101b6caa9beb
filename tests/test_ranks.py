"""The tests marked `collective` again, with all ranks of a job calling them together.

Each is dealt to one of these jobs, by its name. With EVERY_TEST=1, as in `make test-ranks`, each of
the slow jobs runs them all.
"""

import os

import pytest

from tests.support import ROOT, python

pytestmark = pytest.mark.timeout(3600)


def run_on(ranks, hand):
    arguments = ["-q", "-x", "-m", "collective", "-p", "no:cacheprovider"]
    if not os.environ.get("EVERY_TEST"):
        arguments += ["--hand", hand]
    result = python("-m", "pytest", *arguments, ranks=ranks, cwd=ROOT, timeout=3000)
    assert result.stdout.count(" passed") == ranks


def test_some_quick_ones_on_two_ranks():
    run_on(2, "quick")


@pytest.mark.slow
@pytest.mark.parametrize(("size", "hand"), [(2, "two"), (3, "three"), (4, "four")])
def test_the_others(size, hand):
    run_on(size, hand)
