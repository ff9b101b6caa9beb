"""What a network is to run on."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

from petsc_mca.checks import whole_number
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
        wires_vary = self.variation and (self.variation.wire_spread or self.variation.wire_breaks)
        if self.drive == "gates" and wires_vary:
            raise InputError("wire_spread and wire_breaks need drive='voltage'")
        if self.redraw and self.variation is None:
            raise InputError("redraw needs a variation")
        whole_number("seed", self.seed, 0)

    @property
    def has_matrix(self) -> bool:
        """Whether each tile multiplies by one matrix, whatever the inputs."""
        return self.drive == "voltage" and self.is_linear
