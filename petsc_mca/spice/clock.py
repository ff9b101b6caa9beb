"""The time axis of a transient's netlist.

ngspice drops a source's corner that follows another within 2e-12 of the run's length, at times even
within 1e-9, and then all later corners of that source. So if the intervals differ nearly that much,
the long ones are shortened, and the rates are multiplied by the `pace` of true time. The circuit
stores no charge, so nothing else knows the time.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.errors import InputError
from petsc_mca.spice.elements import piecewise_source

_STEP_SHARE = 1e-6  # of the shortest interval: SPICE has no true step
_NEAREST = 1e-8  # corners, as a share of the run
_RAMP = 1e-5  # of a shortened interval, in which the pace rises; and likewise as it falls


class Clock(NamedTuple):
    times: Array  # of the corners, from 0 and rising
    paces: Array  # of each interval

    @classmethod
    def of(cls, times: Array) -> Clock:
        lengths = np.diff(times)
        if not lengths.any():
            raise InputError("the times of a netlist must end after they start")
        shortest = lengths[lengths > 0].min()
        taken = lengths = np.maximum(lengths, _STEP_SHARE * shortest)
        if lengths.min() < _NEAREST * lengths.sum():
            taken = np.minimum(lengths, shortest)
        return cls(np.append(0.0, np.cumsum(taken)), lengths / taken)

    @property
    def factor(self) -> str:
        """What follows a rate's expression."""
        return "*V(pace)" if self.paces.max() > 1 else ""

    def elements(self) -> Iterator[str]:
        yield "* This source turns at each corner of the waveform, and so shows if one is skipped"
        yield piecewise_source("corners", self.times, np.arange(len(self.times)) % 2.0)
        if not self.factor:
            return
        yield "* Long intervals are shortened. V(pace) is the true seconds in one of this netlist"
        lengths, tops = np.diff(self.times), 1 + (self.paces - 1) / (1 - _RAMP)
        times = self.times[:-1, None] + np.outer(lengths, [0, _RAMP, 1 - _RAMP])
        paces = np.column_stack([np.ones_like(tops), tops, tops])
        is_needed = np.column_stack([tops > 0, tops > 1, tops > 1])
        times, paces = np.append(times[is_needed], self.times[-1]), np.append(paces[is_needed], 1.0)
        yield piecewise_source("pace", times, paces)

    def check(self) -> Iterator[str]:
        """Yield the commands that end a run which has skipped a corner. Save `corners` for them."""
        yield "let turns = mean(abs(V(corners)[1,last] - V(corners)[0,last-1])) * last"
        yield f"if turns < {len(self.times) - 1.5}"  # one for each interval, less half of one
        yield from ("echo ngspice has skipped corners of the waveform", "quit 1", "end")
