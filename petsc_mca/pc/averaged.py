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
    """Return P: the devices, and the terminals of each edge, at their means. Collective."""
    device = np.full(network.slab.shape, network.sums.mean)
    return Network(network.slab, device, _alike(network.word), _alike(network.bit))


def describe_means(network: Network) -> list[str]:
    """Return the lines of `-ksp_view` that both methods share."""
    word, bit = network.word, network.bit
    return [
        f"mean device conductance a = {network.sums.mean:.6g} S",
        f"segment conductance g = {word.segment.max():.6g} S (word lines), "
        f"{bit.segment.max():.6g} S (bit lines)",
        f"mean terminal conductance: left {word.start.mean():.6g}, right {word.end.mean():.6g}, "
        f"top {bit.start.mean():.6g}, bottom {bit.end.mean():.6g} S",
    ]


def _alike(layer: Layer) -> Layer:
    start, end = (np.full(edge.size, edge.mean()) for edge in (layer.start, layer.end))
    return replace(layer, start=start, end=end)
