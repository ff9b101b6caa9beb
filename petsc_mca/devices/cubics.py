"""Monotone cubics through the points of I-V curves."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.devices.law import Cubics, Kind, Law


def through_origin(voltages: Array, currents: Array) -> tuple[Array, Array]:
    """Return the points in rising order, with the origin and with both polarities."""
    if voltages.min() >= 0 or voltages.max() <= 0:
        voltages, currents = np.hstack([voltages, -voltages]), np.hstack([currents, -currents])
    knots, order = np.unique(np.append(voltages, 0.0), return_index=True)
    return knots + 0.0, np.pad(currents, ((0, 0), (0, 1)))[:, order]


def curve_through(voltages: Array, currents: Array) -> Callable[[Array], Array]:
    """Return the current that a table of one curve has at any voltages."""
    cubics = monotone_cubics(*through_origin(voltages, currents[None]))
    return lambda at: Law(Kind.TABLE, (0, 0.0), cubics=cubics)(at)[0]


def monotone_cubics(knots: Array, values: Array) -> Cubics:
    """Return the curves through the (s, k) `values` at the rising (k,) `knots`."""
    from scipy.interpolate import PchipInterpolator

    slopes = PchipInterpolator(knots, values, axis=1)(knots, nu=1)
    chords = np.diff(values) / np.diff(knots)
    slopes[:, [0, -1]] = np.maximum(chords[:, [0, -1]], 0.0)
    # Each piece is expanded about its end nearer to 0 V, so that tiny currents stay accurate.
    index = np.arange(len(knots) - 1)
    near, far = index + (knots[:-1] < 0), index + (knots[:-1] >= 0)
    width = knots[far] - knots[near]
    origins = np.hstack([0, near, -1])
    coefficients = np.zeros((4, len(values), len(origins)))
    coefficients[0], coefficients[1] = values[:, origins], slopes[:, origins]
    coefficients[2, :, 1:-1] = (3 * chords - 2 * slopes[:, near] - slopes[:, far]) / width
    coefficients[3, :, 1:-1] = (slopes[:, near] + slopes[:, far] - 2 * chords) / width**2
    return Cubics(knots, knots[origins], coefficients, bool((chords >= 0).all()))
