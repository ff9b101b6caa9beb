"""Where Newton's method starts."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.circuit.sources import Edges
from petsc_mca.equations.kirchhoff import Equations
from petsc_mca.equations.voltages import Voltages
from petsc_mca.equations.wiring import Wiring
from petsc_mca.grid.network import IDEAL

# From this load on, most devices end up nearer to 0 V than to their ideal voltage.
_HEAVY_LOAD = 2.0


class Start(NamedTuple):
    norm: float  # of the residual
    is_linear_guess: bool = False
    """The norm is that of the sources' currents into a short, and tells nothing of the devices."""


def start(
    equations: Equations, sources: Edges, x: Array, residual: Array, warm: bool, is_free: bool
) -> Start:
    """Drive `equations` from the guess with the smallest residual. Collective.

    The guesses are the voltages of ideal wires; if `warm`, those plus the drops of the solution
    now in `x`; and, if the devices would draw more than the terminals can give, one voltage
    everywhere, at which no device conducts.

    If the choice `is_free`, a heavily loaded array takes that last guess whatever its residual:
    the first step then solves the circuit of the slopes at 0 V, which is nearly the true one.
    """
    wiring = equations.wiring
    if not warm:
        equations.devices.forget()
    low, high = wiring.source_range(sources)
    ideal = wiring.ends.ideal_voltages(sources, (low + high) / 2, (low + high) / 2)
    guesses: list[tuple[tuple[Array, Array], Array | float]] = [(ideal, 0.0)]
    if warm and low < high:
        guesses.append(_shifted(equations, x, ideal))

    def attempt(k: int) -> float:
        equations.drive(sources, *guesses[k][0])
        x[...] = guesses[k][1]
        return _residual_norm(equations, x, residual)

    norms = [attempt(k) for k in range(len(guesses))]
    if min(norms) > 0:
        level, level_norm = _level(wiring, sources)
        may_be_loaded = is_free and not warm and norms[0] < math.inf and _is_loaded(equations)
        if level_norm < min(norms) or may_be_loaded:
            guesses.append((_pinned(wiring, ideal, (level, level)), 0.0))
            norms.append(attempt(-1))
            if may_be_loaded and norms[0] < norms[-1] < math.inf and _is_loaded(equations):
                return Start(norms[-1], is_linear_guess=True)
    best = norms.index(min(norms))
    return Start(norms[best] if best == len(norms) - 1 else attempt(best))


def _is_loaded(equations: Equations) -> bool:
    """The load is the drop along a line, were all its cells at 1 V. Collective."""
    wiring, network = equations.wiring, equations.jacobian()
    if equations.linear or wiring.has_floating_lines or wiring.has_ideal_layer:
        return False
    slab, word, bit = equations.slab, wiring.word.layer, wiring.bit.layer
    ohms = slab.n**2 / word.weakest + slab.m**2 / bit.weakest
    return network.sums.mean * ohms / 2 > _HEAVY_LOAD


def level_voltages(equations: Equations, sources: Edges) -> Voltages:
    """Return every node at the sources' mean."""
    slab, level = equations.slab, _level(equations.wiring, sources)[0]
    return Voltages(
        slab, np.full(slab.m, level), np.full(slab.n, level), np.zeros((2, *slab.shape))
    )


def resume(
    equations: Equations, sources: Edges, voltages: Voltages, x: Array, residual: Array
) -> float:
    """Like `start`, but from the given node voltages, pinned lines aside."""
    ideal = equations.wiring.ends.ideal_voltages(sources, 0.0, 0.0)
    bases = _pinned(equations.wiring, ideal, (voltages.word_base, voltages.bit_base))
    equations.drive(sources, *bases)
    x[...] = voltages.deviation
    return _residual_norm(equations, x, residual)


def _residual_norm(equations: Equations, x: Array, residual: Array) -> float:
    equations.residual(x, residual)
    norm = math.sqrt(equations.slab.sum(np.array([np.vdot(residual, residual)]))[0])
    return math.inf if math.isnan(norm) else norm


def _pinned(
    wiring: Wiring, ideal: tuple[Array, Array], bases: tuple[Array | float, Array | float]
) -> tuple[Array, Array]:
    return (
        np.where(wiring.word.pinned, ideal[0], bases[0]),
        np.where(wiring.bit.pinned, ideal[1], bases[1]),
    )


def _shifted(
    equations: Equations, x: Array, ideal: tuple[Array, Array]
) -> tuple[tuple[Array, Array], Array]:
    """Return the last solution with each driven line moved by as much as its source."""
    wiring = equations.wiring
    before = wiring.ends.ideal_voltages(equations.sources, 0.0, 0.0)
    word = equations.word_base + wiring.word.driven * (ideal[0] - before[0])
    bit = equations.bit_base + wiring.bit.driven * (ideal[1] - before[1])
    return _pinned(wiring, ideal, (word, bit)), x.copy()


def _level(wiring: Wiring, sources: Edges) -> tuple[float, float]:
    """Return the sources' mean, weighted by their terminals, and the currents' norm at it."""
    terminals, voltages = wiring.terminals, np.concatenate(sources)
    level = float(terminals @ voltages / terminals.sum())
    currents = terminals * (terminals < IDEAL) * (voltages - level)
    return level, math.sqrt(currents @ currents)
