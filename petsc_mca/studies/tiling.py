"""How a matrix of signed weights lies on arrays. `TiledWeights` and the PyTorch layers share it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from petsc_mca.checks import NON_NEGATIVE, POSITIVE, Array, number, switch, whole_number
from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.devices.linear import Linear
from petsc_mca.devices.protocol import Device, Shape
from petsc_mca.devices.wrappers import is_model
from petsc_mca.errors import InputError

PAIRS = ("arrays", "columns", "rows")
_WIRES = ("r_word_line", "r_bit_line", "r_left", "r_bottom")


@dataclass(frozen=True)
class Design:
    """The arrays' ranges, size, wires and cells, as `TiledWeights` describes them; checked."""

    g_min: float
    g_max: float
    tile: int | Shape | None = None
    r_word_line: float = 2.5
    r_bit_line: float = 2.5
    r_left: float = 0.0
    r_bottom: float = 0.0
    pairs: str = "arrays"
    cell: Callable[[Array], Device] | None = None
    read_voltage: float = 0.2
    gain: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        numbers = {
            k: number(k, getattr(self, k), NON_NEGATIVE) for k in ("g_min", "g_max", *_WIRES)
        }
        vars(self).update(numbers, read_voltage=number("read_voltage", self.read_voltage, POSITIVE))
        if self.g_min >= self.g_max:
            raise InputError(f"g_min ({self.g_min:g} S) must be below g_max ({self.g_max:g} S)")
        if not isinstance(self.pairs, str) or self.pairs not in PAIRS:
            raise InputError(f"pairs must be one of {', '.join(PAIRS)}, not {self.pairs!r}")
        vars(self).update(gain=switch("gain", self.gain))
        if self.cell is not None and not callable(self.cell):
            raise InputError(
                "cell must be a function from an array of conductances to a device model"
            )
        if self.tile is not None:
            size: Any = self.tile
            pair = size if isinstance(size, tuple | list) and len(size) == 2 else (size, size)
            rows, columns = (whole_number("tile", lines, 1) for lines in pair)
            if {"rows": rows, "columns": columns}.get(self.pairs, 0) % 2:
                raise InputError(f"with pairs={self.pairs!r}, a tile needs an even number of those")
            vars(self).update(tile=(rows, columns))

    def devices(self, conductance: Array) -> Device:
        """Return the cells of one array, programmed to these conductances."""
        device = Linear(conductance) if self.cell is None else self.cell(conductance)
        if not is_model("what cell returns", device) or device.shape != conductance.shape:
            raise InputError(
                f"cell must return a device model of its argument's shape {conductance.shape}"
            )
        return device

    def crossbar(self, conductance: Array) -> Crossbar:
        return wired(self, self.devices(conductance))

    @cached_property
    def is_linear(self) -> bool:
        if self.cell is None:
            return True
        return bool(getattr(self.cell(np.full((1, 1), self.g_max)), "linear", False))


def wired(design: Design, devices: Device) -> Crossbar:
    """Return one array of these cells."""
    return Crossbar(devices, **{name: getattr(design, name) for name in _WIRES})


class Place(NamedTuple):
    """Of one array, in the laid-out cells."""

    sheet: int
    rows: slice
    columns: slice

    @property
    def corner(self) -> tuple[int, int, int]:
        return self.sheet, self.rows.start, self.columns.start

    @property
    def cells(self) -> int:
        return (self.rows.stop - self.rows.start) * (self.columns.stop - self.columns.start)


