"""PyTorch's layers, with their products on crossbars."""

from __future__ import annotations

from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from petsc_mca.errors import InputError
from petsc_mca.torch.converters import Converter, Stateful
from petsc_mca.torch.hardware import Hardware
from petsc_mca.torch.matrix import Matrix, Programming
from petsc_mca.torch.ranks import Ranks


class Analog(Stateful):
    """What both layers share. Each group of channels has a matrix, and tiles, of its own."""

    weight: Tensor
    bias: Tensor | None
    correction: Tensor | None
    draws: Tensor | None

    def __init__(
        self, *arguments: Any, hardware: Hardware, comm: object = None, **keywords: Any
    ) -> None:
        super().__init__(*arguments, **keywords)
        self.put_on(hardware, comm, _new_number())

    def put_on(self, hardware: Hardware, comm: object = None, number: int = 0) -> None:
        """Move to `hardware`, uncalibrated and uncompensated. Layers draw by their `number`."""
        if not isinstance(hardware, Hardware):
            raise InputError(f"hardware must be a Hardware, not a {type(hardware).__name__}")
        if not hasattr(self, "_hardware"):
            self.register_forward_pre_hook(_be_called)
        self._hardware, self._ranks = hardware, Ranks(comm)
        self._matrices = [
            Matrix(hardware, tuple(weights.shape), self._ranks, (number, group))
            for group, weights in enumerate(self._by_group())
        ]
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

    def _by_group(self) -> Tensor:
        """Return the weights as (groups, inputs, outputs)."""
        groups = getattr(self, "groups", 1)
        return self.weight.reshape(groups, len(self.weight) // groups, -1).transpose(1, 2)

    def _programmed(self) -> list[tuple[Matrix, Programming]]:
        draw = 0
        if self.hardware.redraw and self.training and self.draws is not None:
            self.draws += 1
            draw = int(self.draws)
        corrections = [None] * len(self._matrices) if self.correction is None else self.correction
        parts = zip(self._matrices, self._by_group(), corrections, strict=True)
        return [(matrix, Programming(weights, shift, draw)) for matrix, weights, shift in parts]

    @property
    def _is_one_product(self) -> bool:
        return self.hardware.has_matrix and self.output_converter is None

    def _effective_weight(self) -> Tensor:
        found = [matrix.effective(held, self.training) for matrix, held in self._programmed()]
        weights = found[0][None] if len(found) == 1 else torch.stack(found)
        return weights.transpose(1, 2).reshape(self.weight.shape)

    def _converted(self, values: Tensor, axes: tuple[int, ...]) -> tuple[Tensor, Tensor | None]:
        return (
            (values, None) if self.input_converter is None else self.input_converter(values, axes)
        )

    def _multiply(self, vectors: Tensor, step: Tensor | None) -> Tensor:
        """Return the (..., outputs) of (..., inputs), tile by tile, with their `step` if any."""
        batch = vectors.shape[:-1]
        step = None if step is None else step.expand(*batch, 1).reshape(-1, 1)
        parts = vectors.reshape(-1, vectors.shape[-1]).chunk(len(self._matrices), dim=1)
        sums = []
        for (matrix, held), part in zip(self._programmed(), parts, strict=True):
            partial = matrix.partial_sums(held, part, step, self.training)
            if self.output_converter is not None:
                partial = self.output_converter(partial)[0]
            sums.append(partial.sum(0))
        outputs = torch.cat(sums, dim=1).reshape(*batch, len(self.weight))
        return outputs if self.bias is None else outputs + self.bias


def _be_called(*_: Any) -> None:
    """PyTorch's fused transformer would read the weights and skip the layer, but for a hook."""


class Linear(Analog, torch.nn.Linear):
    """`torch.nn.Linear` on crossbars. It takes the same arguments, and `hardware` and `comm`.

    Examples
    --------
    >>> import torch
    >>> import petsc_mca.torch as mt
    >>> mt.Linear(20, 3, hardware=mt.Hardware(1e-6, 1e-4))(torch.ones(5, 20)).shape
    torch.Size([5, 3])
    """

    def forward(self, input: Tensor) -> Tensor:
        if input.ndim == 0 or input.shape[-1] != self.in_features:
            raise InputError(
                f"the input has shape {tuple(input.shape)}; it must end in {self.in_features}"
            )
        vectors, step = self._converted(input, (-1,))
        if self._is_one_product:
            return functional.linear(vectors, self._effective_weight(), self.bias)
        return self._multiply(vectors, step)


class Conv2d(Analog, torch.nn.Conv2d):
    """`torch.nn.Conv2d` on crossbars: each patch of the image is one input vector.

    It takes the same arguments, and `hardware` and `comm`.

    Examples
    --------
    >>> import torch
    >>> import petsc_mca.torch as mt
    >>> mt.Conv2d(2, 4, 3, hardware=mt.Hardware(1e-6, 1e-4))(torch.ones(1, 2, 8, 8)).shape
    torch.Size([1, 4, 6, 6])
    """

    def forward(self, input: Tensor) -> Tensor:
        if input.ndim not in (3, 4) or input.shape[-3] != self.in_channels:
            raise InputError(
                f"the input has shape {tuple(input.shape)}; it must be "
                f"(images, {self.in_channels}, height, width), or one such image"
            )
        images, step = self._converted(input if input.ndim == 4 else input[None], (1, 2, 3))
        reaches = [d * (k - 1) for d, k in zip(self.dilation, self.kernel_size, strict=True)]
        mode = "constant" if self.padding_mode == "zeros" else self.padding_mode
        images = functional.pad(images, self._margins(reaches), mode)
        if self._is_one_product:
            weight = self._effective_weight()
            outputs = functional.conv2d(
                images, weight, self.bias, self.stride, 0, self.dilation, self.groups
            )
        else:
            patches = functional.unfold(images, self.kernel_size, self.dilation, 0, self.stride)
            step = step[:, 0] if step is not None and step.ndim else step
            sides = zip(images.shape[2:], reaches, self.stride, strict=True)
            size = [(length - reach - 1) // stride + 1 for length, reach, stride in sides]
            outputs = self._multiply(patches.transpose(1, 2), step).transpose(1, 2)
            outputs = outputs.unflatten(2, size).contiguous()
        return outputs if input.ndim == 4 else outputs[0]

    def _margins(self, reaches: list[int]) -> list[int]:
        """Return the padding on the left, right, top and bottom."""
        if isinstance(self.padding, str):
            totals = reaches if self.padding == "same" else [0, 0]
        else:
            totals = [2 * margin for margin in self.padding]
        return [side for total in totals[::-1] for side in (total // 2, total - total // 2)]


def _new_number() -> int:
    """A layer that is made by hand draws its number as it does its weights, from PyTorch's seed."""
    return int(torch.randint(2**62, (), device="cpu"))
