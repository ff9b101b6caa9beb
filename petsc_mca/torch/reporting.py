"""`report`: what of a model is analog, and how well."""

from __future__ import annotations

from collections import Counter

import torch

from petsc_mca.progress import progress_bar
from petsc_mca.studies.gains import gains_for
from petsc_mca.torch import watch
from petsc_mca.torch.analog import Analog
from petsc_mca.torch.models import check_model, digital_modules, own_parameters

_HEADER = ("layer", "kind", "weights", "tiles", "misfit", "runs")


def report(model: torch.nn.Module) -> str:
    """Return a table of each layer's tiles and misfit, and of what is digital. Collective.

    Run the model first, since only a pass shows whether it calls a layer or just reads its weight.
    The misfit is ``|effective - weight| / |weight|``; without a matrix, that of some products.

    Examples
    --------
    >>> import torch
    >>> import petsc_mca.torch as mt
    >>> model = torch.nn.Sequential(torch.nn.Linear(4, 3), torch.nn.LayerNorm(3))
    >>> analog = mt.convert(model, mt.Hardware(1e-6, 1e-4), skip=["1"])
    >>> outputs = analog(torch.ones(4))
    >>> print(mt.report(analog).splitlines()[-1])
    12 of 18 weights are on 2 tiles
    """
    check_model(model)
    layers = {name: one for name, one in model.named_modules() if isinstance(one, Analog)}
    digital, rows = dict(digital_modules(model)), [_HEADER]
    draws = Counter((one.hardware.seed, one._number) for one in layers.values())
    analog_weights = all_weights = all_tiles = 0
    is_first = all(one._ranks.comm.rank == 0 for one in layers.values())
    with progress_bar(len(layers), "layers", is_first) as bar, torch.no_grad():
        for name, module in model.named_modules():
            if name in digital:
                weights = sum(values.numel() for values in own_parameters(module))
                cells = "", "", "digital"
            elif name in layers:
                layer = layers[name]
                weights, tiles, runs = layer._weight().numel(), _tiles(layer), _runs(layer)
                if layer.hardware.variation and draws[layer.hardware.seed, layer._number] > 1:
                    runs += "; draws the same errors as another layer"
                cells = f"{tiles:,}", f"{_misfit(layer):.1e}", runs
                if not runs.startswith("digital"):
                    analog_weights, all_tiles = analog_weights + weights, all_tiles + tiles
                bar.update()
            else:
                continue
            all_weights += weights
            rows.append((name or "(the model)", type(module).__name__, f"{weights:,}", *cells))
    total = f"{analog_weights:,} of {all_weights:,} weights are on {all_tiles:,} tiles"
    return "\n".join([*_aligned(rows), total])


def _tiles(layer: Analog) -> int:
    return sum(len(matrix.tiling.places) for matrix in layer._bank(layer._weight()).matrices)


def _runs(layer: Analog) -> str:
    uses = layer._uses
    if watch.CALLED not in uses:
        return "digital: bypassed" if watch.BYPASSED in uses else "analog, but not called so far"
    if watch.BYPASSED in uses:
        return "analog, but bypassed in some passes"
    return "analog; the model reads its weight too" if watch.READ in uses else "analog"


def _misfit(layer: Analog) -> float:
    wanted = layer._weight()
    bank = layer._bank(wanted)
    if layer.hardware.has_matrix:
        found = bank.effective(wanted, layer.correction, 0, is_training=False).weight
    else:
        found, wanted = (v.flatten(2) for v in bank.probed(wanted, layer.correction, 0))
        if layer.hardware.gain:
            found = found * gains_for(found, wanted)[:, None]
        found, wanted = found.sum(0), wanted.sum(0)
    return float((found.double() - wanted).norm() / (wanted.double().norm() or 1.0))


def _aligned(rows: list[tuple[str, str, str, str, str, str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            f"{cell:{side}{width}}" for cell, side, width in zip(row, "<<>>><", widths, strict=True)
        ).rstrip()
        for row in rows
    ]
