"""A crossbar: devices, wires and terminals."""

from __future__ import annotations

import math
from dataclasses import dataclass

from numpy.typing import ArrayLike

from petsc_mca.checks import NON_NEGATIVE, RESISTANCE, Array, number, per_line
from petsc_mca.devices.protocol import Device, Shape
from petsc_mca.devices.wrappers import array_shape


@dataclass(frozen=True, eq=False, init=False)
class Crossbar:
    """`m` word lines (rows) that cross `n` bit lines (columns), with a device at each crossing.

    Each end of a line reaches its voltage source through one wire segment in series with a
    terminal resistance. All resistances are in ohms.

    Parameters
    ----------
    device
        A model of shape (m, n), such as `Linear` or `Yakopcic`.
    r_word_line, r_bit_line
        One wire segment; 0 is an ideal wire.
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
    r_word_line: float
    r_bit_line: float
    r_left: Array
    r_right: Array
    r_top: Array
    r_bottom: Array

    def __init__(
        self,
        device: Device,
        r_word_line: float = 2.5,
        r_bit_line: float = 2.5,
        r_left: ArrayLike = 0.0,
        r_right: ArrayLike = math.inf,
        r_top: ArrayLike = math.inf,
        r_bottom: ArrayLike = 0.0,
    ) -> None:
        m, n = array_shape(device)
        vars(self).update(
            device=device,
            r_word_line=number("r_word_line", r_word_line, NON_NEGATIVE),
            r_bit_line=number("r_bit_line", r_bit_line, NON_NEGATIVE),
            r_left=per_line("r_left", r_left, m, "word line", RESISTANCE),
            r_right=per_line("r_right", r_right, m, "word line", RESISTANCE),
            r_top=per_line("r_top", r_top, n, "bit line", RESISTANCE),
            r_bottom=per_line("r_bottom", r_bottom, n, "bit line", RESISTANCE),
        )

    @property
    def shape(self) -> Shape:
        """(m, n): the numbers of word lines and of bit lines."""
        return self.r_left.size, self.r_top.size


def have_same_wires(one: Crossbar, other: Crossbar) -> bool:
    """Tell whether two crossbars differ in their devices alone."""
    return (one.r_word_line, one.r_bit_line) == (other.r_word_line, other.r_bit_line) and all(
        getattr(one, name).tobytes() == getattr(other, name).tobytes()
        for name in ("r_left", "r_right", "r_top", "r_bottom")
    )
