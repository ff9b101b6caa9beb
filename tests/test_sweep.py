"""The start of the sweep that `make sweep` runs whole."""

import pytest

from tests.sweep import error_of


@pytest.mark.parametrize("first", range(0, 100, 25))
def test_random_circuits_of_every_kind_match_elimination_in_120_digits(first):
    for seed in range(first, first + 25):
        assert error_of(seed) <= 1e-6, seed
