"""Work with PyTorch models, as in `workloads.py`."""

import warnings
from importlib.util import find_spec
from typing import Any

import numpy as np

import petsc_mca as mca
from benchmarks.timing import Unavailable, Work


def _need(*packages: str) -> None:
    for package in packages:
        if not find_spec(package):
            raise Unavailable(f"no {package}")


def _sinh_cell(conductance: np.ndarray) -> mca.Yakopcic:
    return mca.Yakopcic(1e4 * conductance, 5e-5, 5e-5, 2.0)


def training_step(size: int, nonlinear: bool = False, **hardware: Any) -> Work:
    """A step of SGD for a 784-128-10 network on tiles of this size, with 64 images."""
    _need("torch")
    import torch
    from torch import nn

    import petsc_mca.torch as mt

    torch.manual_seed(0)
    model = nn.Sequential(nn.Linear(784, 128), nn.ReLU(), nn.Linear(128, 10))
    cell = _sinh_cell if nonlinear else None
    model = mt.convert(model, mt.Hardware(1e-6, 1e-4, size, cell=cell, **hardware))
    optimiser = torch.optim.SGD(model.parameters(), 0.01)
    images, labels = torch.rand(64, 784), torch.randint(10, (64,))

    def work() -> np.ndarray:
        optimiser.zero_grad()
        scores = model(images)
        nn.functional.cross_entropy(scores, labels).backward()
        optimiser.step()
        return scores.detach().numpy()

    return work


def resnet(size: int, stage: str) -> Work:
    """Eight images through ResNet-50, which is downloaded, on tiles with 1 Ω wires.

    The "first" stage includes the conversion, a "later" one does not, and "digital" has no tiles.
    """
    _need("torch", "transformers")
    import torch
    from transformers import AutoModelForImageClassification

    import petsc_mca.torch as mt

    warnings.filterwarnings("ignore", "left digital")
    torch.set_grad_enabled(False)
    images = torch.randn(8, 3, 224, 224, generator=torch.Generator().manual_seed(0))
    model = AutoModelForImageClassification.from_pretrained("microsoft/resnet-50").eval()
    hardware = mt.Hardware(1e-6, 1e-4, size, 1, 1)
    if stage == "first":
        return lambda: mt.convert(model, hardware)(images).logits.numpy()
    if stage == "later":
        model = mt.convert(model, hardware)
        model(images)
    return lambda: model(images).logits.numpy()
