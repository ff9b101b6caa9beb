"""How small a Kirchhoff residual must be for the output currents to be accurate.

A residual `r` changes the current of terminal `j` by ``w_j . r``, where `w_j` holds the node
voltages, all between 0 and 1, with 1 V on that terminal and 0 V on the others. So the error is at
most ``|w_j| |r|``, whichever preconditioner left the residual.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.circuit.sources import Edges
from petsc_mca.equations.kirchhoff import Equations
from petsc_mca.equations.pieces import Mask
from petsc_mca.equations.wiring import Lines, Wiring
from petsc_mca.grid import _kernels
from petsc_mca.grid.network import IDEAL, Layer, Network

_EPSILON = float(np.finfo(np.float64).eps)

# With conductances this far apart, an assembled matrix rounds the small ones away.
_STIFF_CONTRAST = 1e8

# What is allowed. These decide the accuracy, and leave room for the estimates that they multiply.
_OUTPUT_SHARE = 0.8  # of the error that an output may have; the rest is for the estimate of |w|
_VOLTAGE_SHARE = 0.1  # likewise for a floating line, whose neighbours may float with it
_LOOSE = 1e-3  # a line whose terminals conduct this share of the best ones' may drift unseen

# The estimate of |w|.
_FIRM = 0.5  # terminals that conduct this share of a segment hold a line's end at its source
_SPREAD = 0.25  # of an unequal layer's fit: its end segments scatter, and may be that much weaker
_OTHER_LINES = 16  # what all lines but its own add to |w|**2, at the most, where all are so held
_WORTH_A_LADDER = 256  # below this bound on |w|**2, a sharper figure saves no step

# What is expected. A wrong guess costs a step, and no accuracy.
_TYPICAL_DEVIATION = 0.3  # of the sources' span, at each node, where the wires matter most
_LINE_RESISTANCE = 0.4  # (2 / pi)**2: nodes**2 segments times this resist a line's lowest mode
_LEAST_CAUTION, _MOST_CAUTION = 6, 60  # shortfall of the outputs with even cells, and with shorts
_LEAST_DELIVERY = 0.1  # of the mean: far cells reach the outlet by other lines too

_BRANCHES = 2  # of wire at a node, each of which passes on the rounding of its voltage
_ONE_END = (1.0, 0.0), (0.0, 1.0)  # volts at a line's start and end
_TINY = 1e-300  # added to what may be 0 before dividing by it


def reads_word_lines(wiring: Wiring, sources: Edges) -> Any:
    """Tell whether the word lines carry the result, as in the transposed product; by member."""
    if not (wiring.bit.driven.any() and wiring.word.driven.any()):
        return np.full(sources.left.shape[:-1], not wiring.bit.driven.any())
    return ~(sources.left.any(axis=-1) | sources.right.any(axis=-1))


def output_end(wiring: Wiring, word_lines: bool) -> int:
    """Return 0 for the lines' start or 1 for their end: the left or bottom, unless it is open."""
    return int(not wiring.word.start.any() if word_lines else wiring.bit.layer.end.any())


def promised_edges(wiring: Wiring, batch: Edges) -> Mask:
    """Return (p, 4): for each member, the edges that must be accurate relative to themselves."""
    promised, word_lines = np.zeros((len(batch.left), 4), bool), reads_word_lines(wiring, batch)
    promised[:, output_end(wiring, True)] = word_lines
    promised[:, 2 + output_end(wiring, False)] = wiring.bit.driven.any()
    return promised


