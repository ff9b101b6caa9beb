"""Whole models: converting them, calibrating their converters, compensating their wires."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Collection, Iterable
from dataclasses import fields
from typing import Any

import numpy as np
import torch

from petsc_mca.checks import Bounds, number
from petsc_mca.errors import CrossbarWarning, InputError
from petsc_mca.runtime.tuning import one_blas_thread
from petsc_mca.studies.tiling import Design
from petsc_mca.studies.weights import TiledWeights
from petsc_mca.torch.converters import Converter
from petsc_mca.torch.hardware import Hardware
from petsc_mca.torch.layers import Analog, Conv2d, Linear

# Exact types: a subclass may compute something else, or lend its weights to its parent.
_ANALOG = {torch.nn.Linear: Linear, torch.nn.Conv2d: Conv2d, Linear: Linear, Conv2d: Conv2d}
_QUANTILE = Bounds(0.5, 1.0, "between 0.5 and 1")
_MOST_NAMED = 12


def convert(
    model: torch.nn.Module, hardware: Hardware, *, skip: Collection[str] = (), comm: object = None
) -> torch.nn.Module:
    """Return a copy of `model` whose `Linear` and `Conv2d` layers run on crossbars.

    A `CrossbarWarning` names the other layers that have parameters, which stay digital.

    Parameters
    ----------
    model
        It may be one layer, or a model that was converted before.
    hardware : Hardware
    skip : names, as in ``model.named_modules()``
        Layers or blocks to leave as they are, without a warning.
    comm
        The ranks that share out the tiles; by default, all. Each runs the same model on the
        same data.

    Examples
    --------
    >>> import torch
    >>> import petsc_mca.torch as mt
    >>> model = torch.nn.Sequential(torch.nn.Linear(64, 32), torch.nn.ReLU())
    >>> analog = mt.convert(model, mt.Hardware(g_min=1e-6, g_max=1e-4, tile=32))
    >>> analog(torch.ones(5, 64)).sum().backward()
    >>> analog[0].weight.grad.shape
    torch.Size([32, 64])
    """
    _check_model(model)
    if not isinstance(hardware, Hardware):
        raise InputError(f"hardware must be a Hardware, not a {type(hardware).__name__}")
    skipped = {skip} if isinstance(skip, str) else set(skip)
    if unknown := skipped - dict(model.named_modules()).keys():
        raise InputError(
            f"skip names {min(unknown)!r}, which is not among the model's named_modules()"
        )
    analog, digital = copy.deepcopy(model), []
    for index, (name, module) in enumerate(list(analog.named_modules())):
        if any(f"{name}.".startswith(f"{block}.") for block in skipped):
            continue
        if type(module) in _ANALOG and module.weight.numel():
            module.__class__ = _ANALOG[type(module)]  # which keeps its hooks and its tied weights
            module.put_on(hardware, comm, index)
        elif isinstance(module, torch.nn.TransformerEncoder):
            module.use_nested_tensor = False  # those are for the fused kernel only
        elif next(module.parameters(recurse=False), None) is not None:
            digital.append(f"{name or 'the model itself'} ({type(module).__name__})")
    if digital:
        more = f" and {len(digital) - _MOST_NAMED} more" if len(digital) > _MOST_NAMED else ""
        message = f"left digital: {', '.join(digital[:_MOST_NAMED])}{more}"
        warnings.warn(message, CrossbarWarning, stacklevel=2)
    return analog


def calibrate(
    model: torch.nn.Module, data: torch.Tensor | Iterable[Any], quantile: float = 1.0
) -> None:
    """Fix the ranges of a converted model's converters, in place, to what they meet on `data`.

    Parameters
    ----------
    model
    data : a batch of inputs, or batches
        Of a batch such as ``(images, labels)``, the first part is taken.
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
    _check_model(model)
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
            for batch in [data] if isinstance(data, torch.Tensor) else data:
                model(batch[0] if isinstance(batch, tuple | list) else batch)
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
    """Fit each tile of a converted model to its ideal values, in place, as `TiledWeights` does.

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
    _check_model(model)
    layers = [module for module in model.modules() if isinstance(module, Analog)]
    if not layers:
        raise InputError("the model has no layers on crossbars; convert it first")
    if any(layer.hardware.cell or layer.hardware.drive != "voltage" for layer in layers):
        raise InputError("compensation is for plain linear cells that are driven by voltages")
    for layer in layers:
        hardware, shifts = layer.hardware, []
        design = {field.name: getattr(hardware, field.name) for field in fields(Design)}
        for weights in layer._by_group().detach().cpu().double().numpy():
            layer._ranks.check_alike("weights", weights)
            with one_blas_thread():
                plain = TiledWeights(weights, **design, comm=layer._ranks.comm)
                fitted = plain.compensated(tolerance=tolerance, max_evaluations=max_evaluations)
            shifts.append(
                (fitted.conductance - plain.conductance) / (hardware.g_max - hardware.g_min)
            )
        layer.correction = torch.from_numpy(np.array(shifts)).to(layer.weight.detach())


def _check_model(model: object) -> None:
    if not isinstance(model, torch.nn.Module):
        raise InputError(f"model must be a torch.nn.Module, not a {type(model).__name__}")
