"""From a crossbar to a coarser crossbar, and vectors between the two."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from petsc_mca.checks import Array
from petsc_mca.grid import _kernels
from petsc_mca.grid.network import Layer, Network
from petsc_mca.grid.slab import Exchange, Slab

# A level this small is held whole by every rank: its messages would cost more than its cells.
_GATHERED_CELLS = 8192


class _Interpolation:
    """Linear interpolation `P` from about every `spacing`-th line, the outermost included."""

    def __init__(self, count: int, spacing: int) -> None:
        intervals = -(-(count - 1) // spacing)
        self.points = np.arange(intervals + 1, dtype=np.int64) * (count - 1) // max(intervals, 1)
        self.size = intervals + 1
        self.spans = np.diff(self.points)
        self.lower = np.zeros(count, dtype=np.int64)
        self.weight = np.zeros(count)
        if intervals:
            self.lower[:-1] = np.repeat(np.arange(intervals), self.spans)
            self.lower[-1] = intervals - 1
            self.weight = (np.arange(count) - self.points[self.lower]) / self.spans[self.lower]
        self.axis = _kernels.Axis(self.lower, self.weight, self.size)

    def restrict(self, *values: Array) -> Array:
        """Return `P`'s transpose times each of `values`."""
        coarse = np.empty((len(values), self.size))
        self.axis.restrict_columns(np.array(values), coarse)
        return coarse

    def interpolate(self, coarse: Array) -> Array:
        fine = np.empty((1, self.lower.size))
        self.axis.interpolate_columns(coarse, fine)
        return fine[0]

    def segments(self, fine: Array, in_series: bool) -> Array:
        """A coarse segment is the sum of those that it spans, over the span squared.

        Where they differ much, as at a crack across the array, it is they `in_series`.
        """
        coarse, firsts = np.zeros(self.size + 1), self.points[:-1]
        if self.size > 1 and in_series:
            coarse[1:-1] = 1 / np.add.reduceat(1 / fine[1:-1], firsts)
        elif self.size > 1:
            coarse[1:-1] = np.add.reduceat(fine[1:-1], firsts) / self.spans**2
        return coarse


class Transfer:
    """The coarse grid of a slab, and the way to it and back. All methods are collective.

    A field goes down in two steps: its rows into `half`, then the columns of `half`.
    """

    def __init__(self, slab: Slab, spacing: int) -> None:
        self._fine, self._spacing = slab, spacing
        self._rows, self._columns = _Interpolation(slab.m, spacing), _Interpolation(slab.n, spacing)
        rows, columns = self._rows, self._columns

        # Each rank's window: the coarse rows that its fine rows interpolate from.
        first, last = slab.bounds[:-1], slab.bounds[1:] - 1
        starts = rows.lower[np.minimum(first, slab.m - 1)]
        stops = np.where(first <= last, np.minimum(rows.lower[last] + 2, rows.size), starts)
        start, stop = int(starts[slab.comm.rank]), int(stops[slab.comm.rank])
        self._window = slice(start, stop)
        self.rows = _kernels.Axis(rows.lower[slab.own] - start, rows.weight[slab.own], stop - start)
        self.columns = columns.axis
        self.half = np.empty((stop - start, slab.n))

        self._exchange = None
        if slab.alone or rows.size * columns.size <= _GATHERED_CELLS:
            self.coarse = Slab.even(MPI.COMM_SELF, rows.size, columns.size)
        else:
            self.coarse = Slab(slab.comm, np.searchsorted(rows.points, slab.bounds), columns.size)
            self._exchange = Exchange(slab.comm, self.coarse.bounds, starts, stops)
            self._coarse_window = np.empty((stop - start, columns.size))

    def serves(self, slab: Slab, spacing: int) -> bool:
        """Tell whether this is the transfer that `slab` and `spacing` would give."""
        return slab is self._fine and spacing == self._spacing

    def restrict(self, fine: Array, coarse: Array) -> None:
        """Set `coarse` to the restriction of one layer."""
        self.rows.restrict_rows(fine, self.half)
        self.restrict_half(coarse)

    def add_interpolated(self, coarse: Array, fine: Array) -> None:
        """Add the interpolation of one layer to `fine`."""
        self.interpolate_half(coarse)
        self.rows.interpolate_rows(self.half, fine)

    def restrict_half(self, coarse: Array) -> None:
        if self._exchange:
            self.columns.restrict_columns(self.half, self._coarse_window)
            self._exchange.collect(self._coarse_window, coarse)
        else:
            coarse.fill(0.0)
            self.columns.restrict_columns(self.half, coarse[self._window])
            self._fine.sum(coarse)

    def interpolate_half(self, coarse: Array) -> None:
        if self._exchange:
            self._exchange.fetch(coarse, self._coarse_window)
        window = self._coarse_window if self._exchange else coarse[self._window]
        self.columns.interpolate_columns(window, self.half)

    def coarsen(self, network: Network) -> Network:
        """Return the coarse crossbar: each coarse line is a bundle of its neighbours."""
        device, bit_device = np.empty(self.coarse.shape), None
        self.restrict(network.device, device)
        if network.bit_device is not None:
            self.restrict(network.bit_device, bit_device := np.empty(self.coarse.shape))
        return Network(
            self.coarse,
            device,
            _bundle(network.word, network.sums.word, self._rows, self._columns),
            _bundle(network.bit, network.sums.bit, self._columns, self._rows),
            bit_device,
            network.is_transposed,
        )


def _bundle(layer: Layer, devices: Array, across: _Interpolation, along: _Interpolation) -> Layer:
    """Merge a layer's lines, each as far as its `devices` make it follow the crossing layer.

    A line whose devices are off carries no current. Counting its wire would make the bundle too
    stiff, and the coarse correction too small.
    """
    nodes = layer.segment.size - 1
    stiffness = layer.weight * (layer.segment.sum() * (_LOWEST_MODE / nodes**2))
    following = _share(devices, stiffness)
    # Relative to its neighbours, so that a bundle of equally weak lines keeps all its wires.
    weighted, total = across.restrict(following * devices, devices)
    usual = across.interpolate(weighted) / (across.interpolate(total) + 1e-300)
    following = np.minimum(np.maximum((following + 1e-300) / (usual + 1e-300), 1e-6), 1.0)
    held = np.maximum(following, _share(devices, layer.terminals))
    weight, start, end = across.restrict(
        following * layer.weight, held * layer.start, held * layer.end
    )
    segment = along.segments(layer.segment, in_series=layer.each is not None)
    return Layer(weight, segment, start, end, layer.ideal)


_LOWEST_MODE = 2.5  # (pi / 2) ** 2, for a line that is held at one end


def _share(part: Array, rest: Array) -> Array:
    return part / (part + rest + 1e-300)
