"""All tiles of one layer as steps of PyTorch's graph. Each group of channels has a `Matrix`.

A `weight` is (outputs, ...), as PyTorch's layers have it, and a `correction` (groups, 2, m, n).
"""

from __future__ import annotations

import warnings
import weakref
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from petsc_mca.checks import Array
from petsc_mca.errors import CrossbarWarning
from petsc_mca.studies.gains import apply_gains, gains_for, probes
from petsc_mca.studies.threads import on_threads
from petsc_mca.studies.tiles import Tiles
from petsc_mca.torch.cells import check_differentiable, marks_of
from petsc_mca.torch.chip import Chip, Programming
from petsc_mca.torch.functions import Step
from petsc_mca.torch.hardware import Hardware
from petsc_mca.torch.matrix import Matrix, Reads
from petsc_mca.torch.ranks import Ranks
from petsc_mca.torch.tensors import as_array, digest, random_number

# A result is a difference of currents, so each needs more digits than the result has.
_ACCURACY, _ACCURACY_OF_DOUBLES = 1e-7, 1e-10
_MOST_KEPT_CELLS = 2**18  # in a process. Their merges, for the backward pass, take about 250 MB
_FAR = 5.0  # times the read voltage: a larger input on nonlinear cells brings a warning

_kept_cells: weakref.WeakKeyDictionary[Tiles, int] = weakref.WeakKeyDictionary()


class Effective(NamedTuple):
    """What linear tiles do. The gains are part of the first two."""

    weight: Tensor
    variance: Tensor | None  # that read noise gives an output, for each input's square
    gains: Tensor | None  # (bands, outputs)


