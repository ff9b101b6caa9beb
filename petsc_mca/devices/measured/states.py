"""Which branches of a loop are which state."""

from __future__ import annotations

import numpy as np

from petsc_mca.devices.measured.mending import Mended


def states_of(branches: list[Mended], changes: list[str]) -> list[list[Mended]]:
    """Return one state, or two by their conductance, each with a branch for a polarity."""
    both = ([one for one in branches if one.curve.polarity == sign] for sign in (1, -1))
    sides = sorted((_two_of(side, changes) for side in both if side), key=len, reverse=True)
    states = [[branch] for branch in sides[0]]
    for side in sides[1:]:
        if len(side) == len(states):
            for state, branch in zip(states, side, strict=True):
                state.append(branch)
        else:  # it continues the state that it resembles
            *levels, own = np.log(_conductances([*sides[0], *side]))
            states[int(np.argmin(np.abs(np.subtract(levels, own))))] += side
    if len(states) > 1:
        changes.append("made two states of its branches, the less conductive one first")
    return states


def _two_of(branches: list[Mended], changes: list[str]) -> list[Mended]:
    """Return up to two branches of one polarity, the less conductive one first."""
    ranked = [branches[k] for k in np.argsort(_conductances(branches), kind="stable")]
    if len(ranked) <= 2:
        return ranked
    changes.append("took the median branch of each state from its several cycles")
    quarter = (len(ranked) - 1) // 4
    return [ranked[quarter], ranked[-1 - quarter]]


def _conductances(branches: list[Mended]) -> list[float]:
    """Return the mean conductance of each, over the lower half of the voltages that all reach."""
    probes = np.linspace(0.2, 0.5, 7) * min(one.points.voltages[-1] for one in branches)
    curves = (one.curve for one in branches)
    return [
        float(np.mean(np.interp(probes, [0, *c.voltages], [0, *c.currents]) / probes))
        for c in curves
    ]
