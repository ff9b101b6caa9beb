"""The netlist of a transient, in which each state is the voltage on a capacitor of 1 F."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.circuit.waveform import Waveform
from petsc_mca.devices.memdiode import Memdiode
from petsc_mca.devices.stanford import BOLTZMANN, Stanford
from petsc_mca.devices.states import States
from petsc_mca.devices.wrappers import memory_device
from petsc_mca.devices.yakopcic import Yakopcic
from petsc_mca.errors import InputError
from petsc_mca.spice.cells import CellWriter, Chain, Moving, literal
from petsc_mca.spice.crossbar import crossbar_elements
from petsc_mca.spice.elements import check_finished

# With a step's error this small, final states come within about 1e-4 of their range.
_OPTIONS = ".options reltol=1e-7 trtol=1 vntol=1e-9 abstol=1e-12 chgtol=1e-2 itl1=500 itl4=50"
_LEAST_STEPS = 50
_STEP_SHARE = 1e-6  # of the next interval: SPICE has no true step
_BRAKE = 1e5  # a gap stops within the inverse of this, as a share of its range


def transient_netlist(crossbar: Crossbar, waveform: Waveform) -> list[str]:
    """Return its lines. It prints the final state of each cell that can move."""
    times, states = _rising(waveform.times), States(crossbar.device, crossbar.shape)
    text, _ = crossbar_elements(crossbar, waveform.sources, _Writer(crossbar, states), times)
    moving = [line.split()[1] for line in text if line.startswith("Cstate")]
    end, span = float(times[-1]), states.high - states.low
    text += [_OPTIONS, ".control", "set numdgt=16", *(f"save {node}" for node in moving)]
    text += [f"tran {end / _LEAST_STEPS!r} {end!r}", "if $sim_status <> 0", "quit 1", "end"]
    text.append("let last = length(time) - 1")
    for node in moving:
        name = node.replace("state", "state_")
        text += [f"let {name} = {states.low!r} + {span!r} * V({node})[last]", f"print {name}"]
    return [*text, "echo all solved", "quit", ".endc"]


def printed_states(output: str, initial: Array) -> Array:
    """Return the `initial` states with those that ngspice's `output` gives in their place."""
    check_finished(output)
    states = np.array(initial, dtype=np.float64)
    for i, j, value in re.findall(r"(?m)^state_(\d+)_(\d+) = (\S+)$", output):
        states[int(i), int(j)] = float(value)
    return states


def _rising(times: Array) -> Array:
    """Count from 0, and give each step a little time."""
    lengths = np.diff(times)
    if not lengths.any():
        raise InputError("the times of a netlist must end after they start")
    return np.append(0.0, np.cumsum(np.maximum(lengths, _STEP_SHARE * lengths[lengths > 0].min())))


class _Writer(CellWriter):
    def __init__(self, crossbar: Crossbar, states: States) -> None:
        super().__init__(crossbar.shape[1])
        self._memory, self._states = memory_device(crossbar.device), states
        if type(self._memory) not in _FORMULAS:
            raise InputError(
                f"a {type(self._memory).__name__} device has no netlist: only the built-in models' "
                "equations are known"
            )

    def row(self, device: Any, i: int) -> list[Chain]:
        if device is not self._memory:
            return super().row(device, i)
        (formula, names), states = _FORMULAS[type(device)], self._states
        shares = (states.initial(slice(i, i + 1))[0] - states.low) / (states.high - states.low)
        chains = []
        columns = (self._values(getattr(device, name), i) for name in names.split())
        for share, *values in zip(shares.tolist(), *columns, strict=True):
            rate, current, *rest = formula(*values)
            first = Moving(current)
            first.rate, first.share, first.elements = rate, share, 1 + len(rest)
            chains.append([first, *rest])
        return chains


def _yakopcic(*values: float) -> list[Any]:
    a1, a2, b, vp, vn, ap, an, xp, xn, alpha_p, alpha_n = map(literal, values)
    filling = f"({{x}}<{xp} ? 1 : exp(-{alpha_p}*({{x}}-{xp}))*(1-{{y}})/(1-{xp}))"
    emptying = f"({{x}}>1-{xn} ? 1 : exp({alpha_n}*({{x}}+{xn}-1))*{{y}}/(1-{xn}))"
    up = f"{ap}*(exp({{v}})-exp({vp}))*{filling}"
    down = f"{an}*(exp(-{{v}})-exp({vn}))*{emptying}"
    scale = a1 if a1 == a2 else f"({{v}}<0 ? {a2} : {a1})"
    return [f"({{v}}>{vp} ? {up} : ({{v}}<-{vn} ? -{down} : 0))", f"{scale}*{{x}}*sinh({b}*{{v}})"]


def _memdiode(
    beta: float, t0s: float, v0s: float, t0r: float, v0r: float, *ends: float
) -> list[Any]:
    i0, alpha, rs = (
        f"({literal(ends[k])}+{literal(ends[k + 1] - ends[k])}*{{x}})" for k in (0, 2, 4)
    )
    rate = f"(1-{{y}})*{literal(1 / t0s)}*exp({{v}}/{literal(v0s)})"
    rate += f"-{{y}}*{literal(1 / t0r)}*exp(-{{v}}/{literal(v0r)})"
    current = f"{i0}*(exp({literal(beta)}*{alpha}*{{v}})-exp({literal(beta - 1)}*{alpha}*{{v}}))"
    return [rate, current, ends[4] if ends[4] == ends[5] else f"{{v}}/max({rs},1e-3)"]


def _stanford(low: float, high: float, *values: float) -> list[Any]:
    i0, g0, v0, velocity, e_ag, e_ar, gamma0, beta, a0, thickness, ambient, r_th = map(
        literal, values
    )
    gap = f"({literal(low)}+{literal(high - low)}*{{x}})"
    current = f"{i0}*exp(-{gap}/{g0})*sinh({{v}}/{v0})"
    thermal = f"({BOLTZMANN!r}*({ambient}+{{v}}*{current}*{r_th}))"
    field = f"({gamma0}-{beta}*({gap}/1e-9)^3)*{a0}/{thickness}*{{v}}"
    rupture = f"exp((-{field}-{e_ar})/{thermal})*min({_BRAKE!r}*(1-{{y}}),1)"
    growth = f"exp(({field}-{e_ag})/{thermal})*min({_BRAKE!r}*{{y}},1)"
    return [f"{velocity}/{literal(high - low)}*({rupture}-{growth})", current]


# Each gives the rate and then the elements. ``{y}`` is ``{x}`` before it is clipped to its range.
_FORMULAS: dict[type, tuple[Callable[..., list[Any]], str]] = {
    Yakopcic: (_yakopcic, "a1 a2 b vp vn ap an xp xn alpha_p alpha_n"),
    Memdiode: (_memdiode, "beta t0s v0s t0r v0r i0_off i0_on alpha_off alpha_on rs_off rs_on"),
    Stanford: (
        _stanford,
        "gap_min gap_max i0 g0 v0 velocity e_ag e_ar gamma0 beta a0 thickness temperature r_th",
    ),
}