class Bank:
    """Keeps its last result until anything changes that it depends on. Methods are collective."""

    def __init__(
        self, hardware: Hardware, ranks: Ranks, number: int, shape: tuple[int, ...], groups: int
    ) -> None:
        self.hardware, self.ranks, self.shape, self.groups = hardware, ranks, shape, groups
        size = int(np.prod(shape[1:])), shape[0] // groups
        self.matrices = [Matrix(hardware, size, ranks, (number, group)) for group in range(groups)]
        self.bands = self.matrices[0].tiling.weight_bands
        self.last: tuple[Hashable, Any] = None, None
        self.has_warned = False

    def by_group(self, weight: Tensor) -> Tensor:
        """Return it as (groups, m, n)."""
        return weight.reshape(self.groups, len(weight) // self.groups, -1).transpose(1, 2)

    def effective(
        self, weight: Tensor, correction: Tensor | None, draw: int, is_training: bool
    ) -> Effective:
        may_keep = is_training and weight.requires_grad and torch.is_grad_enabled()
        found, variance, gains = _Merging(self, draw, may_keep)(weight, correction)
        return Effective(found, variance if variance is None else variance.detach(), gains)

    def partial_sums(
        self, weight: Tensor, correction: Tensor | None, draw: int, vectors: Tensor, step: Any
    ) -> Tensor:
        """Return (bands, p, groups, n) doubles for (p, groups, m) `vectors`, by solving tiles."""
        return _Solving(self, draw, is_probe=False)(weight, correction, vectors, step)[0]

    def probed(self, weight: Tensor, correction: Tensor | None, draw: int) -> tuple[Tensor, Tensor]:
        """Return those for fixed vectors and without read noise, and what they should be."""
        weights, step = self.by_group(weight).double(), None
        vectors = torch.from_numpy(probes(weights.shape[1])).to(weight.device)
        if self.hardware.drive == "gates":
            vectors, step = vectors.round(), vectors.new_ones(len(vectors), 1)
        wanted = [torch.einsum("pm,gmn->pgn", vectors[:, b], weights[:, b]) for b in self.bands]
        vectors = vectors[:, None].expand(-1, self.groups, -1).to(weight.dtype)
        found = _Solving(self, draw, is_probe=True)(weight, correction, vectors, step)[0]
        return found, torch.stack(wanted)


class _Programmed(Step):
    """A step whose first inputs are the weight and the correction."""

    def __init__(self, bank: Bank, draw: int) -> None:
        self._bank, self._draw = bank, draw
        self._marks: bytes | None = None

    def _key(self, weight: Tensor, correction: Tensor | None) -> Hashable:
        return digest(weight), correction is None or digest(correction), self._draw, self._marks

    def _known(self, key: Hashable) -> Any:
        """Return the bank's last result if it has this key. If not, free its memory."""
        if self._bank.ranks.any(self._bank.last[0] != key):
            self._bank.last = None, None
        return self._bank.last[1]

    def _chips(self, weight: Tensor, correction: Tensor | None) -> Iterator[tuple[Matrix, Chip]]:
        for group, weights in enumerate(as_array(self._bank.by_group(weight))):
            shift = None if correction is None else as_array(correction[group])
            matrix = self._bank.matrices[group]
            yield matrix, matrix.chip(Programming(weights, shift, self._draw))

    def _like(self, weight: Tensor, groups: list[Array], kind: Any = None) -> Tensor:
        """Return each group's (m, n) values in the shape of the weight."""
        result = torch.empty(weight.shape, dtype=kind or weight.dtype, device=weight.device)
        for part, values in zip(self._bank.by_group(result), groups, strict=True):
            part.copy_(torch.from_numpy(values))
        return result


class _Merging(_Programmed):
    """To the fields of an `Effective`. Merges that it keeps end with its part of the graph."""

    def __init__(self, bank: Bank, draw: int, may_keep: bool) -> None:
        super().__init__(bank, draw)
        self._may_keep = may_keep
        self._kept: dict[Hashable, Tiles] = {}

    def forward(self, weight: Tensor, correction: Tensor | None) -> tuple[Any, ...]:  # type: ignore[override]
        self._marks = marks_of(self._bank.hardware)
        if (found := self._known(key := self._key(weight, correction))) is None:
            # A later pass with gradients could not use what is made in inference mode.
            with torch.inference_mode(False), torch.no_grad(), on_threads(torch.get_num_threads()):
                found = self._merge(weight, correction, key)
            self._bank.last = key, found
        return tuple(part if part is None else part.detach() for part in found)

    def backward(self, inputs: Any, outputs: Any, by_outputs: Any) -> tuple[Tensor, None]:
        (weight, correction), bank = inputs, self._bank
        check_differentiable(bank.hardware, self._marks)
        by_found, direct = by_outputs[0], 0.0
        if bank.hardware.gain:
            by_found, direct = self._before_gains(weight, outputs, by_outputs)
        key, by_groups = self._key(weight, correction), as_array(bank.by_group(by_found).double())
        gradients = [
            matrix.effective_gradient(chip, self._kept.pop((key, matrix.key), None), by_group)
            for (matrix, chip), by_group in zip(self._chips(*inputs), by_groups, strict=True)
        ]
        return (self._like(weight, gradients, torch.float64) + direct).to(weight.dtype), None

    def _merge(self, weight: Tensor, correction: Tensor | None, key: Hashable) -> Effective:
        hardware, bands = self._bank.hardware, self._bank.bands
        accuracy = 0.0 if weight.dtype == torch.float64 else _ACCURACY
        found, variances, gains = [], [], []
        for matrix, chip in self._chips(weight, correction):
            kept = None
            if self._may_keep and sum(_kept_cells.values()) + chip.cells.size <= _MOST_KEPT_CELLS:
                kept = self._kept[key, matrix.key] = matrix.tiles(chip)
                _kept_cells[kept] = chip.cells.size
            positive, negative = matrix.effective(chip, kept, accuracy)
            if hardware.read_noise:
                variances.append(hardware.read_noise**2 * (positive**2 + negative**2))
            found.append(np.subtract(positive, negative, out=positive))
            if hardware.gain:
                gains.append(apply_gains(found[-1], chip.weights, bands))
            if hardware.gain and hardware.read_noise:
                for band, factors in zip(bands, gains[-1], strict=True):
                    variances[-1][band] *= factors**2
        kind = torch.promote_types(weight.dtype, torch.float32)
        return Effective(
            self._like(weight, found),
            self._like(weight, variances, kind) if variances else None,
            torch.from_numpy(np.hstack(gains)).to(weight.device, kind) if gains else None,
        )

    def _before_gains(self, weight: Tensor, outputs: Any, by_outputs: Any) -> tuple[Tensor, Tensor]:
        """Return the derivatives by the tiles' own effective weight, and by the gains' target."""
        (found, _, gains), (by_found, _, by_gains) = outputs, by_outputs
        rows = [band.stop - band.start for band in self._bank.bands]
        each = gains.T.repeat_interleave(torch.tensor(rows, device=gains.device), dim=1)
        own, wanted = (v.detach().flatten(1).double() for v in (found.flatten(1) / each, weight))
        with torch.enable_grad():
            parts = (v.requires_grad_().T.split(rows) for v in (own, wanted))
            fitted = torch.stack(list(map(gains_for, *parts)))
            scaled = torch.cat([v * g for v, g in zip(own.T.split(rows), fitted, strict=True)])
            total = (scaled.T * by_found.flatten(1)).sum() + (fitted * by_gains).sum()
        by_own, by_wanted = torch.autograd.grad(total, (own, wanted))
        return by_own.reshape(weight.shape), by_wanted.reshape(weight.shape)


class _Solving(_Programmed):
    """Also from vectors and their step, to partial sums and the seed of their read noise."""

    def __init__(self, bank: Bank, draw: int, is_probe: bool) -> None:
        super().__init__(bank, draw)
        self._is_probe = is_probe

    def forward(  # type: ignore[override]
        self, weight: Tensor, correction: Tensor | None, vectors: Tensor, step: Tensor | None
    ) -> tuple[Tensor, Tensor | None]:
        self._marks = marks_of(self._bank.hardware)
        if not self._is_probe:
            self._warn_of_volts(vectors)
            seed = random_number() if self._bank.hardware.read_noise else None
            return self._solve(weight, correction, vectors, step, seed), seed
        if (sums := self._known(key := self._key(weight, correction))) is None:
            with torch.inference_mode(False), torch.no_grad():
                sums = self._solve(weight, correction, vectors, step, None)
            self._bank.last = key, sums
        return sums.detach(), None

    def backward(self, inputs: Any, outputs: Any, by_outputs: Any) -> tuple[Tensor | None, ...]:
        (weight, correction, vectors, step), (sums, seed) = inputs, outputs
        check_differentiable(self._bank.hardware, self._marks)
        by_weights, by_vectors = zip(
            *(
                matrix.partial_sums_gradient(
                    chip,
                    self._reads(vectors[:, group], step, seed),
                    *(as_array(values[:, :, group]) for values in (sums, by_outputs[0])),
                )
                for group, (matrix, chip) in enumerate(self._chips(weight, correction))
            ),
            strict=True,
        )
        by_inputs = torch.from_numpy(np.stack(by_vectors, axis=1)).to(vectors)
        return self._like(weight, list(by_weights)), None, by_inputs, None

    def _solve(
        self, weight: Tensor, correction: Any, vectors: Tensor, step: Any, seed: Any
    ) -> Tensor:
        accuracy = _ACCURACY_OF_DOUBLES if vectors.dtype == torch.float64 else _ACCURACY
        with on_threads(1):
            sums = [
                matrix.partial_sums(chip, self._reads(vectors[:, group], step, seed), accuracy)
                for group, (matrix, chip) in enumerate(self._chips(weight, correction))
            ]
        return torch.from_numpy(np.stack(sums, axis=2)).to(vectors.device)

    def _reads(self, vectors: Tensor, step: Tensor | None, seed: Tensor | None) -> Reads:
        return Reads(
            as_array(vectors.double()),
            None if step is None else as_array(step.double()),
            None if seed is None else self._bank.ranks.comm.bcast(int(seed)),
        )

    def _warn_of_volts(self, vectors: Tensor) -> None:
        bank, hardware = self._bank, self._bank.hardware
        if bank.has_warned or hardware.drive == "gates" or hardware.is_linear or not len(vectors):
            return
        if (largest := float(vectors.abs().max())) > _FAR and largest < np.inf:
            bank.has_warned = True
            warnings.warn(
                f"an input of {largest:.3g} drives nonlinear cells at "
                f"{largest * hardware.read_voltage:.3g} V, far past their read_voltage of "
                f"{hardware.read_voltage:g} V; give the Hardware scale_inputs=True",
                CrossbarWarning,
                stacklevel=2,
            )
