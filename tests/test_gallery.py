import numpy as np
import pytest

from petsc_mca import gallery
from tests.support import approx


def cells(name, seed=0, size=(200, 150)):
    device = gallery.make(name, size, seed).crossbar.device
    return device.state if name in ("yakopcic", "megohm") else device.conductance


@pytest.mark.parametrize("name", gallery.NAMES)
def test_a_case_is_the_same_however_its_rows_are_split(name):
    pieces = [cells(name)[start:stop] for start, stop in ((0, 1), (1, 1), (1, 77), (77, 200))]
    assert np.array_equal(np.vstack(pieces), np.asarray(cells(name)))


def test_the_cases_follow_their_definitions():
    decades = -np.log10(np.asarray(cells("typical")))
    assert np.quantile(decades, [0, 0.25, 0.5, 1]) == approx([4, 4.5, 5, 6], abs=0.02)
    assert np.count_nonzero(np.asarray(cells("gated")).any(axis=1)) == 20
    assert np.mean(np.asarray(cells("shorts", size=500)) == 10) == approx(1e-3, rel=0.2)
    assert np.asarray(cells("paper")).mean() == approx(0.2, rel=0.02)
    assert not np.array_equal(cells("typical", 0)[:], cells("typical", 1)[:])
    assert np.isinf(gallery.make("half-floating", 30).crossbar.r_left).sum() == 15
