"""`compute` with the interface of the badcrossbar package (Joksas and Mehonic, 2020).

Write ``from petsc_mca.compat import badcrossbar`` in place of ``import badcrossbar``.
"""

from __future__ import annotations

import math
import numbers
import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from petsc_mca.checks import FINITE, RESISTANCE, Array, number
from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.devices.linear import Linear
from petsc_mca.errors import CrossbarWarning, InputError

__all__ = ["compute"]

# Callers are used to a direct solve.
_OPTIONS = {"mca_accuracy": 1e-10}


class Currents(NamedTuple):
    """Amperes. `output` is (p, n); the others are (m, n, p), (m, n) if p is 1, or None."""

    output: Array
    device: Array | None
    word_line: Array | None
    bit_line: Array | None


class Voltages(NamedTuple):
    """Volts, shaped like the device currents."""

    word_line: Array | None
    bit_line: Array | None


class Solution(NamedTuple):
    """What `compute` returns."""

    currents: Currents
    voltages: Voltages | None


def compute(
    applied_voltages: ArrayLike,
    resistances: ArrayLike,
    r_i: float | None = None,
    r_i_word_line: float | None = None,
    r_i_bit_line: float | None = None,
    node_voltages: bool = True,
    all_currents: bool = True,
    **unknown: Any,
) -> Solution:
    """Solve a linear crossbar driven from the left and grounded at the bottom.

    Collective: under MPI every rank gets the whole result.

    Parameters
    ----------
    applied_voltages : (m, p) array
        One column for each input vector.
    resistances : (m, n) array
        In ohms; inf is an open cell.
    r_i, r_i_word_line, r_i_bit_line
        Ohms of one wire segment. `r_i` sets both layers and overrides the other two.
    node_voltages, all_currents
        If false, the voltages, or all currents but the output, are None.

    Returns
    -------
    Solution
        `currents.output` is (p, n), in amperes. The other currents and the voltages are (m, n, p).

    Examples
    --------
    >>> from petsc_mca.compat import badcrossbar
    >>> badcrossbar.compute([[1.0]], [[990.0]], r_i=5.0).currents.output
    array([[0.001]])
    """
    ohms = _matrix("resistances", resistances)
    volts = _matrix("applied_voltages", applied_voltages)
    RESISTANCE.check("resistances", ohms)
    FINITE.check("applied_voltages", volts)
    if len(volts) != len(ohms):
        raise InputError(
            f"applied_voltages has shape {volts.shape} and resistances {ohms.shape}; both must "
            "have one row for each word line"
        )
    if r_i is None:
        wires = _segment("r_i_word_line", r_i_word_line), _segment("r_i_bit_line", r_i_bit_line)
    else:
        wires = (_segment("r_i", r_i),) * 2
    device = Linear.from_resistance(ohms)
    if unknown:  # badcrossbar ignores them, so they cannot be an error
        warnings.warn(f"compute ignores {', '.join(unknown)}", CrossbarWarning, stacklevel=2)

    if math.inf in wires:
        output, fields = _without_current(volts, ohms, *wires)
    else:
        crossbar = Crossbar(device, *wires)
        output, fields = _solved(crossbar, volts, bool(node_voltages or all_currents))
    shaped = [f if f is None else f[0] if len(f) == 1 else np.moveaxis(f, 0, -1) for f in fields]
    currents = Currents(output, *(shaped[:3] if all_currents else [None] * 3))
    if wires == (math.inf, math.inf):
        return Solution(currents, Voltages(None, None))
    return Solution(currents, Voltages(*shaped[3:]) if node_voltages else None)


def _solved(crossbar: Crossbar, volts: Array, fields: bool) -> tuple[Array, list[Any]]:
    """Return the output, and the three currents and two voltages of shape (p, m, n)."""
    from petsc_mca.solver.solver import Solver

    with Solver(crossbar, options=_OPTIONS) as solver:
        solution = solver.solve(left=volts.T, fields=fields)
    output = np.array(solution.output_currents)
    if not fields:
        return output, [None] * 5
    whole = solution.gather()
    return output, [
        whole.device_currents,
        whole.word_line_currents,
        whole.bit_line_currents,
        whole.word_line_voltages,
        whole.bit_line_voltages,
    ]


def _without_current(
    volts: Array, ohms: Array, r_word_line: float, r_bit_line: float
) -> tuple[Array, list[Any]]:
    """Like `_solved`, when a layer's wires are open: its nodes follow the other layer's."""
    shape = (volts.shape[1], *ohms.shape)
    through_cells = np.where(ohms < math.inf, 0.0, math.nan)
    if r_word_line == math.inf:
        word, bit = np.zeros(shape) + through_cells, np.zeros(shape)
    else:
        word = np.zeros(shape) + volts.T[:, :, None]
        bit = word + through_cells
    return np.zeros(shape[::2]), [*np.zeros((3, *shape)), word, bit]


def _matrix(name: str, values: ArrayLike) -> Array:
    array = np.asarray(values)
    if array.ndim != 2 or array.dtype.kind not in "iuf":
        raise TypeError(
            f"{name} must be a real matrix, not {array.dtype.name} of shape {array.shape}"
        )
    if not array.size:
        raise InputError(f"{name} has shape {array.shape}, with no values")
    return array.astype(np.float64)


def _segment(name: str, value: Any) -> float:
    if not isinstance(value, numbers.Real):
        raise TypeError(
            f"{name} is {value!r}; give r_i, or both r_i_word_line and r_i_bit_line, as numbers"
        )
    return number(name, value, RESISTANCE)
