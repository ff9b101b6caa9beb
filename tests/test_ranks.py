"""The tests marked `collective` again, with all ranks of a job calling them together."""

import pytest

from tests.support import ROOT, python


@pytest.mark.timeout(3600)
@pytest.mark.parametrize("ranks", [2, 3, 4])
def test_collective_tests_pass_on_several_ranks(ranks):
    arguments = ("-q", "-x", "-m", "collective", "-p", "no:cacheprovider")
    if ranks == 4:  # these take half of the time, on a machine with fewer cores than ranks
        arguments += ("--ignore=tests/dynamics", "--ignore=tests/solver/test_gate_driven.py")
    result = python("-m", "pytest", *arguments, ranks=ranks, cwd=ROOT, timeout=3000)
    assert result.stdout.count(" passed") == ranks
