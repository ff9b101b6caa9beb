"""Gate-driven columns with transistors or unequal wires, by Newton's method on their two rails.

Each point on the way satisfies the wires' equations. So the 1-norm of what the cells take beyond
what the wires bring them bounds the error of a column's current, and a step is halved until it
falls.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from petsc_mca.checks import Array, first_true
from petsc_mca.circuit.gated_columns import GatedColumns, Supply, rail_segments
from petsc_mca.devices.access.cells import AccessCells, Point, cells_of, may_leave_table, split
from petsc_mca.devices.formula.compiling import sensitivity_of
from petsc_mca.devices.protocol import Device
from petsc_mca.grid.ladders._kernels import solve_rails
from petsc_mca.grid.network import IDEAL
from petsc_mca.solver.columns import ACCURACY, Fields, check_outputs, falling_branch

_MOST_STEPS, _MOST_HALVINGS = 300, 40
_ROUNDING = 8 * float(np.finfo(np.float64).eps)
_DESCENT, _LONGEST = 1e-4, 1.1  # as in equations/step.py
_TOO_MUCH, _SHORT = 10, 1e6  # times what the wires can bring, and times their conductance


class Tangents(NamedTuple):
    """Cells that take ``slopes[0] * source - slopes[1] * bit + offset``."""

    slopes: Array
    offset: Array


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
            currents = np.where(
                pattern[:, None] * np.isfinite(source - bit), solved.point.current, 0.0
            )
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
            by_current = np.where(
                np.isnan(self.reached(solved)).any(axis=0), 0.0, adjoint[1] - adjoint[0]
            )
            by_state += on * by_current * point.share * sensitivity(point.inner)
            by_gate[k] = (by_current * point.current).sum(axis=1)
            by_supply += self._wires[0, self._entry] * adjoint[0, self._entry]
        return by_state, by_gate, by_supply

    def reached(self, solved: Solved) -> Array:
        """Return the nodes, with NaN on a piece of line that no source reaches."""
        if not self._has_breaks:
            return solved.nodes
        links = np.array([solved.tangents.slopes.any(axis=0)] * 2, dtype=np.float64)
        return np.where(self._solve(links, 0.0, 1.0, 1.0) > 0.5, solved.nodes, np.nan)

    def steady_state(
        self, gates: Array, supply: Supply, number: int | None = None, guess: Tangents | None = None
    ) -> Solved:
        """Solve one pattern, which has this `number` in a batch, or raise."""
        with np.errstate(all="ignore"):
            solved = self._by_newton(gates[:, None] != 0, supply, guess)
        check_outputs(self._device, solved.outputs[None], supply, number)
        volts = np.array(supply)
        if isinstance(self._cells, AccessCells) and may_leave_table(
            self._device, volts.min(), volts.max()
        ):
            source, bit = np.where(gates[:, None] != 0, self.reached(solved), np.nan)
            self._cells.check_range(source - bit, bit + supply.bottom + 0 * source)
        return solved

    def _by_newton(self, on: Array, supply: Supply, guess: Tangents | None) -> Solved:
        volts = supply.voltage - supply.bottom
        memory = self._cells.new_memory() if isinstance(self._cells, AccessCells) else None

        def at(nodes: Array, brought: Array) -> tuple[Point, Array]:
            point = self._cells(nodes[0] - nodes[1], nodes[1] + supply.bottom, memory)
            return point, np.abs(np.where(on, point.current, 0.0) - brought).sum(axis=0)

        nodes, brought = np.zeros((2, len(on), volts.size)), np.zeros((len(on), volts.size))
        nodes[0] = volts
        if guess is not None:
            nodes, brought = self._following(guess, volts)
        point, misfit = at(nodes, brought)
        if (is_far := ~(misfit * self._ohms <= _TOO_MUCH * np.abs(volts)) & (self._ohms > 0)).any():
            shorts = Tangents(
                np.array([np.where(on & is_far, _SHORT / self._ohms, 0.0)] * 2), 0 * brought
            )
            pairs = zip(self._following(shorts, volts), (nodes, brought), strict=True)
            nodes, brought = (np.where(is_far, *pair) for pair in pairs)
            point, misfit = at(nodes, brought)

        for steps in range(_MOST_STEPS + 1):
            slopes = np.where(on, np.maximum([point.by_word, point.by_bit], 0.0), 0.0)
            offset = np.where(on, point.current, 0.0) - _taken(slopes, nodes)
            outputs, tangents = self._wires[1, -1] * nodes[1, -1], Tangents(slopes, offset)
            noise = (slopes * np.abs(nodes)).sum(axis=0) + np.abs(brought)
            noise += np.abs((slopes[0] - slopes[1]) * supply.bottom)
            is_busy = ~(misfit <= ACCURACY * np.abs(outputs) + _ROUNDING * noise.sum(axis=0))
            if steps == _MOST_STEPS or not (is_busy & np.isfinite(misfit)).any():
                break
            aim, aimed = self._following(tangents, volts)
            longest = _LONGEST * np.abs(volts) / np.abs(aim - nodes).max(axis=(0, 1))
            length = np.where(is_busy, np.fmin(longest, 1.0), 0.0)
            for _ in range(_MOST_HALVINGS):
                trial = _between(nodes, aim, length), _between(brought, aimed, length)
                point, found = at(*trial)
                if not (is_worse := is_busy & ~(found <= (1 - _DESCENT * length) * misfit)).any():
                    break
                length[is_worse] /= 2
            (nodes, brought), misfit = trial, found
        outputs[is_busy | ~np.isfinite(misfit)] = np.nan
        return Solved(outputs, nodes, point, tangents, steps)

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
