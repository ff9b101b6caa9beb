"""What a network is to run on."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

from petsc_mca.checks import FRACTION, number, switch, whole_number
from petsc_mca.errors import InputError
from petsc_mca.studies.tiling import Design
from petsc_mca.studies.variation import Variation

_MOST_BITS = 24  # which single precision still counts
_GATE_BITS = 8


@dataclass(frozen=True)
class Hardware(Design):
    """The arrays, as for `TiledWeights`, and what surrounds them.

    Parameters
    ----------
    g_min, g_max, tile, r_word_line, r_bit_line, r_left, r_bottom, pairs, cell, read_voltage
        As for `TiledWeights`. A `cell` must treat each conductance on its own.
    gain : bool
        A digital factor for each output of each band of tiles, fitted to the chip as it is drawn.
    scale_inputs : bool
        A vector's largest input, or a calibrated DAC's full scale, is `read_voltage`.
    levels : int, optional
        The conductances that a cell can take, evenly spaced from `g_min` to `g_max`.
    read_noise : float
        The relative standard deviation of each conductance in each read, from PyTorch's seed.
    input_bits, output_bits : int, optional
        Of the converters before a layer and behind each of its tiles; none by default.
    variation : Variation, optional
        Drawn for each tile from `seed`.
    seed : int
    redraw : bool
        Draw it anew in each forward pass in training mode. Evaluation always has the first draw.
    drive : {"voltage", "gates"}
        With "gates", the tiles are `GateDriven` at `read_voltage`, and take the inputs one bit at a
        time, 8 by default. `r_word_line` and `r_left` then belong to the source lines.

    Examples
    --------
    >>> import petsc_mca.torch as mt
    >>> mt.Hardware(g_min=1e-6, g_max=1e-4, tile=128, input_bits=6).tile
    (128, 128)
    """

    _: KW_ONLY
    input_bits: int | None = None
    output_bits: int | None = None
    variation: Variation | None = None
    seed: int = 0
    redraw: bool = False
    drive: str = "voltage"
    scale_inputs: bool = False
    levels: int | None = None
    read_noise: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.drive, str) or self.drive not in ("voltage", "gates"):
            raise InputError(f"drive must be 'voltage' or 'gates', not {self.drive!r}")
        if self.drive == "gates" and self.pairs == "rows":
            raise InputError("gates cannot drive rows at opposite voltages; use pairs='columns'")
        if self.drive == "gates" and self.input_bits is None:
            vars(self).update(input_bits=_GATE_BITS)
        for name in ("input_bits", "output_bits"):
            bits = getattr(self, name)
            if bits is not None and whole_number(name, bits, 1) > _MOST_BITS:
                raise InputError(f"{name} is {bits}; it must be at most {_MOST_BITS}, or None")
        if not isinstance(self.variation, Variation | None):
            raise InputError(
                f"variation must be a Variation, not a {type(self.variation).__name__}"
            )
        if self.drive == "gates" and self.variation and self.variation._varies_wires:
            raise InputError("wire_spread and wire_breaks need drive='voltage'")
        if self.redraw and self.variation is None:
            raise InputError("redraw needs a variation")
        whole_number("seed", self.seed, 0)
        if self.levels is not None:
            whole_number("levels", self.levels, 2)
        vars(self).update(
            scale_inputs=switch("scale_inputs", self.scale_inputs),
            read_noise=number("read_noise", self.read_noise, FRACTION),
        )

    @property
    def has_matrix(self) -> bool:
        """Whether each tile multiplies by one matrix, whatever the inputs."""
        has_noisy_cell = self.cell is not None and self.read_noise > 0  # which has no formula
        return self.drive == "voltage" and self.is_linear and not has_noisy_cell
