"""PyTorch's layers, with their products on crossbars."""

from __future__ import annotations

from functools import cache
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from petsc_mca.errors import InputError
from petsc_mca.torch.analog import Analog

_AXES = {
    1: "signals, {}, length",
    2: "images, {}, height, width",
    3: "volumes, {}, depth, height, width",
}


class Dense(Analog):
    """Each vector along the input's last axis is multiplied."""

    def _outputs(self, input: Tensor, weight: Tensor) -> Tensor:
        if input.ndim == 0 or input.shape[-1] != weight.shape[1]:
            raise InputError(
                f"the input has shape {tuple(input.shape)}; it must end in {weight.shape[1]}"
            )
        vectors, step = self._converted(input, (-1,))
        if self._is_one_product:
            return self._one_product(functional.linear, vectors, weight)
        return self._multiply(vectors, step, weight)


class Linear(Dense, torch.nn.Linear):
    """`torch.nn.Linear` on crossbars. It takes the same arguments, and `hardware` and `comm`.

    Examples
    --------
    >>> import torch
    >>> import petsc_mca.torch as mt
    >>> mt.Linear(20, 3, hardware=mt.Hardware(1e-6, 1e-4))(torch.ones(5, 20)).shape
    torch.Size([5, 3])
    """


class _Transposed(Dense):
    """A linear layer whose weight is (inputs, outputs), as the `Conv1D` of transformers has it."""

    _digital: type

    def _weight(self) -> Tensor:
        return self.weight.T

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return _new_transposed, (self._digital,), self.__getstate__()


@cache
def transposed(digital: type) -> type:
    """Return the subclass of such a layer's class that runs on crossbars."""
    return type(digital.__name__, (_Transposed, digital), {"_digital": digital})


def _new_transposed(digital: type) -> Any:
    return object.__new__(transposed(digital))


class _Convolution(Analog):
    def _outputs(self, input: Tensor, weight: Tensor) -> Tensor:
        axes, channels = weight.ndim - 2, weight.shape[1] * self.groups
        if input.ndim - axes not in (1, 2) or input.shape[-axes - 1] != channels:
            raise InputError(
                f"the input has shape {tuple(input.shape)}; it must be "
                f"({_AXES[axes].format(channels)}), or one of those"
            )
        is_batch = input.ndim == weight.ndim
        images, step = self._converted(
            input if is_batch else input[None], tuple(range(1, weight.ndim))
        )
        if self._is_one_product:
            outputs = self._one_product(self._conv_forward, images, weight)
        else:
            patches = self._patches(images, weight.shape[2:])
            outputs = self._multiply(patches, step, weight).movedim(-1, 1).contiguous()
        return outputs if is_batch else outputs[0]

    def _patches(self, images: Tensor, kernel: torch.Size) -> Tensor:
        """Return (images, places along each axis, inputs)."""
        reaches = [
            dilation * (size - 1) for dilation, size in zip(self.dilation, kernel, strict=True)
        ]
        if isinstance(self.padding, str):
            totals = reaches if self.padding == "same" else [0] * len(kernel)
        else:
            totals = [2 * margin for margin in self.padding]
        margins = [side for total in totals[::-1] for side in (total // 2, total - total // 2)]
        mode = "constant" if self.padding_mode == "zeros" else self.padding_mode
        patches = functional.pad(images, margins, mode)
        for axis, reach in enumerate(reaches):
            patches = patches.unfold(2 + axis, reach + 1, self.stride[axis])
            patches = patches[..., :: self.dilation[axis]]
        return patches.movedim(1, 1 + len(kernel)).flatten(1 + len(kernel))


class Conv1d(_Convolution, torch.nn.Conv1d):
    """`torch.nn.Conv1d` on crossbars: each patch of the signal is one input vector.

    It takes the same arguments, and `hardware` and `comm`.

    Examples
    --------
    >>> import torch
    >>> import petsc_mca.torch as mt
    >>> mt.Conv1d(2, 4, 3, hardware=mt.Hardware(1e-6, 1e-4))(torch.ones(1, 2, 8)).shape
    torch.Size([1, 4, 6])
    """


class Conv2d(_Convolution, torch.nn.Conv2d):
    """`torch.nn.Conv2d` on crossbars: each patch of the image is one input vector.

    It takes the same arguments, and `hardware` and `comm`.

    Examples
    --------
    >>> import torch
    >>> import petsc_mca.torch as mt
    >>> mt.Conv2d(2, 4, 3, hardware=mt.Hardware(1e-6, 1e-4))(torch.ones(1, 2, 8, 8)).shape
    torch.Size([1, 4, 6, 6])
    """


class Conv3d(_Convolution, torch.nn.Conv3d):
    """`torch.nn.Conv3d` on crossbars: each patch of the volume is one input vector.

    It takes the same arguments, and `hardware` and `comm`.

    Examples
    --------
    >>> import torch
    >>> import petsc_mca.torch as mt
    >>> mt.Conv3d(2, 4, 3, hardware=mt.Hardware(1e-6, 1e-4))(torch.ones(1, 2, 4, 4, 4)).shape
    torch.Size([1, 4, 2, 2, 2])
    """


def _be_called(*_: Any) -> None:
    """Layers that earlier releases have pickled name this hook."""
