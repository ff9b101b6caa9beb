"""The paper's two methods. Both start from P: the Jacobian with every device at the mean, `a`.

    P = [ Gt + a    -a    ]
        [  -a     Gb + a  ]

R. Xie, M. Song, J. Zhou, J. Mei and Q. Chen, "A Fast Method for Steady-State Memristor Crossbar
Array Circuit Simulation", arXiv:2109.07929.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from petsc_mca.grid.network import Layer, Network


def averaged(network: Network) -> Network:
    """Return P: devices, wires and each edge's terminals at their means. Collective."""
    slab, word, bit = network.slab, network.word, network.bit
    if word.each is not None:
        total = slab.sum(np.array([word.each.sum()]))[0]
        word = Layer.uniform(
            total / (slab.m * (slab.n - 1)) or word.weakest, slab.n, word.start, word.end
        )
    if bit.each is not None:
        total = slab.sum(np.array([bit.each[:-1].sum()]))[0]
        bit = Layer.uniform(
            total / (slab.n * (slab.m - 1)) or bit.weakest, slab.m, bit.start, bit.end
        )
    return Network(slab, np.full(slab.shape, network.sums.mean), _alike(word), _alike(bit))


def describe_means(network: Network, a: float) -> list[str]:
    """Return the lines of `-ksp_view` that both methods share, for an `averaged` network."""
    word, bit = network.word, network.bit
    return [
        f"mean device conductance a = {a:.6g} S",
        f"segment conductance g = {word.segment.max():.6g} S (word lines), "
        f"{bit.segment.max():.6g} S (bit lines)",
        f"mean terminal conductance: left {word.start.mean():.6g}, right {word.end.mean():.6g}, "
        f"top {bit.start.mean():.6g}, bottom {bit.end.mean():.6g} S",
    ]


def _alike(layer: Layer) -> Layer:
    start, end = (np.full(edge.size, edge.mean()) for edge in (layer.start, layer.end))
    return replace(layer, start=start, end=end)
