"""A crossbar and its sources as a netlist for ngspice."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from petsc_mca.checks import Array
from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.circuit.sources import Edges, source_voltages
from petsc_mca.devices.protocol import Shape
from petsc_mca.errors import InputError
from petsc_mca.spice.cells import CellWriter, Chain

# ngspice does not limit steps on behavioural sources, so a steep one needs many iterations.
_OPTIONS = ".options reltol=1e-9 vntol=1e-12 abstol=1e-15 itl1=500 pivtol=1e-100"

# A node's own conductance is a rounded sum, in which a resistor this many times stronger than
# the cells would drown them. Such a resistor is written with its current as an unknown.
_DROWNING_RATIO = 1e6


def netlist(
    crossbar: Crossbar,
    left: ArrayLike = 0.0,
    right: ArrayLike = 0.0,
    top: ArrayLike = 0.0,
    bottom: ArrayLike = 0.0,
) -> str:
    """Return a netlist that ``ngspice -b`` runs, printing the current of each connected terminal.

    The sources are those of `solve`, batches included, and the currents have the signs of a
    `Solution`'s. Not collective: the caller reads the whole array.

    Parameters
    ----------
    crossbar : Crossbar
        With built-in device models.
    left, right : volts; a scalar, (m,) or (p, m)
    top, bottom : volts; a scalar, (n,) or (p, n)

    Returns
    -------
    str
        The whole netlist.

    Examples
    --------
    >>> import petsc_mca as mca
    >>> print(mca.netlist(*mca.gallery.make("typical", (2, 3))))
    * Memristor crossbar, 2 word lines by 3 bit lines, from petsc_mca
    ...
    .end
    """
    m, n = crossbar.shape
    sources = Edges(*map(np.atleast_2d, source_voltages((m, n), left, right, top, bottom)))
    writer = CellWriter(n)
    cells = [writer.row(crossbar.device, i) for i in range(m)]
    closed = np.array([[math.inf not in chain for chain in row] for row in cells])
    small = 1.0 / (_DROWNING_RATIO * _weakest_line(crossbar))
    words, bits = _lines(crossbar, sources)
    lines = words + bits

    text = [f"* Memristor crossbar, {m} word lines by {n} bit lines, from petsc_mca", _OPTIONS]
    text += writer.functions
    for line in lines:
        text += line.elements(small)
    text.append("* Cells")
    for i, j in np.argwhere(closed):
        text += _cell(f"{i}_{j}", cells[i][j], words[i].nodes[j], bits[j].nodes[i], small)
    for k in _one_line_of_each_island(lines, closed):
        text.append("* No source reaches this line: the tie fixes its voltage and carries nothing")
        text.append(f"Vtie{k} {lines[k].nodes[0]} 0 0")
    text += _commands([end for line in lines for end in line.ends], len(sources.left))
    return "\n".join([*text, ".end", ""])


def printed_currents(output: str, shape: Shape) -> Edges:
    """Return the terminal currents in ngspice's `output` for a `netlist`, with 0 at open ends."""
    parts = re.split(r"(?m)^input vector \d+$", output)[1:]
    if not parts or not re.search(r"(?m)^all solved$", output):
        raise InputError(f"ngspice did not finish the netlist; it ended with:\n{output[-500:]}")
    m, n = shape
    currents = Edges(*(np.zeros((len(parts), count)) for count in (m, m, n, n)))
    for k, part in enumerate(parts):
        for edge, line, value in re.findall(r"(?m)^(left|right|top|bottom)_(\d+) = (\S+)$", part):
            getattr(currents, edge)[k, int(line)] = float(value)
    return currents.member(0) if len(parts) == 1 else currents


@dataclass(frozen=True)
class _End:
    """A connected end of a line. Its source's node bears its name."""

    name: str
    resistance: float  # of the terminal and one segment
    voltages: Array  # one for each input vector
    first: bool  # left and top, where the current counts inwards


@dataclass(frozen=True)
class _Line:
    name: str
    nodes: list[str]
    segment: float
    ends: list[_End]

    def elements(self, small: float) -> Iterator[str]:
        yield f"* Line {self.name}"
        for end in self.ends:
            yield f"V{end.name} {end.name} 0 {float(end.voltages[0])!r}"
        if len(self.ends) == 2 and not any(end.resistance for end in self.ends):
            yield from self._pinned()
            return
        for end in self.ends:
            node = self.nodes[0 if end.first else -1]
            yield _resistor(f"to_{end.name}", end.name, node, end.resistance, small)
        for before, node in zip(self.nodes, self.nodes[1:], strict=False):
            yield _resistor(f"to_{node}", before, node, self.segment, small)

    def _pinned(self) -> Iterator[str]:
        """An ideal line between two ideal sources, as the limit of equal small segments."""
        first, last = self.ends
        if (first.voltages != last.voltages).any():
            raise InputError(
                f"{first.name} and {last.name} differ in voltage, but 0 ohm joins them; give the "
                "wire or a terminal some resistance, or leave one end open"
            )
        yield "* 0 ohm from end to end: each cell's current divides by its place on the line"
        for k, node in enumerate(self.nodes):
            share = (k + 1) / (len(self.nodes) + 1)
            yield f"Vto_{node} {first.name} {node} 0"
            yield f"Fto_{node} {last.name} {first.name} Vto_{node} {share!r}"


