"""Tensors of any type, layout and device, as the circuits need them."""

from __future__ import annotations

from collections.abc import Hashable

import torch
import xxhash
from torch import Tensor

from petsc_mca.checks import Array


def widened(values: Tensor) -> Tensor:
    """16-bit floats have too few digits to count levels, and too little range for squares."""
    return values.to(torch.promote_types(values.dtype, torch.float32))


def as_array(values: Tensor) -> Array:
    return widened(values.detach()).cpu().numpy()


def digest(values: Tensor) -> Hashable:
    """Return what changes with any edit, at the speed of memory and without a copy.

    PyTorch's own count of versions misses those through `.data` or NumPy.
    """
    order = sorted(range(values.ndim), key=values.stride, reverse=True)
    stored = values.detach().permute(order).cpu().contiguous().view(torch.uint8)
    return xxhash.xxh3_128_digest(stored.numpy()), values.dtype, values.device, values.shape, *order


def random_number() -> Tensor:
    """Return one of 62 bits from PyTorch's seed on the CPU, whatever the default device."""
    return torch.randint(2**62, (), device="cpu")


def number_of(weight: Tensor) -> int:
    """Return 62 bits that these values have in any type and layout, and others hardly ever."""
    if weight.is_meta:
        return 0
    return xxhash.xxh3_64_intdigest(as_array(weight.float().contiguous()).data) >> 2
