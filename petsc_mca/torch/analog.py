"""What all layers on crossbars share."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from petsc_mca.checks import Array
from petsc_mca.errors import CrossbarWarning, InputError
from petsc_mca.studies.gains import gains_for
from petsc_mca.torch import watch
from petsc_mca.torch.bank import Bank
from petsc_mca.torch.converters import Converter, Stateful
from petsc_mca.torch.draws import Draws
from petsc_mca.torch.functions import opaque, plainly
from petsc_mca.torch.hardware import Hardware
from petsc_mca.torch.ranks import Ranks
from petsc_mca.torch.tensors import as_array, number_of, random_number, widened

Product = Callable[[Tensor, Tensor, Tensor | None], Tensor]
"""From inputs, a weight and a bias."""

_NUMBER = "petsc_mca_number"  # in the metadata of a state
_OWN_KEYS = {"correction", "draws", "input_converter.range", "output_converter.range"}
_SAMPLED = 4096  # weights, by which new ones are told from trained ones
_RELATED = 0.7  # the cosine between the weights of two passes in a row, at least


class Analog(Stateful):
    """A subclass computes its outputs in `_outputs`, by `_one_product` or `_multiply`."""

    weight: Tensor
    bias: Tensor | None
    correction: Tensor | None
    draws: Tensor | None
    _is_lone = False  # it was converted by itself, and has its number from its weights

    def __init__(
        self, *arguments: Any, hardware: Hardware, comm: object = None, **keywords: Any
    ) -> None:
        super().__init__(*arguments, **keywords)
        # A layer that is made by hand draws its number as it does its weights.
        self.put_on(hardware, comm, int(random_number()))

    def put_on(self, hardware: Hardware, comm: object = None, number: int = 0) -> None:
        """Move to `hardware`, uncalibrated and uncompensated. Layers draw by their `number`."""
        if not isinstance(hardware, Hardware):
            raise InputError(f"hardware must be a Hardware, not a {type(hardware).__name__}")
        self._hardware, self._ranks = hardware, Ranks(comm)
        self._start(number)
        self.input_converter, self.output_converter = (
            None if bits is None else Converter(bits, self.weight)
            for bits in (hardware.input_bits, hardware.output_bits)
        )
        self.register_buffer("correction", None)
        self.register_buffer(
            "draws", torch.zeros((), dtype=torch.long) if hardware.redraw else None
        )

    @property
    def hardware(self) -> Hardware:
        return self._hardware

    @opaque
    def forward(self, input: Tensor) -> Tensor:
        if input.is_nested:  # as a digital TransformerEncoder gives its blocks
            return torch.nested.as_nested_tensor(list(map(self.forward, input.unbind())))
        with watch.running(self):
            return self._outputs(input, self._weight())

    def __getattr__(self, name: str) -> Any:
        if name == "weight":
            watch.note_read(self)
        return super().__getattr__(name)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_last_bank": None}  # a copy merges its tiles again

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if matrices := self.__dict__.pop("_matrices", None):  # as earlier releases pickled it
            self._start(matrices[0].key[0])

    def _start(self, number: int) -> None:
        self._number, self._is_lone, self._draws = number, False, Draws()
        self._uses: set[str] = set()
        self._last_bank: Bank | None = None
        self._corrected: Array | None = None  # a sample of the last weights that had the correction
        watch.watch(self)

    def _number_by_weights(self) -> None:
        self._number, self._is_lone = number_of(self._weight()), True
        self._last_bank = None

    def _outputs(self, input: Tensor, weight: Tensor) -> Tensor:
        raise NotImplementedError

    def _weight(self) -> Tensor:
        """Return it as (outputs, ...)."""
        return self.weight

    def _bank(self, weight: Tensor) -> Bank:
        """Return the tiles for this weight, and drop a correction that is another's."""
        bank, shape, groups = self._last_bank, tuple(weight.shape), getattr(self, "groups", 1)
        if bank is None or (bank.shape, bank.groups) != (shape, groups):
            bank = self._last_bank = Bank(self.hardware, self._ranks, self._number, shape, groups)
        if self.correction is not None:
            fits = self.correction[:, 0].shape == bank.by_group(weight).shape
            if not (fits and plainly(self._follow, weight.detach())):
                self.correction = None
                message = "a layer has new weights, and so has dropped its compensation"
                warnings.warn(message, CrossbarWarning, stacklevel=2)
        return bank

    def _follow(self, weight: Tensor) -> bool:
        """Tell whether training may have led from the last weights to these."""
        places = np.linspace(0, weight.numel() - 1, min(weight.numel(), _SAMPLED)).astype(int)
        now = as_array(weight.take(torch.from_numpy(places).to(weight.device))).astype(float)
        before, self._corrected = self._corrected, now
        if before is None:
            return True
        return not before @ now < _RELATED * np.linalg.norm(before) * np.linalg.norm(now)

    def _correct(self, correction: Tensor | None) -> None:
        self.correction, self._corrected = correction, None
        if correction is not None:
            self._follow(self._weight())

    def _draw(self) -> int:
        if self.draws is None or not (self.hardware.redraw and self.training):
            return 0
        return plainly(self._draws.next, self.draws)

    @property
    def _is_one_product(self) -> bool:
        return self.hardware.has_matrix and self.output_converter is None

    def _converted(self, values: Tensor, axes: tuple[int, ...]) -> tuple[Tensor, Tensor | None]:
        return (
            (values, None) if self.input_converter is None else self.input_converter(values, axes)
        )

    def _one_product(self, product: Product, inputs: Tensor, weight: Tensor) -> Tensor:
        bank = self._bank(weight)
        effective = bank.effective(weight, self.correction, self._draw(), self.training)
        return _noisy(product, inputs, effective.weight, effective.variance, self.bias)

    def _multiply(self, vectors: Tensor, step: Tensor | None, weight: Tensor) -> Tensor:
        """Return the (..., outputs) of (..., inputs), band by band, with their `step` if any."""
        bank, batch = self._bank(weight), vectors.shape[:-1]
        kind = vectors.dtype if vectors.is_floating_point() else weight.dtype
        parts = vectors.reshape(-1, bank.groups, vectors.shape[-1] // bank.groups).to(kind)
        if self.hardware.has_matrix:
            sums, gains = self._by_matrices(bank, weight, parts)
        else:
            step = None if step is None else step.expand(*batch, 1).reshape(-1, 1)
            sums, gains = self._by_solves(bank, weight, parts, step)
        if self.output_converter is not None:
            sums = torch.stack([self.output_converter(one)[0] for one in sums.unbind(2)], dim=2)
        outputs = sums.flatten(2) if gains is None else sums.flatten(2) * gains[:, None]
        outputs = outputs.sum(0).reshape(*batch, len(weight)).to(kind)
        return outputs if self.bias is None else outputs + self.bias

    def _by_matrices(self, bank: Bank, weight: Tensor, parts: Tensor) -> tuple[Tensor, Any]:
        """Return the (bands, p, groups, n) results of the tiles, and (bands, outputs) gains."""

        def product(inputs: Tensor, values: Tensor, bias: None) -> Tensor:
            weights = bank.by_group(values)
            return torch.stack(
                [torch.einsum("pgm,gmn->pgn", inputs[..., b], weights[:, b]) for b in bank.bands]
            )

        found, variance, gains = bank.effective(
            weight, self.correction, self._draw(), self.training
        )
        sums = _noisy(product, parts, found, variance, None)
        return sums if gains is None else sums / gains.unflatten(1, (1, bank.groups, -1)), gains

    def _by_solves(
        self, bank: Bank, weight: Tensor, parts: Tensor, step: Tensor | None
    ) -> tuple[Tensor, Any]:
        """Likewise."""
        programming, scale = (weight, self.correction, self._draw()), self._full_scale(parts)
        sums = bank.partial_sums(*programming, widened(parts) / scale, step) * scale
        if not self.hardware.gain:
            return sums.to(parts.dtype), None
        found, wanted = (values.flatten(2) for values in bank.probed(*programming))
        return sums.to(parts.dtype), gains_for(found, wanted)

    def _full_scale(self, parts: Tensor) -> Tensor | float:
        """Return the input that stands for the read voltage."""
        if not self.hardware.scale_inputs or self.hardware.drive == "gates":
            return 1.0
        if self.input_converter is not None and self.input_converter.is_calibrated:
            return self.input_converter.range[1].to(parts)
        largest = parts.abs().amax(-1, keepdim=True)
        return torch.where(largest > 0, largest, 1.0)

    def _save_to_state_dict(self, destination: Any, prefix: str, keep_vars: bool) -> None:
        """The number is metadata, so that the digital model still takes the state."""
        super()._save_to_state_dict(destination, prefix, keep_vars)
        if self._is_lone and prefix[:-1] in getattr(destination, "_metadata", ()):
            destination._metadata[prefix[:-1]][_NUMBER] = self._number

    def _load_from_state_dict(
        self, state: dict[str, Any], prefix: str, metadata: Any, *rest: Any
    ) -> None:
        if isinstance(loaded := state.get(f"{prefix}weight"), Tensor):
            self._expect(loaded)
        super()._load_from_state_dict(state, prefix, metadata, *rest)
        if f"{prefix}correction" in state:
            self._corrected = None
            if loaded is not None:  # a pruned or parametrized weight is not there yet
                self._follow(self._weight())
        if self._is_lone and _NUMBER in metadata:
            self._number, self._last_bank = metadata[_NUMBER], None
        elif self._is_lone and not prefix and state.keys() & _OWN_KEYS:
            self._number, self._last_bank = 0, None  # as earlier releases numbered such a layer
        elif self._is_lone and loaded is not None:
            self._number_by_weights()

    def _expect(self, loaded: Tensor) -> None:
        """Drop the correction, unless the weight that is about to be loaded is the same."""
        if self.correction is not None and not torch.equal(loaded.to(self.weight), self.weight):
            self._correct(None)


def _noisy(
    product: Product, inputs: Tensor, weight: Tensor, variance: Tensor | None, bias: Tensor | None
) -> Tensor:
    """The noise is that of first order, and has no part in the gradient."""
    outputs = product(inputs, weight, bias)
    if variance is None:
        return outputs
    with torch.autocast(inputs.device.type, enabled=False):
        spread = product(inputs.detach().to(variance).square(), variance, None).clamp(min=0).sqrt()
    return outputs + (spread * torch.randn_like(spread)).to(outputs.dtype)
