"""The tiles as steps of PyTorch's graph. All tensors here are doubles on the CPU."""

from __future__ import annotations

from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from petsc_mca.torch.tiles import Tiles


class Matrices(torch.autograd.Function):
    """From the cells, which `tiles` hold too, to their effective conductances."""

    @staticmethod
    def forward(context: Any, cells: Tensor, tiles: Tiles, keep: bool) -> Tensor:
        context.tiles = tiles
        return torch.tensor(tiles.matrices(keep))

    @staticmethod
    @once_differentiable
    def backward(context: Any, weights: Tensor) -> tuple[Tensor, None, None]:
        return torch.from_numpy(context.tiles.matrices_gradient(weights.numpy())), None, None


class Currents(torch.autograd.Function):
    """From the cells and a batch of volts or gates to each tile's output currents."""

    @staticmethod
    def forward(
        context: Any, cells: Tensor, drive: Tensor, tiles: Tiles, accuracy: float
    ) -> Tensor:
        currents = torch.from_numpy(tiles.currents(drive.detach().numpy(), accuracy))
        context.tiles = tiles
        context.save_for_backward(drive, currents)
        return currents

    @staticmethod
    @once_differentiable
    def backward(context: Any, weights: Tensor) -> tuple[Tensor, Tensor, None, None]:
        arrays = (tensor.detach().numpy() for tensor in (*context.saved_tensors, weights))
        by_cells, by_drive = context.tiles.currents_gradient(*arrays)
        return torch.from_numpy(by_cells), torch.from_numpy(by_drive), None, None
