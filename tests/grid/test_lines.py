"""Line solves across ranks, against dense solves."""

import numpy as np
import pytest

from benchmarks import traffic
from petsc_mca.grid.lines import LineSolver
from petsc_mca.grid.network import Layer, Network
from petsc_mca.grid.slab import Slab
from tests.support import approx

pytestmark = pytest.mark.collective


def ladder(segments, shunts, start, end):
    links = np.array([start, *segments[1:-1], end])
    return (
        np.diag(links[:-1] + links[1:] + shunts)
        - np.diag(links[1:-1], 1)
        - np.diag(links[1:-1], -1)
    )


@pytest.mark.parametrize("seed", range(12))
def test_lines_are_solved_exactly_however_the_rows_are_split(seed, comm):
    rng = np.random.default_rng(seed)
    m, n = rng.integers(1, 4 if seed % 3 == 0 else 80, 2)
    bounds = np.array([0, *np.sort(rng.integers(0, m + 1, comm.size - 1)), m])
    slab, device, rhs = Slab(comm, bounds, n), rng.random((m, n)), rng.normal(size=(2, m, n))

    def layer(lines, nodes):
        weight, start, end = rng.uniform(1, 50, (3, lines))
        return Layer(weight, np.pad(rng.uniform(1, 2, nodes - 1), 1), start, end)

    word, bit = layer(m, n), layer(n, m)
    x = np.empty((2, *slab.shape))
    LineSolver(Network(slab, device[slab.own], word, bit)).bit_then_word(rhs[:, slab.own].copy(), x)

    def solved(layer, shunts, currents):
        lines = zip(layer.weight, shunts, layer.start, layer.end, currents, strict=True)
        return np.array(
            [np.linalg.solve(ladder(w * layer.segment, d, a, b), r) for w, d, a, b, r in lines]
        )

    on_bit = solved(bit, device.T, rhs[1].T).T
    on_word = solved(word, device, rhs[0] + device * on_bit)
    np.testing.assert_allclose(x, np.array([on_word, on_bit])[:, slab.own], atol=1e-13)


def test_traffic_is_what_the_model_says(comm):
    if comm.size == 1:
        pytest.skip("one rank sends nothing")
    counted, model = traffic.counted(512, comm), traffic.model(512, comm.size)
    # Where the ranks are no power of two, the busiest in the chain has the fewest neighbours.
    assert counted == approx(model, rel=0.15 if comm.size.bit_count() > 1 else 0)


def test_messages_grow_with_the_logarithm_of_the_ranks():
    assert traffic.model(65536, 1024)[0] < 2 * traffic.model(65536, 32)[0]
