"""Kirchhoff's current law at every node: the function whose root SNES finds."""

from __future__ import annotations

import math

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.circuit.sources import Edges
from petsc_mca.equations.devices import SlabDevices, Slopes
from petsc_mca.equations.transistors import AccessDevices
from petsc_mca.equations.voltages import Voltages
from petsc_mca.equations.wiring import Lines, Wiring
from petsc_mca.grid._kernels import have_same_bits
from petsc_mca.grid.network import IDEAL, Network


class Equations:
    """One circuit under the sources and base voltages that `drive` last set.

    `x` is always the nodes' deviations, (2, rows, n). Methods that take it are collective.
    """

    def __init__(self, wiring: Wiring, devices: SlabDevices) -> None:
        self.wiring, self.devices, self.slab = wiring, devices, devices.slab
        self.linear = devices.conductance is not None
        self._failure: Exception | None = None
        self._network = self._with_wires(devices.first_slopes())
        self._last = np.empty((0 if self.linear else 2, 2, *self.slab.shape))
        self.word_base, self.bit_base = word, bit = np.zeros(self.slab.m), np.zeros(self.slab.n)
        self.sources = self.inflow = Edges(word, word, bit, bit)
        self._remembered = False

    def drive(self, sources: Edges, word_base: Array, bit_base: Array) -> None:
        """Set the source voltages, and the base voltages that `x` is counted from."""
        self.sources, self.word_base, self.bit_base = sources, word_base, bit_base
        self.inflow = self.wiring.inflow(sources, word_base, bit_base)
        self._remembered = False

    def take_failure(self) -> Exception | None:
        """Return what the device model has raised on this rank. Until then the residual is NaN."""
        failure, self._failure = self._failure, None
        return failure

    def voltages(self, x: Array) -> Voltages:
        return Voltages(self.slab, self.word_base, self.bit_base, x)

    def residual(self, x: Array, out: Array) -> None:
        """Set `out` to the current that leaves each node."""
        slab, stencil = self.slab, self._network.stencil
        if self.linear:
            base = self.word_base[slab.own]
            stencil.kirchhoff(x, *slab.halo(x[1]), out, word_base=base, bit_base=self.bit_base)
        elif self._is_remembered(x):
            out[...] = self._last[1]
            return
        else:
            self._linearise(x, out[0])
            stencil.kirchhoff(x, *slab.halo(x[1]), out, currents_given=True)

        with np.errstate(invalid="ignore", over="ignore"):
            out[0, :, 0] -= self.inflow.left[slab.own]
            out[0, :, -1] -= self.inflow.right[slab.own]
            if slab.has_top:
                out[1, 0] -= self.inflow.top
            if slab.has_bottom:
                out[1, -1] -= self.inflow.bottom
            self.merge_ideal_lines(out)
        if not self.linear:
            self._last[0], self._last[1] = x, out
            self._remembered = True

    def residual_along(self, x: Array, step: Array, length: float) -> Array:
        """Return the residual at ``x - length * step``, in an array that the next call reuses."""
        trial, out = self._last
        if length == 1.0:
            np.subtract(x, step, out=trial)
        else:
            np.subtract(x, np.multiply(step, length, out=trial), out=trial)
        self._remembered = False
        self.residual(trial, out)
        return out

    def residual_at(self, x: Array) -> Array:
        """Likewise at `x`, for nonlinear devices."""
        self.jacobian(x)
        return self._last[1]

    def jacobian(self, x: Array | None = None) -> Network:
        """Return the circuit linearised at `x`, or else where the residual was last taken."""
        if x is not None and not self.linear and not self._is_remembered(x):
            self._remembered = False
            self.residual(x, self._last[1])
        return self._network

    def merge_ideal_lines(self, values: Array) -> None:
        """An ideal line is one node: even out its currents or steps, or give them to its source."""
        word, bit, slab = self.wiring.word, self.wiring.bit, self.slab
        if word.layer.ideal:
            values[0] = np.where(word.pinned[slab.own], 0.0, values[0].mean(axis=1))[:, None]
        if bit.layer.ideal:
            values[1] = np.where(bit.pinned, 0.0, slab.sum(values[1].sum(axis=0)) / slab.m)

    def rebase(self, x: Array) -> None:
        """Move each line's base to its voltage at its main end, which frees digits in `x`."""
        voltages, word, bit = self.voltages(x), self.wiring.word, self.wiring.bit
        ends = self.wiring.ends
        word_base = self.word_base + np.where(ends.word_at_left, *voltages.word_ends())
        bit_base = self.bit_base + np.where(ends.bit_at_top, *voltages.bit_ends())
        word_base = np.where(word.pinned, self.word_base, word_base)
        bit_base = np.where(bit.pinned, self.bit_base, bit_base)
        x[0] -= (word_base - self.word_base)[self.slab.own, None]
        x[1] -= bit_base - self.bit_base
        self.drive(self.sources, word_base, bit_base)

    def word_terminal_currents(self, x: Array) -> tuple[Array, Array]:
        """Return the currents that enter the word lines at the left and leave at the right."""
        word, voltages = self.wiring.word, self.voltages(x)
        left, right = _through_terminals(word, self.inflow[:2], voltages.word_ends())
        if word.any_pinned:
            drawn = self.device_currents(x) @ _shares(self.slab.n)
            left, right = _from_balance(word, left, right, *self.slab.whole(drawn).T)
        return left, right

    def bit_terminal_currents(self, x: Array) -> tuple[Array, Array]:
        """Return the currents that enter the bit lines at the top and leave at the bottom."""
        bit, voltages = self.wiring.bit, self.voltages(x)
        top, bottom = _through_terminals(bit, self.inflow[2:], voltages.bit_ends())
        if bit.any_pinned:
            drawn = -_shares(self.slab.m)[self.slab.own].T @ self.device_currents(x)
            top, bottom = _from_balance(bit, top, bottom, *self.slab.sum(drawn))
        return top, bottom

    def device_currents(self, x: Array) -> Array:
        """Return this rank's; NaN once the model has failed."""
        if self.linear:
            return self.devices.evaluate(self.voltages(x))[0]
        current = np.empty(self.slab.shape)
        self._guarded_slopes(x, current)
        return current

    def check_range(self, x: Array) -> None:
        """Refuse a solution that has left a transistor's table."""
        if isinstance(self.devices, AccessDevices):
            is_dead = self.wiring.blank(np.zeros(self.slab.shape), 1.0)
            low, high = self.wiring.source_range(self.sources)
            self.devices.check_range(self.voltages(x), low, high, is_dead)

    def _linearise(self, x: Array, current: Array) -> None:
        self._network = self._with_wires(self._guarded_slopes(x, current))

    def _with_wires(self, slopes: Slopes) -> Network:
        word, bit = self.wiring.word.layer, self.wiring.bit.layer
        return Network(self.slab, slopes.device, word, bit, slopes.bit_device, slopes.is_transposed)

    def _guarded_slopes(self, x: Array, current: Array) -> Slopes:
        # An exception must not leave this rank alone: as NaN it stops SNES on all of them.
        if self._failure is None:
            try:
                return self.devices.linearise(self.voltages(x), current)
            except Exception as error:
                self._failure = error
        current.fill(math.nan)
        return Slopes(self._network.device, self._network.bit_device)

    def _is_remembered(self, x: Array) -> bool:
        """The line search, SNES and the Jacobian all ask for the same point in turn."""
        return self._remembered and not self.slab.anywhere(not have_same_bits(x, self._last[0]))


def _through_terminals(
    lines: Lines, inflow: tuple[Array, ...], ends: tuple[Array, Array]
) -> tuple[Array, Array]:
    """Ohm's law for the currents into the lines' starts and out of their ends."""
    return inflow[0] - lines.start * ends[0], lines.layer.end * ends[1] - inflow[1]


def _shares(nodes: int) -> Array:
    """Return (nodes, 2): ones, and the share of a node's current that comes from the start."""
    return np.stack([np.ones(nodes), np.arange(nodes, 0, -1) / (nodes + 1)], axis=1)


def _from_balance(
    lines: Lines, start: Array, end: Array, drawn: Array, drawn_from_start: Array
) -> tuple[Array, Array]:
    """A terminal of 0 ohm carries what its line draws; two share it as on any uniform wire."""
    at_start, at_end = lines.layer.start >= IDEAL, lines.layer.end >= IDEAL
    start = np.where(at_start, np.where(at_end, drawn_from_start, drawn + end), start)
    return start, np.where(at_end, start - drawn, end)
