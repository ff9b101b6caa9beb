"""Seeded model problems for tests, docs and benchmarks.

Each rank makes only its own rows of a case, and gets the same values on any number of ranks.
Unless stated, wires are 2.5 Ω, terminals are the defaults, inputs are uniform from 0 to 0.3 V, and
a range of resistances is log-uniform.

=============  ====================================================================================
typical        10 kΩ to 1 MΩ
heavy          1 to 10 kΩ
paper          uniform from 0 to 0.4 S; 1 Ω wires, all four ends terminated
block          1 to 10 kΩ in the first m/2 rows and n/3 columns, 10 MΩ elsewhere
gated          1 to 10 kΩ, a random 90% of the rows open
floating       1 to 100 kΩ, only the first row and the last column terminated
half-floating  1 to 100 kΩ, a random half of the rows unterminated
selector       1 GΩ; 100 kΩ in the first row and the last column; 1 kΩ where they cross
shorts         typical, with a random 0.1% of the cells at 0.1 Ω
graded         10 to 100 Ω, times exp(9 j / n) in column j
anisotropic    1 to 100 kΩ, bit-line segments of 250 Ω
driver         1 to 100 kΩ, r_left within 10% of 1 kΩ and r_bottom of 10 kΩ
strong         0.01 to 1 Ω
yakopcic       Yakopcic in uniform states, a1 = a2 = 7e-5, b = 1.9; inputs up to 1 V
megohm         the same with a1 = a2 = 2.5e-7 (2 MΩ and more), 1 Ω wires and the usual inputs
=============  ====================================================================================
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from petsc_mca.checks import Array, whole_number
from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.circuit.draws import uniform_rows
from petsc_mca.devices.linear import Linear
from petsc_mca.devices.parameters import LazyArray
from petsc_mca.devices.yakopcic import Yakopcic
from petsc_mca.errors import InputError

__all__ = ["NAMES", "Case", "make"]


class Case(NamedTuple):
    """A crossbar and the (m,) voltages that drive its word lines."""

    crossbar: Crossbar
    left: Array


def make(name: str, size: int | tuple[int, int], seed: int = 0) -> Case:
    """Return the case `name`, one of `NAMES`, with `size` lines each way or of shape (m, n).

    Returns
    -------
    Case
        The `crossbar`, and its inputs `left`: (m,), in volts.

    Examples
    --------
    >>> import petsc_mca as mca
    >>> crossbar, left = mca.gallery.make("typical", (64, 32), seed=1)
    >>> crossbar.shape, left.shape
    ((64, 32), (64,))
    """
    if name not in _CASES:
        raise InputError(f"there is no case {name!r}; choose from {', '.join(NAMES)}")
    m, n = size if isinstance(size, tuple) else (size, size)
    draw = _Draw(
        whole_number("size", m, 1), whole_number("size", n, 1), whole_number("seed", seed, 0)
    )
    return Case(_CASES[name](draw), draw.lines(_INPUTS, m) * (1.0 if name == "yakopcic" else 0.3))


_DEVICES, _INPUTS, _CHOICE, _LEFT, _BOTTOM = range(5)  # independent random streams


@dataclass(frozen=True)
class _Draw:
    m: int
    n: int
    seed: int

    def cells(self, stream: int, rows: slice) -> Array:
        return uniform_rows((self.seed, stream), rows, self.n)

    def lines(self, stream: int, count: int) -> Array:
        return uniform_rows((self.seed, stream), slice(0, 1), count)[0]

    def between(self, low: float, high: float, rows: slice) -> Array:
        """Return conductances whose resistances are log-uniform between `low` and `high`."""
        return np.exp(self.cells(_DEVICES, rows) * math.log(low / high)) / low

    def some_rows(self, share: float) -> np.ndarray:
        """Return a mask of a random `share` of the rows, never all of them."""
        return self.lines(_CHOICE, self.m).argsort() < int(share * self.m)

    def lazy(self, read: Callable[[slice], Array]) -> LazyArray:
        return LazyArray((self.m, self.n), read)

    def ohmic(self, low: float, high: float) -> Linear:
        return Linear(self.lazy(lambda rows: self.between(low, high, rows)))


def _paper(draw: _Draw) -> Crossbar:
    device = Linear(draw.lazy(lambda rows: 0.4 * draw.cells(_DEVICES, rows)))
    return Crossbar(device, r_word_line=1.0, r_bit_line=1.0, r_right=0.0, r_top=0.0)


def _block(draw: _Draw) -> Crossbar:
    def conductance(rows: slice) -> Array:
        i, j = np.ogrid[rows, : draw.n]
        return np.where((i < draw.m // 2) & (j < draw.n // 3), draw.between(1e3, 1e4, rows), 1e-7)

    return Crossbar(Linear(draw.lazy(conductance)))


def _gated(draw: _Draw) -> Crossbar:
    on = ~draw.some_rows(0.9)
    return Crossbar(Linear(draw.lazy(lambda rows: draw.between(1e3, 1e4, rows) * on[rows, None])))


def _floating(draw: _Draw) -> Crossbar:
    r_left, r_bottom = np.full(draw.m, math.inf), np.full(draw.n, math.inf)
    r_left[0] = r_bottom[-1] = 0.0
    return Crossbar(draw.ohmic(1e3, 1e5), r_left=r_left, r_bottom=r_bottom)


def _half_floating(draw: _Draw) -> Crossbar:
    return Crossbar(draw.ohmic(1e3, 1e5), r_left=np.where(draw.some_rows(0.5), math.inf, 0.0))


def _selector(draw: _Draw) -> Crossbar:
    def conductance(rows: slice) -> Array:
        i, j = np.ogrid[rows, : draw.n]
        selected_lines = (i == 0).astype(int) + (j == draw.n - 1)
        return np.array([1e-9, 1e-5, 1e-3])[selected_lines]

    return Crossbar(Linear(draw.lazy(conductance)))


def _shorts(draw: _Draw) -> Crossbar:
    def conductance(rows: slice) -> Array:
        return np.where(draw.cells(_CHOICE, rows) < 1e-3, 10.0, draw.between(1e4, 1e6, rows))

    return Crossbar(Linear(draw.lazy(conductance)))


def _graded(draw: _Draw) -> Crossbar:
    growth = np.exp(9.0 * np.arange(draw.n) / draw.n)
    return Crossbar(Linear(draw.lazy(lambda rows: draw.between(10.0, 100.0, rows) / growth)))


def _driver(draw: _Draw) -> Crossbar:
    return Crossbar(
        draw.ohmic(1e3, 1e5),
        r_left=1e3 * (0.9 + 0.2 * draw.lines(_LEFT, draw.m)),
        r_bottom=1e4 * (0.9 + 0.2 * draw.lines(_BOTTOM, draw.n)),
    )


def _yakopcic(draw: _Draw) -> Crossbar:
    state = draw.lazy(lambda rows: draw.cells(_DEVICES, rows))
    return Crossbar(Yakopcic(state, a1=7e-5, a2=7e-5, b=1.9))


def _megohm(draw: _Draw) -> Crossbar:
    state = draw.lazy(lambda rows: draw.cells(_DEVICES, rows))
    return Crossbar(Yakopcic(state, a1=2.5e-7, a2=2.5e-7, b=1.9), r_word_line=1.0, r_bit_line=1.0)


_CASES: dict[str, Callable[[_Draw], Crossbar]] = {
    "typical": lambda draw: Crossbar(draw.ohmic(1e4, 1e6)),
    "heavy": lambda draw: Crossbar(draw.ohmic(1e3, 1e4)),
    "paper": _paper,
    "block": _block,
    "gated": _gated,
    "floating": _floating,
    "half-floating": _half_floating,
    "selector": _selector,
    "shorts": _shorts,
    "graded": _graded,
    "anisotropic": lambda draw: Crossbar(draw.ohmic(1e3, 1e5), r_bit_line=250.0),
    "driver": _driver,
    "strong": lambda draw: Crossbar(draw.ohmic(0.01, 1.0)),
    "yakopcic": _yakopcic,
    "megohm": _megohm,
}

NAMES = tuple(_CASES)
