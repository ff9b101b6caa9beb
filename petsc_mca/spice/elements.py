"""What all netlists are made of: lines, their ends, cells, and the commands that solve them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.devices.access.cells import cells_of
from petsc_mca.devices.protocol import Device, Shape
from petsc_mca.errors import InputError
from petsc_mca.room import check_room
from petsc_mca.spice.cells import Chain, Channel, Moving
from petsc_mca.spice.expression import literal

# ngspice does not limit steps on behavioural sources, so a steep one needs many iterations.
OPTIONS = ".options reltol=1e-9 vntol=1e-12 abstol=1e-15 itl1=500 pivtol=1e-100"

# A node's own conductance is a rounded sum, in which a resistor this many times stronger than
# the cells would drown them. Such a resistor is written with its current as an unknown.
_DROWNING_RATIO = 1e6
_BRAKE = 1e5  # a state stops within the inverse of this of an end, as a share of its range
_BYTES_A_CELL, _BYTES_A_CORNER = 700, 60  # at least, while the text is put together


@dataclass(frozen=True)
class End:
    """A connected end of a line. Its source's node bears its name."""

    name: str
    resistance: float  # of the terminal and one segment
    voltages: Array  # one for each input vector
    first: bool  # left and top, where the current counts inwards
    times: Array | None = None  # of the voltages, in a transient

    def source(self) -> str:
        volts = self.voltages.tolist()
        if self.times is None or min(volts) == max(volts):
            return f"V{self.name} {self.name} 0 {volts[0]!r}"
        return piecewise_source(self.name, self.times, self.voltages)


@dataclass(frozen=True)
class Line:
    name: str
    nodes: list[str]
    segments: list[float]  # between its nodes
    ends: list[End]

    def elements(self, small: float) -> Iterator[str]:
        yield f"* Line {self.name}"
        for end in self.ends:
            yield end.source()
        if len(self.ends) == 2 and not any(end.resistance for end in self.ends):
            yield from self._pinned()
            return
        for end in self.ends:
            node = self.nodes[0 if end.first else -1]
            yield resistor(f"to_{end.name}", end.name, node, end.resistance, small)
        for before, node, ohms in zip(self.nodes, self.nodes[1:], self.segments, strict=False):
            if ohms < math.inf:
                yield resistor(f"to_{node}", before, node, ohms, small)

    def _pinned(self) -> Iterator[str]:
        """An ideal line between two ideal sources, as the limit of equal small segments."""
        first, last = self.ends
        if (first.voltages != last.voltages).any():
            raise InputError(
                f"{first.name} and {last.name} differ in voltage, but 0 ohm joins them; give the "
                "wire or a terminal some resistance, or leave one end open"
            )
        yield "* 0 ohm from end to end: each cell's current divides by its place on the line"
        for k, node in enumerate(self.nodes):
            share = (k + 1) / (len(self.nodes) + 1)
            yield f"Vto_{node} {first.name} {node} 0"
            yield f"Fto_{node} {last.name} {first.name} Vto_{node} {share!r}"


def piecewise_source(node: str, times: Array, volts: Array) -> str:
    corners = (f"\n+ {t!r} {v!r}" for t, v in zip(times.tolist(), volts.tolist(), strict=True))
    return f"V{node} {node} 0 PWL({''.join(corners)})"


def resistor(name: str, start: str, end: str, resistance: float, small: float) -> str:
    if resistance == 0:
        return f"V{name} {start} {end} 0"
    if resistance < small:
        # Node i_<name> holds the current, at 1 V for 1 A. Its equation is scaled down, or else
        # ngspice would pivot on it and arrive at the rounded sum after all.
        return (
            f"G{name} {start} {end} i_{name} 0 1\n"
            f"Gi_{name} 0 i_{name} {start} {end} {1e-4 / float(resistance)!r}\n"
            f"Ri_{name} i_{name} 0 1e4"
        )
    return f"R{name} {start} {end} {float(resistance)!r}"


