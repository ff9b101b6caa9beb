"""Gate-driven columns with transistors or unequal wires, by Newton's method on their two rails.

Each point on the way satisfies the wires' equations. So the 1-norm of what the cells take beyond
what the wires bring them bounds the error of a column's current, and a step is halved until it
falls.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from petsc_mca.checks import Array, first_true
from petsc_mca.circuit.gated_columns import GatedColumns, Supply, rail_segments
from petsc_mca.devices.access.cells import AccessCells, Point, cells_of, may_leave_table, split
from petsc_mca.devices.formula.compiling import sensitivity_of
from petsc_mca.devices.protocol import Device
from petsc_mca.grid.ladders._kernels import solve_rails
from petsc_mca.grid.network import IDEAL
from petsc_mca.solver.columns import ACCURACY, Fields, check_outputs
from petsc_mca.solver.gradient_checks import falling_branch

_MOST_STEPS, _MOST_HALVINGS = 300, 40
_ROUNDING = 8 * float(np.finfo(np.float64).eps)  # relative, in each term of a cell's excess
_NO_CURRENT = 1e-40  # amperes, as in a column whose outlet is broken
# A step that would move a node by so many times the sources' span is wild. Its replacement need
# only be finite after so many halvings.
_WILD, _WILD_HALVINGS = 10, 4
_DESCENT, _LONGEST = 1e-4, 1.1  # as in equations/step.py
_TOO_MUCH, _SHORT = 10, 1e6  # times what the wires can bring, and times their conductance


class Tangents(NamedTuple):
    """Cells that take ``slopes[0] * source - slopes[1] * bit + offset``."""

    slopes: Array
    offset: Array


class _Iterate(NamedTuple):
    nodes: Array
    brought: Array  # to each cell, by the wires
    point: Point
    excess: Array  # that each cell takes
    misfit: Array  # each column's 1-norm of that

    def tangents(self, slopes: Array) -> Tangents:
        return Tangents(slopes, self.brought + self.excess - _taken(slopes, self.nodes))


_At = Callable[[Array, Array], _Iterate]


class Solved(NamedTuple):
    """One pattern's steady state. `nodes` are (2, m, n), in volts above each column's bottom."""

    outputs: Array  # NaN where Newton's method has failed
    nodes: Array
    point: Point  # of each cell, as if its gate were on
    tangents: Tangents
    steps: int


class Rails:
    """Has the methods of `Columns`."""

    strips = 1

    def __init__(self, array: GatedColumns) -> None:
        ohms = np.array(rail_segments(array))
        self._wires = 1 / np.maximum(ohms, 1 / IDEAL)
        self._ohms = ohms.sum(axis=(0, 1), where=ohms < np.inf)
        self._has_breaks = bool((self._wires > 0).sum(axis=1).min() < array.shape[0])
        self._entry, self._rows = 0 if array.source_end == "top" else -1, slice(0, array.shape[0])
        self.load(array.device)

    def load(self, device: Device) -> None:
        self._device, self._cells = device, cells_of(device, self._rows)

    def solve(self, gates: Array, supply: Supply, items: range, outputs: Array) -> int:
        steps = 0
        for k in items:
            solved = self.steady_state(gates[k], supply, k if len(gates) > 1 else None)
            outputs[k], steps = solved.outputs, max(steps, solved.steps)
        return steps

    def fields(self, gates: Array, supply: Supply) -> Fields:
        members = []
        for pattern in gates:
            solved = self.steady_state(pattern, supply)
            source, bit = self.reached(solved)
            is_live = pattern[:, None] * np.isfinite(source - bit)
            currents = np.where(is_live, solved.point.current, 0.0)
            lines = source + supply.bottom, bit + supply.bottom
            members.append((solved.outputs, *lines, source - bit, currents))
        return Fields(*map(np.array, zip(*members, strict=True)))

    def gradient(self, gates: Array, supply: Supply, weights: Array) -> tuple[Array, Array, Array]:
        sensitivity = sensitivity_of(split(self._device)[0], self._rows)
        by_state, by_gate = np.zeros(self._wires[0, 1:].shape), np.zeros(gates.shape)
        by_supply = np.zeros(by_state.shape[1])
        for k, pattern in enumerate(gates):
            solved, on = self.steady_state(pattern, supply), pattern[:, None]
            point = solved.point
            if cell := first_true(on * point.by_word < 0):
                raise falling_branch(cell)
            adjoint = self._solve(solved.tangents.slopes, 0.0, 0.0, weights[k], is_transposed=True)
            is_dead = np.isnan(self.reached(solved)).any(axis=0)
            by_current = np.where(is_dead, 0.0, adjoint[1] - adjoint[0])
            by_state += on * by_current * point.share * sensitivity(point.inner)
            by_gate[k] = (by_current * point.current).sum(axis=1)
            by_supply += self._wires[0, self._entry] * adjoint[0, self._entry]
        return by_state, by_gate, by_supply

    def reached(self, solved: Solved) -> Array:
        """Return the nodes, with NaN on a piece of line that no source reaches."""
        if not self._has_breaks:
            return solved.nodes
        links = np.array([solved.tangents.slopes.any(axis=0)] * 2, dtype=np.float64)
        # With all sources at 1 V, what they reach is at 1 V, and the rest is left at 0 V.
        return np.where(self._solve(links, 0.0, 1.0, 1.0) > 0.5, solved.nodes, np.nan)

    def steady_state(
        self, gates: Array, supply: Supply, number: int | None = None, guess: Tangents | None = None
    ) -> Solved:
        """Solve one pattern, which has this `number` in a batch, or raise."""
        with np.errstate(all="ignore"):
            solved = self._by_newton(gates[:, None] != 0, supply, guess)
        check_outputs(self._device, solved.outputs[None], supply, number)
        may_leave = may_leave_table(self._device, float(np.min(supply)), float(np.max(supply)))
        if may_leave and isinstance(self._cells, AccessCells):
            source, bit = np.where(gates[:, None] != 0, self.reached(solved), np.nan)
            self._cells.check_range(source - bit, bit + supply.bottom + 0 * source)
        return solved

    def _by_newton(self, on: Array, supply: Supply, guess: Tangents | None) -> Solved:
        volts = supply.voltage - supply.bottom
        memory = self._cells.new_memory() if isinstance(self._cells, AccessCells) else None

        def at(nodes: Array, brought: Array) -> _Iterate:
            point = self._cells(nodes[0] - nodes[1], nodes[1] + supply.bottom, memory)
            excess = np.where(on, point.current, 0.0) - brought
            return _Iterate(nodes, brought, point, excess, np.abs(excess).sum(axis=0))

        here = self._start(at, on, volts, guess)
        for steps in range(_MOST_STEPS + 1):
            slopes = np.where(on, np.maximum([here.point.by_word, here.point.by_bit], 0.0), 0.0)
            outputs = self._wires[1, -1] * here.nodes[1, -1]
            noise = (slopes * np.abs(here.nodes)).sum(axis=0) + np.abs(here.brought)
            noise += np.abs((slopes[0] - slopes[1]) * supply.bottom)
            allowed = ACCURACY * np.abs(outputs) + _ROUNDING * noise.sum(axis=0) + _NO_CURRENT
            is_busy = np.isfinite(here.misfit) & (here.misfit > allowed)
            if steps == _MOST_STEPS or not is_busy.any():
                break
            here = self._step(at, here, slopes, volts, is_busy)
        outputs[is_busy | ~np.isfinite(here.misfit)] = np.nan
        return Solved(outputs, here.nodes, here.point, here.tangents(slopes), steps)

    def _start(self, at: _At, on: Array, volts: Array, guess: Tangents | None) -> _Iterate:
        """Where the wires cannot bring what the cells would take, start from shorts instead."""
        nodes = np.zeros((2, len(on), volts.size))
        nodes[0] = volts
        if guess is None:
            here = at(nodes, 0 * nodes[0])
        else:
            here = at(*self._following(guess._replace(offset=guess.offset * (volts != 0)), volts))
        is_far = ~(here.misfit * self._ohms <= _TOO_MUCH * np.abs(volts)) & (self._ohms > 0)
        if not is_far.any():
            return here
        siemens = np.where(on & is_far, _SHORT / self._ohms, 0.0)
        shorted = self._following(Tangents(np.array([siemens, siemens]), 0 * siemens), volts)
        return at(
            np.where(is_far, shorted[0], here.nodes), np.where(is_far, shorted[1], here.brought)
        )

    def _step(
        self, at: _At, here: _Iterate, slopes: Array, volts: Array, is_busy: Array
    ) -> _Iterate:
        """A saturated transistor would throw a floating piece of line far beyond the sources. In
        such a column, each cell gets the slope that makes up for its excess over their span."""
        span = np.abs(volts)
        aim, aimed = self._following(here.tangents(slopes), volts)
        is_wild = is_busy & (np.abs(aim - here.nodes).max(axis=(0, 1)) > _WILD * span)
        if is_wild.any():
            slopes = slopes + np.where(is_wild, np.abs(here.excess) / span, 0.0)
            aim, aimed = self._following(here.tangents(slopes), volts)
        longest = _LONGEST * span / np.abs(aim - here.nodes).max(axis=(0, 1))
        length = np.where(is_busy, np.fmin(longest, 1.0), 0.0)
        for halvings in range(_MOST_HALVINGS):
            there = at(_between(here.nodes, aim, length), _between(here.brought, aimed, length))
            is_worse = is_busy & ~(there.misfit <= (1 - _DESCENT * length) * here.misfit)
            if halvings >= _WILD_HALVINGS:  # it is no Newton step, and need not descend
                is_worse &= ~(is_wild & np.isfinite(there.misfit))
            if not is_worse.any():
                break
            length[is_worse] /= 2
        return there

    def _following(self, cells: Tangents, volts: Array) -> tuple[Array, Array]:
        """Return the nodes with such cells, and those cells' currents."""
        nodes = self._solve(cells.slopes, cells.offset, volts, 0.0)
        return nodes, _taken(cells.slopes, nodes) + cells.offset

    def _solve(
        self,
        slopes: Array,
        offset: Array | float,
        supply: Array | float,
        bottom: Array | float,
        is_transposed: bool = False,
    ) -> Array:
        nodes = np.empty(slopes.shape)
        nodes[0], nodes[1] = -offset, offset
        nodes[0, self._entry] += self._wires[0, self._entry] * supply
        nodes[1, -1] += self._wires[1, -1] * bottom
        solve_rails(self._wires, slopes, is_transposed, nodes)
        return nodes


def _taken(slopes: Array, nodes: Array) -> Array:
    return slopes[0] * (nodes[0] - nodes[1]) + (slopes[0] - slopes[1]) * nodes[1]


def _between(start: Array, end: Array, length: Array) -> Array:
    """The ends keep their every bit."""
    return np.where(length == 0, start, np.where(length == 1, end, start + length * (end - start)))
