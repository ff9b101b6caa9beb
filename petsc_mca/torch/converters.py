"""Converters of a few bits, with straight-through gradients."""

from __future__ import annotations

import math
from typing import Any

import torch
from torch import Tensor

from petsc_mca.torch.tensors import widened


class Stateful(torch.nn.Module):
    """A module whose buffers a state may lack, as that of the digital model does, or may add."""

    def _load_from_state_dict(
        self,
        state: dict[str, Any],
        prefix: str,
        metadata: Any,
        strict: bool,
        missing: list[str],
        *rest: Any,
    ) -> None:
        for name, buffer in self._buffers.items():
            if buffer is None and prefix + name in state:
                self._buffers[name] = torch.empty_like(state[prefix + name])
        super()._load_from_state_dict(state, prefix, metadata, strict, missing, *rest)
        missing[:] = [
            key for key in missing if key not in (prefix + name for name in self._buffers)
        ]


class Converter(Stateful):
    """Rounds to ``2**bits`` levels from 0 up, or one fewer around 0 if a value is negative.

    `range` holds the lowest and the highest value once it is calibrated. Until then, each vector
    or image has its own extremes for a range.
    """

    def __init__(self, bits: int, like: Tensor) -> None:
        super().__init__()
        self.bits = bits
        self.quantile: float | None = None  # while it is being calibrated
        self.seen = (0.0, 0.0)
        self.register_buffer("range", like.new_full((2,), math.nan))

    @property
    def is_calibrated(self) -> bool:
        return self.quantile is None and not self.range.isnan().any()

    def extra_repr(self) -> str:
        return f"bits={self.bits}"

    def forward(self, values: Tensor, axes: tuple[int, ...] = (-1,)) -> tuple[Tensor, Tensor]:
        """Return the rounded values, and the step between two levels. `axes` hold one vector."""
        kind = values.dtype if values.is_floating_point() else torch.float32
        values = widened(values)
        plain = values.detach()
        if self.quantile is not None and plain.numel():
            sizes = plain.abs().flatten()
            largest = float(sizes.kthvalue(max(math.ceil(self.quantile * len(sizes)), 1)).values)
            self.seen = min(self.seen[0], float(plain.min())), max(self.seen[1], largest)
        if not self.is_calibrated:
            low, high = plain.amin(axes, keepdim=True), plain.abs().amax(axes, keepdim=True)
        else:
            low, high = self.range.to(values)
        steps = torch.where(low < 0, max(2 ** (self.bits - 1) - 1, 1), 2**self.bits - 1)
        step = torch.where(high > 0, high / steps, 1.0)
        clipped = plain.clamp(torch.where(low < 0, -high, 0.0), high)
        passed = (values - plain) * (clipped == plain)  # 0, with the gradient of what was in range
        return ((clipped / step).round() * step + passed).to(kind), step