class Tiling:
    """The cells of an (m, n) matrix are laid out as (2, m, n), (1, m, 2 n) or (1, 2 m, n).

    In a pair of neighbouring columns or rows, the positive one comes first. `places` lists the
    arrays, `bands` the ranges of rows that they have, and `weight_bands` those of the matrix.
    """

    def __init__(self, shape: tuple[int, ...], design: Design) -> None:
        self._design, (m, n) = design, shape
        self.shape = {"arrays": (2, m, n), "columns": (1, m, 2 * n), "rows": (1, 2 * m, n)}[
            design.pairs
        ]
        tile: Any = design.tile or self.shape[1:]
        rows, columns = (
            [slice(start, min(start + step, count)) for start in range(0, count, step)]
            for count, step in zip(self.shape[1:], tile, strict=True)
        )
        self.bands, share = rows, 2 if design.pairs == "rows" else 1
        self.weight_bands = [slice(band.start // share, band.stop // share) for band in rows]
        places = [Place(k, i, j) for i, j, k in product(rows, columns, range(self.shape[0]))]
        # The large ones come first, so that dealing them out is fair.
        self.places = sorted(places, key=lambda place: -place.cells)

    @property
    def design(self) -> Design:
        return self._design

    def conductances(self, pair: Array) -> Array:
        """Turn the cells' shares of their range into siemens, in place."""
        low, high = self._design.g_min, self._design.g_max
        pair *= high - low
        pair += low
        return np.minimum(pair, high, out=pair)  # against rounding

    def weights_a_siemens(self, largest: float) -> float:
        return largest / (self._design.g_max - self._design.g_min)

    def lay_out(self, pair: Array) -> Array:
        """Turn (2, m, n), positive and negative, into the arrays' cells."""
        if self._design.pairs == "arrays":
            return pair
        by_row = pair.swapaxes(0, 1)
        return (by_row if self._design.pairs == "rows" else by_row.swapaxes(1, 2)).reshape(
            self.shape
        )

    def pair_up(self, cells: Array) -> Array:
        """The reverse of `lay_out`."""
        if self._design.pairs == "arrays":
            return cells
        if self._design.pairs == "rows":
            return cells.reshape(-1, 2, self.shape[2]).swapaxes(0, 1)
        return cells.reshape(self.shape[1], -1, 2).swapaxes(1, 2).swapaxes(0, 1)

    def drive(self, inputs: Array) -> Array:
        """Turn (..., m) inputs into those of the laid-out rows."""
        if self._design.pairs != "rows":
            return inputs
        return np.stack([inputs, -inputs], axis=-1).reshape(*inputs.shape[:-1], self.shape[1])

    def read(self, currents: Array) -> Array:
        """Turn the (sheets, ..., columns) currents of the laid-out columns into (..., n)."""
        if self._design.pairs == "columns":
            return currents[0, ..., 0::2] - currents[0, ..., 1::2]
        return currents[0] - currents[1] if self._design.pairs == "arrays" else currents[0]

    def read_transposed(self, values: Array) -> Array:
        """Turn derivatives by the results of `read` into those by its currents."""
        if self._design.pairs == "columns":
            return np.stack([values, -values], axis=-1).reshape(1, *values.shape[:-1], -1)
        return np.stack([values, -values]) if self._design.pairs == "arrays" else values[None]

    def drive_transposed(self, values: Array) -> Array:
        """Likewise for `drive`."""
        return values[..., 0::2] - values[..., 1::2] if self._design.pairs == "rows" else values

    def name(self, place: Place) -> str:
        """Name an array in a message."""
        pairs, (sheet, rows, columns) = self._design.pairs, place
        i, j = (
            f"{lines.start // step}:{lines.stop // step}"
            for lines, step in ((rows, 1 + (pairs == "rows")), (columns, 1 + (pairs == "columns")))
        )
        sign = ("positive ", "negative ")[sheet] if pairs == "arrays" else ""
        return f"the {sign}array of weights[{i}, {j}]"


def largest_of(weights: Array) -> float:
    return float(max(weights.max(), -weights.min()))


def shares_of(weights: Array, largest: float) -> Array:
    """Return the (2, m, n) shares of their range that the positive and the negative cells get."""
    pair = np.empty((2, *weights.shape))
    np.divide(weights, largest or 1.0, out=pair[0], dtype=np.float64)
    np.negative(pair[0], out=pair[1])
    return np.maximum(pair, 0.0, out=pair)
