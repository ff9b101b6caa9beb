"""The pieces into which breaks cut the lines, and those of them that reach no source."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from petsc_mca.checks import Array
from petsc_mca.grid.network import Layer
from petsc_mca.grid.slab import Indices, Slab

Mask = NDArray[np.bool_]


class Pieces:
    """Those of one layer, in the order of line and position, and whole on every rank.

    `nodes` are this rank's on pieces that have no terminal, counted row by row in its slab, and
    `owners` are those pieces. Construction is collective.
    """

    def __init__(self, slab: Slab, layer: Layer, along_rows: bool) -> None:
        self._slab, self._layer, self._along_rows = slab, layer, along_rows
        lines, self._length = (slab.m, slab.n) if along_rows else (slab.n, slab.m)
        breaks = np.empty(0, np.int64)
        if layer.each is not None and layer.extremes and layer.least == 0:
            rows = layer.extremes.broken_rows
            k, columns = np.nonzero(layer.each[rows, : slab.n] == 0)
            breaks = np.concatenate(slab.comm.allgather(self._keys(rows[k] * slab.n + columns)))
        self._starts = np.union1d(np.arange(lines) * self._length, breaks)
        self.line, self.first = np.divmod(self._starts, self._length)
        self.stop = self.first + np.diff(self._starts, append=lines * self._length)
        self.terminals = np.where(self.first == 0, layer.start[self.line], 0.0)
        self.terminals += np.where(self.stop == self._length, layer.end[self.line], 0.0)
        self.nodes, self.owners = self._own_nodes(np.flatnonzero(self.terminals == 0))

    def __len__(self) -> int:
        return len(self._starts)

    def of(self, nodes: Indices) -> Indices:
        """Return the piece of each of this rank's `nodes`."""
        return np.searchsorted(self._starts, self._keys(nodes), side="right") - 1

    def mask(self, pieces: Mask) -> Mask:
        """Return which of this rank's nodes, (rows, n), lie on these pieces without terminals."""
        mask = np.zeros(self._slab.shape, dtype=bool)
        mask.flat[self.nodes[pieces[self.owners]]] = True
        return mask

    def mended(self, pieces: Mask) -> Layer:
        """Return the layer with each of these pieces joined to what comes before it on its line."""
        slab, layer = self._slab, self._layer
        strength = layer.strongest or 1.0 if not layer.ideal else 1.0
        start, each = layer.start.copy(), layer.each
        start[self.line[pieces & (self.first == 0)]] = strength
        line, first = (values[pieces & (self.first > 0)] for values in (self.line, self.first))
        if each is not None and line.size:
            rows, columns = (line, first) if self._along_rows else (first, line)
            own = (slab.rows.start <= rows) & (rows < slab.rows.start + len(each))
            each = each.copy()
            each[rows[own] - slab.rows.start, columns[own]] = strength
        return replace(layer, start=start, each=each)

    def name(self, piece: int) -> str:
        """Name a piece in a message."""
        line, first, last = self.line[piece], self.first[piece], self.stop[piece] - 1
        if last - first + 1 == self._length:
            return str(line)
        where = "column" if self._along_rows else "row"
        return (
            f"{line} ({where} {first})" if first == last else f"{line} ({where}s {first} to {last})"
        )

    def _keys(self, nodes: Indices) -> Indices:
        rows, columns = np.divmod(nodes, self._slab.n)
        rows += self._slab.rows.start
        return rows * self._length + columns if self._along_rows else columns * self._length + rows

    def _own_nodes(self, pieces: Indices) -> tuple[Indices, Indices]:
        own, n = self._slab.rows, self._slab.n
        line, first, stop = self.line[pieces], self.first[pieces], self.stop[pieces]
        if self._along_rows:
            counts = (stop - first) * ((own.start <= line) & (line < own.stop))
            begins, step = (line - own.start) * n + first, 1
        else:
            first, stop = (np.clip(ends, own.start, own.stop) for ends in (first, stop))
            counts, begins, step = stop - first, (first - own.start) * n + line, n
        along = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        return np.repeat(begins, counts) + step * along, np.repeat(pieces, counts)


class Islands(NamedTuple):
    """Of one layer's pieces: those that reach no source, and the first of each group of them."""

    isolated: Mask
    first: Mask


def find_islands(
    slab: Slab, word: Pieces, bit: Pieces, conducting: Mask
) -> tuple[Islands, Islands]:
    """Follow the devices that are not open from piece to piece. Collective."""
    source = len(word) + len(bit)
    cells = np.concatenate([word.nodes, bit.nodes])
    cells = cells[conducting.flat[cells]]
    # Every piece with a terminal is the one vertex `source`, and so most edges are alike.
    vertex = np.where(np.append(word.terminals, bit.terminals) > 0, source, np.arange(source))
    edges = np.array([vertex[word.of(cells)], vertex[len(word) + bit.of(cells)]])
    roots = _roots(edges, source + 1)
    if not slab.alone:
        joined = np.flatnonzero(roots != np.arange(source + 1))
        roots = _roots(
            np.hstack(slab.comm.allgather(np.array([joined, roots[joined]]))), source + 1
        )
    isolated = roots[vertex] != roots[source]
    first = isolated & (roots[:-1] == np.arange(source))
    return Islands(isolated[: len(word)], first[: len(word)]), Islands(
        isolated[len(word) :], first[len(word) :]
    )


def _roots(edges: Indices, vertices: int) -> Indices:
    """Return for each vertex the lowest one that the (2, k) `edges` join it to."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    graph = coo_matrix((np.ones(edges.shape[1]), tuple(edges)), shape=(vertices, vertices))
    groups = connected_components(graph, directed=False)[1]
    return np.unique(groups, return_index=True)[1][groups]


@dataclass(frozen=True, eq=False)
class Held:
    """The pieces of one layer that reach a source, if only through their devices."""

    pieces: Pieces
    isolated: Mask

    def weakest_hold(self, slab: Slab, device: Array) -> float:
        """Return the least conductance of a piece without terminals to the rest. Collective."""
        pieces = self.pieces
        sums = np.bincount(pieces.owners, device.flat[pieces.nodes], len(pieces)).astype(np.float64)
        floating = (pieces.terminals == 0) & ~self.isolated
        return float(slab.sum(sums[floating]).min(initial=np.inf))
