"""PyTorch layers on tiles, on one core: OMP_NUM_THREADS=1 python -m benchmarks.networks"""

from collections.abc import Callable

import numpy as np
import torch
from torch import nn

import petsc_mca as mca
import petsc_mca.torch as mt
from benchmarks.timing import best_seconds


def training_step(hardware: mt.Hardware) -> Callable[[], None]:
    model = mt.convert(nn.Sequential(nn.Linear(784, 128), nn.ReLU(), nn.Linear(128, 10)), hardware)
    optimiser = torch.optim.SGD(model.parameters(), 0.01)
    images, labels = torch.rand(64, 784), torch.randint(10, (64,))

    def step() -> None:
        optimiser.zero_grad()
        nn.functional.cross_entropy(model(images), labels).backward()
        optimiser.step()

    return step


def sinh_cell(conductance: np.ndarray) -> mca.Yakopcic:
    return mca.Yakopcic(1e4 * conductance, 5e-5, 5e-5, 2.0)


def main() -> None:
    torch.set_num_threads(1)
    torch.manual_seed(0)
    crossbar, left = mca.gallery.make("typical", 1024)
    crossbar = mca.Crossbar(mca.Linear(np.array(crossbar.device.conductance)))
    one_solve = best_seconds(lambda: mca.solve(crossbar, left), 9)
    layer, inputs, large = nn.Linear(1000, 1000), torch.rand(64, 1000), mt.Hardware(1e-6, 1e-4, 512)
    work = {
        "convert a 1000 × 1000 layer to 512² tiles, and multiply": lambda: mt.convert(layer, large)(
            inputs
        ),
        "a training step of 784-128-10 on 128² tiles, 64 images": training_step(
            mt.Hardware(1e-6, 1e-4, 128)
        ),
        "the same with sinh cells": training_step(mt.Hardware(1e-6, 1e-4, 128, cell=sinh_cell)),
        "the same with linear cells, driven by gates in 4 bits": training_step(
            mt.Hardware(1e-6, 1e-4, 128, drive="gates", input_bits=4)
        ),
    }
    print(f"| work | seconds | in 1024² solves of {one_solve:.2g} s |\n|---|--:|--:|")
    for name, call in work.items():
        seconds = best_seconds(call, 3)
        print(f"| {name} | {seconds:.2g} | {seconds / one_solve:.2g} |", flush=True)


if __name__ == "__main__":
    main()
