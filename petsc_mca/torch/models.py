"""Converted models: calibrating their converters, and compensating their wires."""

from __future__ import annotations

import inspect
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import torch
from torch.nn.utils.parametrize import ParametrizationList

from petsc_mca.checks import Bounds, number
from petsc_mca.errors import InputError
from petsc_mca.progress import progress_bar
from petsc_mca.studies.threads import on_threads
from petsc_mca.studies.tiling import Design
from petsc_mca.studies.weights import TiledWeights
from petsc_mca.torch.analog import Analog
from petsc_mca.torch.attention import MultiheadAttention
from petsc_mca.torch.converters import Converter
from petsc_mca.torch.tensors import as_array

_QUANTILE = Bounds(0.5, 1.0, "between 0.5 and 1")


def calibrate(
    model: torch.nn.Module,
    data: torch.Tensor | Mapping[str, Any] | Iterable[Any],
    quantile: float = 1.0,
) -> None:
    """Fix the ranges of a converted model's converters, in place, to what they meet on `data`.

    Parameters
    ----------
    model
    data : a batch of inputs, or batches
        Of a batch such as ``(images, labels)``, the first part is taken. A dictionary gives the
        model's keyword arguments.
    quantile : float
        Of the magnitudes in a batch, that a range covers. Below 1, it clips outliers.

    Examples
    --------
    >>> import torch
    >>> import petsc_mca.torch as mt
    >>> layer = mt.Linear(2, 1, hardware=mt.Hardware(1e-6, 1e-4, input_bits=4))
    >>> mt.calibrate(layer, torch.tensor([[0.5, 3.0], [1.0, 0.0]]))
    >>> layer.input_converter.range.tolist()
    [0.0, 3.0]
    """
    check_model(model)
    quantile = number("quantile", quantile, _QUANTILE)
    converters = [module for module in model.modules() if isinstance(module, Converter)]
    if not converters:
        raise InputError("the model has no converters; give its Hardware input_bits or output_bits")
    modes, batches = {module: module.training for module in model.modules()}, 0
    try:
        for converter in converters:
            converter.quantile, converter.seen = quantile, (0.0, 0.0)
        model.eval()
        with torch.no_grad():
            for batch in [data] if isinstance(data, torch.Tensor | Mapping) else data:
                _call(model, batch[0] if isinstance(batch, tuple | list) else batch)
                batches += 1
    finally:
        for converter in converters:
            converter.quantile = None
        for module, was_training in modes.items():
            module.training = was_training
    if not batches:
        raise InputError("data holds no batch")
    for converter in converters:
        low, high = converter.seen
        if high > 0:  # one that met nothing goes on following each vector
            converter.range.copy_(
                torch.tensor([-high if low < 0 else 0.0, high], dtype=torch.float64)
            )


def compensate(
    model: torch.nn.Module, *, tolerance: float = 1e-4, max_evaluations: int = 200
) -> None:
    """Fit each tile of a converted model to the wires, in place, as `TiledWeights` does.

    The weights stay as they are. Each layer keeps what its cells differ by, in `correction`.

    Examples
    --------
    >>> import torch
    >>> import petsc_mca.torch as mt
    >>> layer = mt.Linear(30, 20, hardware=mt.Hardware(1e-6, 1e-4))
    >>> mt.compensate(layer, tolerance=1e-3)
    >>> layer.correction.shape
    torch.Size([1, 2, 30, 20])
    """
    check_model(model)
    layers = [module for module in model.modules() if isinstance(module, Analog)]
    if not layers:
        raise InputError("the model has no layers on crossbars; convert it first")
    if any(layer.hardware.cell or layer.hardware.drive != "voltage" for layer in layers):
        raise InputError("compensation is for plain linear cells that are driven by voltages")
    with progress_bar(len(layers), "layers", layers[0]._ranks.comm.rank == 0) as bar:
        for layer in layers:
            layer._correct(_correction(layer, tolerance, max_evaluations))
            bar.update()


def _correction(layer: Analog, tolerance: float, max_evaluations: int) -> torch.Tensor:
    hardware, weight, shifts = layer.hardware, layer._weight().detach(), []
    design = {field.name: getattr(hardware, field.name) for field in fields(Design)}
    for weights in as_array(layer._bank(weight).by_group(weight)):
        layer._ranks.check_alike("weights", weights)
        with on_threads(torch.get_num_threads()):
            plain = TiledWeights(weights, **design, comm=layer._ranks.comm)
            fitted = plain.compensated(tolerance=tolerance, max_evaluations=max_evaluations)
        shifts.append((fitted.conductance - plain.conductance) / (hardware.g_max - hardware.g_min))
    return torch.from_numpy(np.array(shifts)).to(weight)


def _call(model: torch.nn.Module, inputs: Any) -> None:
    """A model's one argument may be a dictionary itself."""
    if isinstance(inputs, Mapping):
        try:
            inspect.signature(model.forward).bind(**inputs)
        except TypeError:
            pass
        else:
            model(**inputs)
            return
    model(inputs)


def digital_modules(model: torch.nn.Module) -> Iterator[tuple[str, torch.nn.Module]]:
    """Yield those that have parameters of their own, and are not on crossbars."""
    for name, module in model.named_modules():
        if isinstance(module, Analog | MultiheadAttention | ParametrizationList):
            continue
        if own_parameters(module):
            yield name, module


def own_parameters(module: torch.nn.Module) -> list[torch.Tensor]:
    """Return them, with those behind its parametrizations."""
    behind = getattr(module, "parametrizations", torch.nn.ModuleDict()).parameters()
    return [*module.parameters(recurse=False), *behind]


def check_model(model: object) -> None:
    if not isinstance(model, torch.nn.Module):
        raise InputError(f"model must be a torch.nn.Module, not a {type(model).__name__}")
