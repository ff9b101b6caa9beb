"""One matrix of weights on its tiles, in PyTorch's tensors."""

from __future__ import annotations

from typing import Any, NamedTuple

import torch
from torch import Tensor

from petsc_mca.errors import InputError
from petsc_mca.studies.tiles import Tiles
from petsc_mca.studies.tiling import Tiling
from petsc_mca.torch.chip import Chip
from petsc_mca.torch.functions import Currents, Matrices
from petsc_mca.torch.hardware import Hardware
from petsc_mca.torch.ranks import Ranks

# A result is a difference of currents, so each needs more digits than the result has.
_ACCURACY, _ACCURACY_OF_DOUBLES = 1e-7, 1e-10
_MOST_KEPT_CELLS = 2**19  # whose merges, kept for the backward pass, take half a gigabyte


class Programming(NamedTuple):
    """All that decides what the tiles hold."""

    weights: Tensor  # (m, n)
    correction: Tensor | None  # (2, m, n), in shares of the range of conductances
    draw: int

    def copy(self) -> Programming:
        correction = None if self.correction is None else self.correction.clone()
        return Programming(self.weights.detach().clone(), correction, self.draw)

    def matches(self, other: Programming) -> bool:
        return self.draw == other.draw and all(map(_are_equal, self[:2], other[:2]))


class Matrix:
    """Keeps its tiles' effective matrices until the weights change. Methods are collective."""

    def __init__(
        self, hardware: Hardware, shape: tuple[int, int], ranks: Ranks, key: tuple[int, ...]
    ) -> None:
        self._arguments = hardware, shape, ranks, key
        self._hardware, self._ranks, self._key = hardware, ranks, key
        self._tiling = Tiling(shape, hardware)
        self._last: tuple[Programming, Tiles, Tensor] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Matrix, self._arguments  # a copy merges its tiles again

    def effective(self, programming: Programming, is_training: bool) -> Tensor:
        """Return the (m, n) weights that linear tiles multiply by, of the weights' type."""
        weights, last = programming.weights, self._last
        if self._ranks.any(last is None or not last[0].matches(programming)):
            last = None
        wants_gradient = weights.requires_grad and torch.is_grad_enabled()
        if last is not None and not wants_gradient:
            return last[2]
        cells, scale = self._cells(programming)
        tiles = self._tiles(cells, programming) if last is None else last[1]
        keep = wants_gradient and is_training and cells.numel() <= _MOST_KEPT_CELLS
        positive, negative = self._tiling.pair_up(Matrices.apply(cells, tiles, self._ranks, keep))
        effective = ((positive - negative) / scale).to(weights.dtype).to(weights.device)
        with torch.inference_mode(False):  # or a later pass with gradients could not use it
            self._last = programming.copy(), tiles, effective.detach().clone()
        return effective

    def partial_sums(
        self, programming: Programming, vectors: Tensor, step: Tensor | None, is_training: bool
    ) -> Tensor:
        """Return (bands, p, n): what each band of tiles adds to the product with (p, m) `vectors`.

        `step` is the (p, 1) value of their lowest bit, which gates need.
        """
        hardware, tiling = self._hardware, self._tiling
        if hardware.has_matrix:
            weights, share = (
                self.effective(programming, is_training),
                1 + (hardware.pairs == "rows"),
            )
            bands = (slice(rows.start // share, rows.stop // share) for rows in tiling.bands)
            return torch.stack([vectors[:, rows] @ weights[rows] for rows in bands])
        cells, scale = self._cells(programming)
        tiles, inputs = self._tiles(cells, programming), vectors.cpu().double()
        if self._ranks.any(not inputs.isfinite().all()):
            raise InputError("the inputs of a layer must be finite")
        accuracy = _ACCURACY_OF_DOUBLES if vectors.dtype == torch.float64 else _ACCURACY
        if hardware.drive == "gates":
            assert step is not None and hardware.input_bits is not None
            gates, values = _bit_planes(
                inputs, step.cpu().double(), hardware.input_bits, self._ranks
            )
            currents = tiling.read(
                Currents.apply(cells, gates.flatten(0, 1), tiles, self._ranks, accuracy)
            )
            currents = (currents.unflatten(1, gates.shape[:2]) * values).sum(1)
        else:
            volts = hardware.read_voltage * tiling.drive(inputs)
            currents = tiling.read(Currents.apply(cells, volts, tiles, self._ranks, accuracy))
        kind = vectors.dtype if vectors.is_floating_point() else programming.weights.dtype
        return (currents / (hardware.read_voltage * scale)).to(kind).to(vectors.device)

    def _cells(self, programming: Programming) -> tuple[Tensor, Tensor]:
        """Return the laid-out conductances, and the siemens that stand for a weight of 1."""
        weights, hardware = programming.weights.cpu().double(), self._hardware
        if self._ranks.any(not weights.isfinite().all()):
            raise InputError("the weights of a layer must be finite; training may have diverged")
        pair, scale = self._tiling.program(weights)
        if programming.correction is not None:
            shift = programming.correction.cpu().double() * (hardware.g_max - hardware.g_min)
            pair = (pair + shift).clamp(hardware.g_min, hardware.g_max)
        return self._tiling.lay_out(pair), scale

    def _tiles(self, cells: Tensor, programming: Programming) -> Tiles:
        hardware = self._hardware
        within = cells.detach().numpy().clip(hardware.g_min, hardware.g_max)  # to rounding
        self._ranks.check_alike("weights", within)
        chip = Chip(hardware, within, self._key, programming.draw)
        return Tiles(self._tiling, chip.array_at, self._ranks.comm, alone=True)


def _are_equal(one: Tensor | None, other: Tensor | None) -> bool:
    if one is None or other is None:
        return one is other
    return (one.dtype, one.device) == (other.dtype, other.device) and torch.equal(one, other)


def _bit_planes(inputs: Tensor, step: Tensor, bits: int, ranks: Ranks) -> tuple[Tensor, Tensor]:
    """Return (planes, p, m) gates for each bit and sign, and the (planes, p, 1) value of each.

    The gradient passes straight through, by all planes in the shares of their values.
    """
    plain = inputs.detach()
    levels = (plain / step).round().long()
    signs = (1, -1) if ranks.any(bool((levels < 0).any())) else (1,)
    planes = [(sign, bit) for sign in signs for bit in range(bits)]
    gates = torch.stack([((sign * levels).clamp(min=0) >> bit) & 1 for sign, bit in planes])
    values = plain.new_tensor([sign * 2.0**bit for sign, bit in planes])[:, None, None] * step
    return gates + (inputs - plain) * values.sign() / values.abs().sum(0), values
