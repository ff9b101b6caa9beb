"""Digital gains behind the tiles: one for each output of each band, fitted by least squares.

Most of what wires take from a tile is the same along each column, and so is drift.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.circuit.draws import uniform_rows
from petsc_mca.studies.compensation import Effort
from petsc_mca.studies.tiling import Tiling, largest_of, shares_of

_PROBES, _PROBE_KEY = 32, 0x67610001  # the number of `probes`, and the key of their draw
_PROGRESS = 0.97  # a round that leaves more of the misfit is the last
_SHORTEST_STEP = 0.25  # to which one that adds to the misfit is halved


def gains_for(found: Any, wanted: Any) -> Any:
    """Return the (..., n) factors that bring (..., k, n) results nearest to the `wanted` ones.

    A factor is 1 where either are all 0. These may be PyTorch's tensors too.
    """
    overlap, size = (found * wanted).sum(-2), (found * found).sum(-2)
    is_void = (overlap == 0) | (size == 0)
    return (overlap * ~is_void + is_void) / (size * ~is_void + is_void)


def apply_gains(effective: Array, weights: Array, bands: list[slice]) -> Array:
    """Multiply (m, n) effective weights by their gains, in place, and return those: (bands, n)."""
    gains = np.array([gains_for(effective[band], weights[band]) for band in bands])
    for band, factors in zip(bands, gains, strict=True):
        effective[band] *= factors
    return gains


def probes(inputs: int) -> Array:
    """Return the vectors between 0 and 1 on which tiles without a matrix get their gains."""
    return uniform_rows([_PROBE_KEY], slice(0, _PROBES), inputs)


class Fitted(NamedTuple):
    conductance: Array  # (2, m, n)
    effective: Array  # weights, with the gains
    gains: Array
    converged: bool


def fit_with_gains(
    weights: Array, tiling: Tiling, effective_of: Callable[[Array], Array], effort: Effort
) -> Fitted:
    """Correct each weight by its own error, and fit the gains again, while that lowers the misfit.

    `effective_of` gives the effective conductances of cells; both are (2, m, n).
    """
    largest, bands = largest_of(weights), tiling.weight_bands
    goal = effort.tolerance * np.linalg.norm(weights)
    programmed = start = weights
    least, length, step = np.inf, 1.0, np.zeros(())
    for _ in range(effort.max_evaluations):
        cells = tiling.conductances(shares_of(programmed, largest))
        found = effective_of(cells)
        effective = (found[0] - found[1]) * tiling.weights_a_siemens(largest)
        gains = apply_gains(effective, weights, bands)
        distance = float(np.linalg.norm(weights - effective))
        if distance < least:
            best = Fitted(cells, effective, gains, bool(distance <= goal))
            if best.converged or distance > _PROGRESS * least:
                break
            start, least, step = programmed, distance, np.empty_like(weights)
            for band, factors in zip(bands, gains, strict=True):
                # Wires only lose, so a lower gain is that of a column which crosstalk drowns.
                error = weights[band] / np.maximum(factors, 1.0) - effective[band] / factors
                step[band] = error / _transmission(cells[:, band], found[:, band])
        elif (length := length / 2) < _SHORTEST_STEP:
            break
        programmed = start + length * step
        for band in bands:  # a column that outgrows the range shrinks, and its gain makes up for it
            programmed[band] /= np.maximum(np.abs(programmed[band]).max(axis=0) / largest, 1.0)
    return best


def _transmission(cells: Array, effective: Array) -> Array:
    """Return about the share of each conductance that counts: its row's times its column's."""

    def share(*axes: int) -> Array:
        passed, held = (v.sum(axis=(0, *axes), keepdims=True)[0] for v in (effective, cells))
        return np.divide(passed, held, out=np.ones_like(passed), where=held > 0)

    return share(1) * share(2) / share(1, 2)
