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
_LEAST_COVER = 0.25  # of the longest branch of its polarity


class Branch(NamedTuple):
    """`points` index the sweep, away from 0 V. They begin with those at 0 V, if it has any."""

    polarity: int
    points: NDArray[np.intp]


def is_disordered(voltages: Array) -> bool:
    """Tell whether the voltage turns so often that the points form no branches."""
    return len(_turns(voltages)) - 2 > max(3, len(voltages) / 3)


def find_branches(voltages: Array) -> list[Branch]:
    """Return the branches in the order of their measurement. A turning point is on both."""
    if is_disordered(voltages):
        runs = [np.arange(len(voltages))]
    else:
        runs = [np.arange(first, last + 1) for first, last in pairwise(_turns(voltages))]
    small = NEAR_ZERO * np.abs(voltages).max()
    steps = np.abs(np.diff(voltages))
    usual = np.median(steps[steps > small]) if (steps > small).any() else 0.0
    branches = []
    for run in runs:
        moves = steps[run[:-1]][steps[run[:-1]] > small]
        if len(runs) > 1 and len(moves) == 1 and moves[0] > _JUMP * usual:
            continue
        for polarity in (1, -1) if voltages[run[0]] > voltages[run[-1]] else (-1, 1):
            points = run[polarity * voltages[run] >= -small]
            if (polarity * voltages[points] > small).any():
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


def _long_enough(branches: list[Branch], voltages: Array) -> list[Branch]:
    """Leave out stubs, such as the start of a return that was cut short."""
    covers = [float(np.ptp(voltages[branch.points])) for branch in branches]
    longest = {1: 0.0, -1: 0.0}
    for branch, cover in zip(branches, covers, strict=True):
        longest[branch.polarity] = max(longest[branch.polarity], cover)
    pairs = zip(branches, covers, strict=True)
    return [branch for branch, cover in pairs if cover >= _LEAST_COVER * longest[branch.polarity]]
