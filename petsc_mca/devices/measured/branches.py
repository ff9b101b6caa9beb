"""The branches of a sweep: each runs one way, on one side of 0 V."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from petsc_mca.checks import Array

NEAR_ZERO = 1e-3
"""Of the largest voltage: an instrument reads less than this when it is set to 0 V."""

_TURN = 0.05  # of the largest voltage: a smaller step back is noise
_JUMP = 1.5  # times the usual step: a single step back that is longer starts a new sweep
_SNAPBACK = 0.02  # of a branch's largest voltage: a larger fall on the way out is a switch
_LEAST_COVER = 0.25  # of the longest branch of its polarity


class Branch(NamedTuple):
    """`points` index the sweep, away from 0 V. They begin with those at 0 V, if it has any."""

    polarity: int
    points: NDArray[np.intp]


def is_disordered(voltages: Array) -> bool:
    """Tell whether the voltage turns so often that the points form no branches."""
    return len(_turns(voltages)) - 2 > max(3, len(voltages) / 3)


def find_branches(voltages: Array) -> list[Branch]:
    """Return the branches. A turning point is on both of its own."""
    if disordered := is_disordered(voltages):
        runs = [np.arange(len(voltages))]
    else:
        runs = [np.arange(first, last + 1) for first, last in pairwise(_turns(voltages))]
        runs = _closed(runs, voltages)
    small = NEAR_ZERO * np.abs(voltages).max()
    steps = np.abs(np.diff(voltages))
    usual = np.median(steps[steps > small]) if (steps > small).any() else 0.0
    branches = []
    for run in runs:
        moves = np.abs(np.diff(voltages[run]))
        moves = moves[moves > small]
        if len(runs) > 1 and len(moves) == 1 and moves[0] > _JUMP * usual:
            continue
        for polarity in (1, -1) if voltages[run[0]] > voltages[run[-1]] else (-1, 1):
            points = run[polarity * voltages[run] >= -small]
            if (polarity * voltages[points] > small).any():
                points = points if disordered else _before_snapback(points, polarity * voltages)
                order = np.argsort(polarity * voltages[points], kind="stable")
                branches.append(Branch(polarity, points[order]))
    return _long_enough(branches, voltages)


def _turns(voltages: Array) -> list[int]:
    """Return the first point, those at which the voltage turns, and the last."""
    noise = _TURN * np.abs(voltages).max()
    values: list[float] = voltages.tolist()
    turns, extreme, direction = [0], 0, 0
    for point, value in enumerate(values):
        moved = value - values[extreme]
        if direction * moved > 0:
            extreme = point
        elif abs(moved) > noise:
            if direction:
                turns.append(extreme)
            extreme, direction = point, 1 if moved > 0 else -1
    return [*turns, len(values) - 1]


def _closed(runs: list[NDArray[np.intp]], voltages: Array) -> list[NDArray[np.intp]]:
    """Join the last run to the first, if a record of whole periods began in the middle of one."""
    if len(runs) < 3:
        return runs
    first, last = voltages[runs[0]], voltages[runs[-1]]
    largest, direction = np.abs(voltages).max(), np.sign(first[-1] - first[0])
    is_open = abs(first[0]) > NEAR_ZERO * largest and direction * (last[-1] - last[0]) > 0
    if is_open and abs(first[0] - last[-1]) < 2 * _TURN * largest:
        return [np.concatenate([runs[-1], runs[0]]), *runs[1:-1]]
    return runs


def _before_snapback(points: NDArray[np.intp], volts: Array) -> NDArray[np.intp]:
    """Behind a series resistor, a cell's voltage falls back as it sets."""
    outward = points if volts[points[0]] < volts[points[-1]] else points[::-1]
    own = volts[outward]
    jitter = np.median(np.abs(np.diff(own, 2))) if len(own) > 2 else 0.0
    peaks = np.maximum.accumulate(own)
    is_back = (own < peaks - max(_SNAPBACK * peaks[-1], 4 * jitter)) & (peaks > peaks[-1] / 2)
    return outward[: np.argmax(own[: np.argmax(is_back)]) + 1] if is_back.any() else outward


def _long_enough(branches: list[Branch], voltages: Array) -> list[Branch]:
    """Leave out stubs, such as a return that was cut short, or the wiggles of a switch."""
    kept = []
    for polarity in 1, -1:
        side = [branch for branch in branches if branch.polarity == polarity]
        ends = np.abs([voltages[branch.points[[0, -1]]] for branch in side]).reshape(-1, 2)
        for branch, (start, stop) in zip(side, ends, strict=True):
            is_long = stop - start >= _LEAST_COVER * np.diff(ends).max()
            if is_long and start <= (ends.min() + ends.max()) / 2:
                kept.append(branch)
    return kept