class Tolerance:
    """The scales of one circuit whose word lines, or else bit lines, are read.

    Methods are collective.
    """

    def __init__(self, equations: Equations, word_lines: bool) -> None:
        self._equations, self._word_lines = equations, word_lines
        word, bit = equations.wiring.word, equations.wiring.bit
        self._read, self._crossing = (word, bit) if word_lines else (bit, word)
        self._nodes = 2 * equations.slab.m * equations.slab.n
        self._wire = max(word.wire, bit.wire)
        self._usual_wire = max(
            w.wire if w.layer.each is None else _SPREAD * w.layer.segment.max() for w in (word, bit)
        )
        terminals = equations.wiring.terminals
        self._firmest = terminals[terminals < IDEAL].max(initial=0.0)
        self._weakest = terminals[terminals > 0].min(initial=math.inf)
        self._loosest = min(word.layer.terminals.min(), bit.layer.terminals.min())
        # A segment that is far weaker than the others holds what lies behind it as a terminal does.
        weak = [w.layer.least for w in (word, bit) if w.layer.least <= _LOOSE * w.wire]
        self._loosest = min([self._loosest, *weak])
        self._weak_link = min(weak, default=math.inf)
        if self._weak_link == 0:
            unequal = (w.layer.extremes for w in (word, bit) if w.layer.extremes)
            self._weak_link = min(extremes.least_whole for extremes in unequal)

        start, end = self._read.start, self._read.layer.end
        self._edge = output_end(equations.wiring, word_lines)
        self._loose = self._loosest < _LOOSE * self._firmest or self._loosest == 0 or bool(weak)
        self._sharing = max(terminals.sum() / max((start, end)[self._edge].max(), _TINY), 1.0)

    def outputs(self, x: Array) -> Array:
        """Return the currents whose accuracy counts."""
        equations = self._equations
        if self._word_lines:
            return equations.word_terminal_currents(x)[self._edge]
        return equations.bit_terminal_currents(x)[self._edge]

    def allowed_residual(self, largest_output: float, span: float, accuracy: float) -> float:
        """Return the norm that keeps outputs, and floating lines' voltages, to `accuracy`."""
        network = self._equations.jacobian()
        allowed = _OUTPUT_SHARE * accuracy * largest_output / self._gain(network)
        if self._loose:
            sums, slab = network.sums, network.slab
            word = (network.word.terminals + sums.word).min() / math.sqrt(slab.n)
            bit = (network.bit.terminals + sums.bit).min() / math.sqrt(slab.m)
            piece = self._hold_of_pieces(network) / math.sqrt(max(slab.m, slab.n))
            allowed = min(allowed, _VOLTAGE_SHARE * accuracy * span * min(word, bit, piece))
        return allowed

    def rounding(self, deviation_norm: float, span: float) -> float:
        """Return about the residual that rounding alone leaves."""
        sums = self._equations.jacobian().sums
        devices = math.sqrt(sums.mean * sums.largest)  # at least their root mean square
        inflow = np.concatenate(self._equations.inflow)
        return _EPSILON * (
            _BRANCHES * (max(self._wire, self._firmest) + devices) * deviation_norm
            + devices * span * math.sqrt(self._nodes)
            + math.sqrt(inflow @ inflow)
        )

    def expected_deviation(self, residual_norm: float, span: float) -> float:
        """Return about the largest norm that a correction for `residual_norm` can have."""
        return min(
            residual_norm * self._resistance, _TYPICAL_DEVIATION * span * math.sqrt(self._nodes)
        )

    def is_stiff(self) -> bool:
        """Tell whether some nodes hang on conductances that vanish beside their neighbours'."""
        sums = self._equations.jacobian().sums
        strongest = max(self._wire, sums.largest)
        holding = min(self._weak_link, self._read.wire or math.inf, self._crossing.wire or math.inf)
        if strongest <= _STIFF_CONTRAST * min(holding, self._loosest):
            return False
        return strongest > _STIFF_CONTRAST * min(holding, self._weakest, sums.smallest)

    def expected_output(self) -> float:
        """Estimate a linear array's largest output before it is solved.

        The ideal product is up to thousands of times too large. This weighs it by how much of a
        device's current an average line delivers, and how much voltage one brings to it.
        """
        equations, network = self._equations, self._equations.jacobian()
        delivered, reach = self._transfer
        word, bit = equations.wiring.ends.ideal_voltages(
            equations.sources, equations.word_base, equations.bit_base
        )
        read, crossing = (word, bit) if self._word_lines else (bit, word)
        ideal = self._along_read_lines(delivered * crossing) - self._loads * read
        # Devices as strong as a segment, and shorts above all, deliver less than this says.
        sums = network.sums
        excess = min(max(sums.largest / max(sums.mean, _TINY), _LEAST_CAUTION), _MOST_CAUTION)
        caution = 1 + excess * min(sums.largest / network.weakest_wire, 1)
        return float(np.abs(ideal * reach).max()) / caution

    def _hold_of_pieces(self, network: Network) -> float:
        """Return the least conductance by which a part of a line hangs on the rest."""
        held = (lines.broken for lines in (self._read, self._crossing) if lines.broken)
        holds = (h.weakest_hold(network.slab, network.symmetric().device) for h in held)
        return min([self._weak_link, *holds])

    def _gain(self, network: Network) -> float:
        """Estimate the largest ``|w_j|``."""
        # The w_j add up to 1 at each node, and each is at most 1 along its own line.
        spread = max(self._crossing.tied.size, self._nodes / self._sharing)
        firm = self._loosest >= _FIRM * self._usual_wire > 0
        if not firm or spread < _WORTH_A_LADDER or network.bit_device is not None:
            return math.sqrt(spread)
        # Where every line is held, w_j dies out along even the least loaded one, and is small on
        # all the others.
        read, crossing = self._line_sums(network)
        shunts = crossing * (read.min() / max(read.sum(), _TINY))
        own = _ladder(self._read.layer, shunts, _ONE_END[self._edge])
        longest = math.sqrt(self._read.layer.weight.max())  # on the best wire, it reaches further
        others = _OTHER_LINES / (1.0 if self._usual_wire == self._wire else _SPREAD)
        return math.sqrt(min(longest * (own @ own) + others, spread))

    def _line_sums(self, network: Network) -> tuple[Array, Array]:
        """Return the devices' conductance on each line that is read, and on each crossing one."""
        sums = network.sums
        return (sums.word, sums.bit) if self._word_lines else (sums.bit, sums.word)

    def _along_read_lines(self, weights: Array) -> Array:
        """Sum the devices of each line that is read, with a weight for each crossing line."""
        network = self._equations.jacobian()
        if self._word_lines:
            return network.slab.whole(network.device @ weights)
        return network.slab.sum(weights[network.slab.own] @ network.device)

    @cached_property
    def _loads(self) -> Array:
        return self._along_read_lines(self._transfer[0])

    @cached_property
    def _transfer(self) -> tuple[Array, Array]:
        read, crossing = self._line_sums(self._equations.jacobian())
        outlets = (self._read.layer.start, self._read.layer.end)[self._edge] > 0
        busiest = read[outlets].max(initial=0.0) / max(read.sum(), _TINY)
        ends = _ONE_END[self._edge]
        delivered = _ladder(self._read.layer, crossing * busiest, ends)
        arriving = _ladder(self._crossing.layer, read / crossing.size, (1.0, 1.0))
        mean = float(delivered @ crossing / max(crossing.sum(), _TINY))
        # The two losses add like resistances.
        reach = outlets * arriving / (arriving + mean * (1 - arriving) + _TINY)
        return np.maximum(delivered, _LEAST_DELIVERY * mean), reach

    @cached_property
    def _resistance(self) -> float:
        """About the inverse of the Jacobian's smallest eigenvalue."""

        def of(lines: Lines) -> float:
            nodes, layer = lines.layer.segment.size - 1, lines.layer
            return (
                nodes / max(float(layer.terminals.min()), _TINY)
                + _LINE_RESISTANCE * nodes**2 / layer.weakest
            )

        return max(of(self._read), of(self._crossing))


def _ladder(layer: Layer, shunts: Array, sources: tuple[float, float]) -> Array:
    """Return the voltages along a line with the layer's mean terminals and `shunts` to ground."""
    chain, ends = np.zeros((shunts.size, 3, 1)), np.zeros((shunts.size, 2, 1))
    chain[:, 1, 0], chain[:, 2, 0] = shunts, layer.segment[:-1]
    for node, terminals, source in ((0, layer.start, sources[0]), (-1, layer.end, sources[1])):
        terminal = terminals.sum() / terminals.size
        chain[node, 1] += terminal
        ends[node, 1] += terminal * source
    _kernels.solve_chain(chain, ends)
    return ends[:, 1, 0]
