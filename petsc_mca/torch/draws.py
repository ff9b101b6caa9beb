"""Which draw of the variation a pass in training mode gets."""

from __future__ import annotations

import torch
from torch import Tensor

from petsc_mca.errors import InputError
from petsc_mca.torch.tensors import random_number

_REMEMBERED = 4096  # passes, which checkpointing may still repeat


class Draws:
    """Activation checkpointing repeats a pass during the backward one, and needs the same draw.

    All that it restores is PyTorch's random state, so a number from there names each pass.
    """

    def __init__(self) -> None:
        self._by_name: dict[int, int] = {}

    def next(self, count: Tensor) -> int:
        """`count` is that of the draws so far, and goes up in place."""
        name = int(random_number())
        if torch._C._current_graph_task_id() == -1:  # no backward pass is under way
            self._by_name[name] = int(count.add_(1))
            if len(self._by_name) > _REMEMBERED:
                del self._by_name[next(iter(self._by_name))]
        elif name not in self._by_name:
            raise InputError(
                "with redraw, checkpointing needs preserve_rng_state=True to repeat a pass on the "
                "same chip"
            )
        return self._by_name[name]
