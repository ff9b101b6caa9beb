"""The elements of a crossbar."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.circuit.sources import Edges
from petsc_mca.circuit.wires import bit_segments, word_segments
from petsc_mca.spice.cells import CellWriter, Moving
from petsc_mca.spice.elements import OPTIONS, End, Line, cell, moving_state, small_resistance


def crossbar_elements(
    crossbar: Crossbar, sources: Edges, writer: CellWriter, times: Array | None = None
) -> tuple[list[str], list[End]]:
    """Return the netlist's lines but for its commands, and the ends. `sources` are a batch."""
    m, n = crossbar.shape
    cells = [writer.row(crossbar.device, i) for i in range(m)]
    closed = np.array([[math.inf not in chain for chain in row] for row in cells])
    small = small_resistance(crossbar.device, (m, n))
    word = word_segments(crossbar.r_word_line, (m, n), slice(0, m))
    bit = bit_segments(crossbar.r_bit_line, (m, n), slice(0, m)).T

    def line(name: str, nodes: list[str], edges: tuple[str, str], k: int, ohms: Array) -> Line:
        ends = [
            End(f"{edge}{k}", r, getattr(sources, edge)[:, k], edge == edges[0], times)
            for edge, segment in zip(edges, ohms[[0, -1]], strict=True)
            if (r := getattr(crossbar, f"r_{edge}")[k] + segment) < math.inf
        ]
        return Line(f"{name}{k}", nodes, ohms[1:-1].tolist(), ends)

    words = [
        line("w", [f"w{i}_{j}" for j in range(n)], ("left", "right"), i, word[i]) for i in range(m)
    ]
    bits = [
        line("b", [f"b{i}_{j}" for i in range(m)], ("top", "bottom"), j, bit[j]) for j in range(n)
    ]
    text = [f"* Memristor crossbar, {m} word lines by {n} bit lines, from petsc_mca"]
    if times is None:
        text.append(OPTIONS)
    text += writer.functions
    for one in words + bits:
        text += one.elements(small)
    text.append("* Cells")
    for i, j in np.argwhere(closed):
        text += cell(f"{i}_{j}", cells[i][j], words[i].nodes[j], bits[j].nodes[i], small)
    for i, j in np.argwhere(~closed):  # an open cell has no voltage, but its state may drift
        if isinstance(first := cells[i][j][0], Moving):
            text += moving_state(f"{i}_{j}", first, "(0)")
    i, j = np.nonzero(closed)
    text += island_ties(words + bits, i * n + j, m * n + j * m + i)
    return text, [end for one in words + bits for end in one.ends]


def island_ties(lines: list[Line], one: np.ndarray, other: np.ndarray) -> Iterator[str]:
    """Tie down each group of nodes that no source reaches.

    Cells join the nodes numbered `one` and `other`, counted along the lines in turn.
    """
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    nodes = [node for line in lines for node in line.nodes]
    links = np.flatnonzero(np.isfinite(np.hstack([[*line.segments, math.inf] for line in lines])))
    edges = np.append(links, one), np.append(links + 1, other)
    graph = coo_matrix((np.ones(edges[0].size), edges), shape=(len(nodes), len(nodes)))
    groups = dict(zip(nodes, connected_components(graph, directed=False)[1].tolist(), strict=True))
    seen = {groups[line.nodes[0 if end.first else -1]] for line in lines for end in line.ends}
    ties = count()
    for node, group in groups.items():
        if group not in seen:
            seen.add(group)
            yield "* No source reaches this line: the tie fixes its voltage and carries nothing"
            yield f"Vtie{next(ties)} {node} 0 0"
