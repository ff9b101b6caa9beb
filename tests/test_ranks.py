"""The tests marked `collective` again, with all ranks of a job calling them together."""

import pytest

from tests.support import ROOT, python

pytestmark = pytest.mark.timeout(3600)


def run_on(ranks, marks, *arguments):
    arguments += ("-q", "-x", "-m", marks, "-p", "no:cacheprovider")
    result = python("-m", "pytest", *arguments, ranks=ranks, cwd=ROOT, timeout=3000)
    assert result.stdout.count(" passed") == ranks


def test_the_quick_ones_on_two_ranks():
    run_on(2, "collective and not slow")


@pytest.mark.slow
def test_the_slow_ones_on_two_ranks():
    run_on(2, "collective and slow")


@pytest.mark.slow
def test_all_on_three_ranks():
    run_on(3, "collective")


@pytest.mark.slow
def test_most_on_four_ranks():
    """Those left out take half of the time, on a machine with fewer cores than ranks."""
    run_on(4, "collective", "--ignore=tests/dynamics", "--ignore=tests/solver/test_gate_driven.py")