def _lines(crossbar: Crossbar, sources: Edges) -> tuple[list[_Line], list[_Line]]:
    def ends(edges: tuple[str, str], k: int, segment: float) -> list[_End]:
        return [
            _End(f"{edge}{k}", r + segment, getattr(sources, edge)[:, k], edge == edges[0])
            for edge in edges
            if (r := getattr(crossbar, f"r_{edge}")[k]) < math.inf
        ]

    (m, n), r_word, r_bit = crossbar.shape, crossbar.r_word_line, crossbar.r_bit_line
    return [
        _Line(f"w{i}", [f"w{i}_{j}" for j in range(n)], r_word, ends(("left", "right"), i, r_word))
        for i in range(m)
    ], [
        _Line(f"b{j}", [f"b{i}_{j}" for i in range(m)], r_bit, ends(("top", "bottom"), j, r_bit))
        for j in range(n)
    ]


def _resistor(name: str, start: str, end: str, resistance: float, small: float) -> str:
    if resistance == 0:
        return f"V{name} {start} {end} 0"
    if resistance < small:
        # Node i_<name> holds the current, at 1 V for 1 A. Its equation is scaled down, or else
        # ngspice would pivot on it and arrive at the rounded sum after all.
        return (
            f"G{name} {start} {end} i_{name} 0 1\n"
            f"Gi_{name} 0 i_{name} {start} {end} {1e-4 / float(resistance)!r}\n"
            f"Ri_{name} i_{name} 0 1e4"
        )
    return f"R{name} {start} {end} {float(resistance)!r}"


def _cell(place: str, chain: Chain, word: str, bit: str, small: float) -> Iterator[str]:
    nodes = [word, *(f"x{place}_{k}" for k in range(1, len(chain))), bit]
    for k, element in enumerate(chain):
        name, start, end = f"cell{place}_{k}", nodes[k], nodes[k + 1]
        if isinstance(element, str):
            yield f"B{name} {start} {end} I={element.format(v=f'V({start},{end})')}"
        else:
            yield _resistor(name, start, end, element, small)


def _weakest_line(crossbar: Crossbar) -> float:
    """Return the smallest mean conductance near 0 V of the cells along a line, if not 0."""
    _, slope = crossbar.device.curve(slice(0, crossbar.shape[0]))(np.zeros(crossbar.shape))
    means = np.hstack([slope.mean(axis=0), slope.mean(axis=1)])
    return float(means[means > 0].min(initial=math.inf))


def _one_line_of_each_island(lines: list[_Line], closed: np.ndarray) -> list[int]:
    """Return a line from each group that the cells join to one another but to no source."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    i, j = np.nonzero(closed)
    graph = coo_matrix((np.ones(i.size), (i, len(closed) + j)), shape=(len(lines), len(lines)))
    groups = connected_components(graph, directed=False)[1]
    driven = {group for group, line in zip(groups, lines, strict=True) if line.ends}
    return list({group: k for k, group in enumerate(groups) if group not in driven}.values())


def _commands(ends: list[_End], vectors: int) -> Iterator[str]:
    # Without optran, a failure is followed by a transient run that can take hours.
    yield from (".control", "set numdgt=16", "optran 1 1 1 0 0 0")
    for k in range(vectors):
        for end in ends:
            if k and end.voltages[k] != end.voltages[k - 1]:
                yield f"alter V{end.name} dc = {float(end.voltages[k])!r}"
        # ngspice keeps its first order of pivots, which floating diodes can make a bad one.
        yield from ("op", "if $sim_status <> 0", "option pivrel=0.1", "op", "end")
        yield from ("if $sim_status <> 0", "quit 1", "end", f"echo input vector {k}")
        for end in ends:
            label = re.sub(r"(\d+)", r"_\1", end.name)
            yield f"let {label} = {'-' if end.first else ''}i(V{end.name})"
            yield f"print {label}"
    yield from ("echo all solved", "quit", ".endc")
