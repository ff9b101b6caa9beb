"""The tiles as steps of PyTorch's graph. All tensors here are doubles on the CPU."""

from __future__ import annotations

from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from petsc_mca.runtime.tuning import one_blas_thread
from petsc_mca.studies.tiles import Tiles
from petsc_mca.torch.ranks import Ranks


class Matrices(torch.autograd.Function):
    """From the cells, which `tiles` hold too, to their effective conductances."""

    @staticmethod
    def forward(context: Any, cells: Tensor, tiles: Tiles, ranks: Ranks, keep: bool) -> Tensor:
        context.tiles, context.ranks = tiles, ranks
        with one_blas_thread():
            return torch.tensor(tiles.matrices(keep))

    @staticmethod
    @once_differentiable
    def backward(context: Any, weights: Tensor) -> tuple[Tensor, None, None, None]:
        context.ranks.check_alike("gradients", weights.numpy())
        with one_blas_thread():
            by_cells = context.tiles.matrices_gradient(weights.numpy())
        return torch.from_numpy(by_cells), None, None, None


class Currents(torch.autograd.Function):
    """From the cells and a batch of volts or gates to each tile's output currents."""

    @staticmethod
    def forward(
        context: Any, cells: Tensor, drive: Tensor, tiles: Tiles, ranks: Ranks, accuracy: float
    ) -> Tensor:
        ranks.check_alike("inputs", drive.detach().numpy())
        with one_blas_thread():
            currents = torch.from_numpy(tiles.currents(drive.detach().numpy(), accuracy))
        context.tiles, context.ranks = tiles, ranks
        context.save_for_backward(drive, currents)
        return currents

    @staticmethod
    @once_differentiable
    def backward(context: Any, weights: Tensor) -> tuple[Tensor, Tensor, None, None, None]:
        arrays = [tensor.detach().numpy() for tensor in (*context.saved_tensors, weights)]
        context.ranks.check_alike("gradients", arrays[-1])
        with one_blas_thread():
            by_cells, by_drive = context.tiles.currents_gradient(*arrays)
        return torch.from_numpy(by_cells), torch.from_numpy(by_drive), None, None, None