def cell(place: str, chain: Chain, word: str, bit: str, small: float) -> Iterator[str]:
    if channel := next((element for element in chain if isinstance(element, Channel)), None):
        chain, inner = [element for element in chain if element is not channel], f"inner{place}"
        if channel.side == "word":
            yield channel.format(name=place, w=word, b=inner)
            word = inner
        else:
            yield channel.format(name=place, w=inner, b=bit)
            bit = inner
    nodes = [word, *(f"x{place}_{k}" for k in range(1, len(chain))), bit]
    state = ""
    if isinstance(first := chain[0], Moving):
        state = _state_value(place, first)
        yield from moving_state(place, first, f"V({word},{nodes[first.elements]})")
    for k, element in enumerate(chain):
        name, start, end = f"cell{place}_{k}", nodes[k], nodes[k + 1]
        if isinstance(element, str):
            yield f"B{name} {start} {end} I={element.format(v=f'V({start},{end})', x=state)}"
        else:
            yield resistor(name, start, end, element, small)


def _state_value(place: str, device: Moving) -> str:
    share = f"min(max(V(state{place}),0),1)"
    return f"({literal(device.low)}+{literal(device.high - device.low)}*{share})"


def moving_state(place: str, device: Moving, voltage: str) -> Iterator[str]:
    """The state's share of its range is the voltage on a capacitor of 1 F."""
    node, rate = f"state{place}", device.rate.format(v=voltage, x=_state_value(place, device))
    brake = f"min({_BRAKE!r}*({rate}>0 ? 1-V({node}) : V({node})),1)"
    yield f"B{node} 0 {node} I={literal(1 / (device.high - device.low))}*{rate}*{brake}"
    yield f"C{node} {node} 0 1"
    yield f".ic V({node})={device.share!r}"


def commands(ends: list[End], vectors: int, switches: Sequence[End] = ()) -> Iterator[str]:
    """Solve each input vector and print the currents of the `ends`. `switches` only change."""
    # Without optran, a failure is followed by a transient run that can take hours.
    yield from (".control", "set numdgt=16", "optran 1 1 1 0 0 0")
    for k in range(vectors):
        for end in (*ends, *switches):
            if k and end.voltages[k] != end.voltages[k - 1]:
                yield f"alter V{end.name} dc = {float(end.voltages[k])!r}"
        # ngspice keeps its first order of pivots, which floating diodes can make a bad one.
        yield from ("op", "if $sim_status <> 0", "option pivrel=0.1", "op", "end")
        yield from ("if $sim_status <> 0", "quit 1", "end", f"echo input vector {k}")
        for end in ends:
            label = re.sub(r"(\d+)", r"_\1", end.name)
            yield f"let {label} = {'-' if end.first else ''}i(V{end.name})"
            yield f"print {label}"
    yield from ("echo all solved", "quit", ".endc")


def small_resistance(device: Device, shape: Shape) -> float:
    """Return the ohms below which a resistor would drown the weakest line's cells, near 0 V."""
    slope = cells_of(device, slice(0, shape[0]))(np.zeros(shape), 0.0).by_word
    means = np.hstack([slope.mean(axis=0), slope.mean(axis=1)])
    return 1.0 / (_DROWNING_RATIO * float(means[means > 0].min(initial=math.inf)))


def check_size(shape: Shape, corners: int = 0) -> None:
    """Refuse a netlist that memory cannot hold, with so many `corners` in all its sources."""
    subject = f"the netlist of a {shape[0]} x {shape[1]} array"
    if corners:
        subject += f" with {corners:,} corners in its sources"
    needed = _BYTES_A_CELL * shape[0] * shape[1] + _BYTES_A_CORNER * corners
    check_room(needed, subject, "SPICE could not run it either, so check a smaller part")


def check_finished(output: str, has_results: bool = True) -> None:
    """Refuse an `output` of ngspice that lacks the netlist's last line, or its results."""
    if not (has_results and re.search(r"(?m)^all solved$", output)):
        raise InputError(f"ngspice did not finish the netlist; it ended with:\n{output[-500:]}")
