"""The tests marked `collective` again, with all ranks of a job calling them together."""

import pytest

from tests.support import ROOT, python


@pytest.mark.timeout(3600)
@pytest.mark.parametrize("ranks", [2, 3, 4])
def test_collective_tests_pass_on_several_ranks(ranks):
    arguments = ("-q", "-x", "-m", "collective", "-p", "no:cacheprovider")
    result = python("-m", "pytest", *arguments, ranks=ranks, cwd=ROOT, timeout=3000)
    assert result.stdout.count(" passed") == ranks
