"""A crossbar: devices, wires and terminals."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass
from typing import TypeVar

from numpy.typing import ArrayLike

from petsc_mca.checks import RESISTANCE, Array, per_line
from petsc_mca.circuit.wires import Wires, checked_wires
from petsc_mca.devices.parameters import ParameterLike
from petsc_mca.devices.protocol import Device, Shape
from petsc_mca.devices.wrappers import array_shape

AnyArray = TypeVar("AnyArray")  # a crossbar, or a gate-driven array


@dataclass(frozen=True, eq=False, init=False)
class Crossbar:
    """`m` word lines (rows) that cross `n` bit lines (columns), with a device at each crossing.

    Each end of a line reaches its voltage source through one wire segment in series with a
    terminal resistance. All resistances are in ohms.

    Parameters
    ----------
    device
        A model of shape (m, n), such as `Linear` or `Yakopcic`.
    r_word_line, r_bit_line : scalar, or a 2-D array that broadcasts to (m, n)
        One wire segment; 0 is an ideal layer, and inf in an array a break. ``r_word_line[i, j]``
        enters node (i, j) from the left, and ``r_bit_line[i, j]`` leaves it downward. The segment
        at the right or top end repeats its neighbour, unless the shape is (m, n + 1) or (m + 1, n).
    r_left, r_right : scalar or (m,)
    r_top, r_bottom : scalar or (n,)
        Terminal resistances; inf leaves that end open.

    Examples
    --------
    >>> import petsc_mca as mca
    >>> device = mca.Linear([[1e-4, 2e-4, 3e-4], [4e-4, 5e-4, 6e-4]])
    >>> mca.Crossbar(device, r_word_line=1.0, r_bit_line=4.0, r_bottom=50.0).shape
    (2, 3)
    """

    device: Device
    r_word_line: Wires
    r_bit_line: Wires
    r_left: Array
    r_right: Array
    r_top: Array
    r_bottom: Array

    def __init__(
        self,
        device: Device,
        r_word_line: ParameterLike = 2.5,
        r_bit_line: ParameterLike = 2.5,
        r_left: ArrayLike = 0.0,
        r_right: ArrayLike = math.inf,
        r_top: ArrayLike = math.inf,
        r_bottom: ArrayLike = 0.0,
    ) -> None:
        m, n = array_shape(device)
        vars(self).update(
            device=device,
            r_word_line=checked_wires("r_word_line", r_word_line, (m, n)),
            r_bit_line=checked_wires("r_bit_line", r_bit_line, (m, n)),
            r_left=per_line("r_left", r_left, m, "word line", RESISTANCE),
            r_right=per_line("r_right", r_right, m, "word line", RESISTANCE),
            r_top=per_line("r_top", r_top, n, "bit line", RESISTANCE),
            r_bottom=per_line("r_bottom", r_bottom, n, "bit line", RESISTANCE),
        )

    @property
    def shape(self) -> Shape:
        """(m, n): the numbers of word lines and of bit lines."""
        return self.r_left.size, self.r_top.size


def with_device(crossbar: AnyArray, device: Device) -> AnyArray:
    """Return `crossbar` with other devices of its shape. The two share their wires."""
    array_shape(device)
    other = copy.copy(crossbar)
    vars(other).update(device=device)
    return other


def have_same_wires(one: Crossbar, other: Crossbar) -> bool:
    """Tell whether two crossbars surely differ in their devices alone."""
    layers = (one.r_word_line, other.r_word_line), (one.r_bit_line, other.r_bit_line)
    return all(
        a is b or (isinstance(a, float) and isinstance(b, float) and a == b) for a, b in layers
    ) and all(
        getattr(one, name).tobytes() == getattr(other, name).tobytes()
        for name in ("r_left", "r_right", "r_top", "r_bottom")
    )
