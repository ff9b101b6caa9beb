"""`convert`: a copy of a model, with its layers on crossbars."""

from __future__ import annotations

import copy
import warnings
from collections import Counter
from collections.abc import Callable, Collection
from types import MethodType
from typing import Any

import torch
from torch import nn
from torch.nn.utils import parametrize

from petsc_mca.errors import CrossbarWarning, InputError
from petsc_mca.torch.analog import Analog
from petsc_mca.torch.attention import PROJECTIONS, MultiheadAttention, Projection
from petsc_mca.torch.converters import Converter
from petsc_mca.torch.hardware import Hardware
from petsc_mca.torch.layers import Conv1d, Conv2d, Conv3d, Linear, transposed
from petsc_mca.torch.models import check_model, digital_modules
from petsc_mca.torch.watch import watch

Choice = Callable[[str, nn.Module], Hardware | None]

# Exact types: a subclass may compute something else.
_ANALOG: dict[type, type] = {
    nn.Linear: Linear,
    nn.Conv1d: Conv1d,
    nn.Conv2d: Conv2d,
    nn.Conv3d: Conv3d,
    nn.MultiheadAttention: MultiheadAttention,
}
_MOST_NAMED = 12  # digital layers, in the warning
_APART = 2**32  # is added to a layer's number while another layer has it


def convert(
    model: nn.Module,
    hardware: Hardware | Choice,
    *,
    skip: Collection[str] = (),
    comm: object = None,
) -> nn.Module:
    """Return a copy of `model` whose linear, convolution and attention layers run on crossbars.

    A `CrossbarWarning` names the other layers that have parameters, which stay digital.

    Parameters
    ----------
    model
        It may be one layer, or a model that was converted before.
    hardware : Hardware or function
        ``function(name, module)`` returns each layer's, or None to leave that layer as it is.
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
    check_model(model)
    if not isinstance(hardware, Hardware) and (
        isinstance(hardware, type) or not callable(hardware)
    ):
        raise InputError(
            f"hardware must be a Hardware, or a function that returns one for a layer's name and "
            f"module; not a {type(hardware).__name__}"
        )
    analog = _copied(model)
    chosen, left = _choose(analog, hardware, {skip} if isinstance(skip, str) else set(skip))
    _put_on(analog, chosen, comm)
    for module in analog.modules():
        if any(isinstance(inner, Analog) for inner in module.modules()):
            if module is analog or type(module).forward is not nn.Sequential.forward:
                watch(module)
            if isinstance(module, nn.TransformerEncoder):
                module.use_nested_tensor = False  # those are for the fused kernel only
    _warn_of_digital({name: one for name, one in digital_modules(analog) if one not in left})
    return analog


def _copied(model: nn.Module) -> nn.Module:
    """Pruning keeps a weight that is computed, and so cannot be copied as it is."""
    computed = {
        id(value): value.detach().clone()
        for module in model.modules()
        for value in vars(module).values()
        if isinstance(value, torch.Tensor) and not value.is_leaf
    }
    return copy.deepcopy(model, computed)


def _choose(
    model: nn.Module, hardware: Hardware | Choice, skipped: set[str]
) -> tuple[dict[Any, tuple[type, Hardware]], set[nn.Module]]:
    """Return each layer's new class and hardware, and the modules that are left on purpose.

    One that has several names is left if any of them says so.
    """
    named = dict(model.named_modules(remove_duplicate=False))
    if unknown := skipped - named.keys():
        raise InputError(
            f"skip names {min(unknown)!r}, which is not among the model's named_modules()"
        )
    left = {inner for name in skipped for inner in named[name].modules()}
    chosen: dict[Any, tuple[type, Hardware]] = {}
    for name, module in named.items():
        parent = named[name.rpartition(".")[0]]
        is_output = isinstance(parent, nn.MultiheadAttention) and module is parent.out_proj
        if module in left or (is_output and parent not in chosen):
            continue
        if (kind := _analog_class(module, is_output)) is None:
            continue
        own = hardware if isinstance(hardware, Hardware) else hardware(name, module)
        if own is None:
            left.update(module.modules())
        elif isinstance(own, Hardware):
            chosen.setdefault(module, (kind, own))
        else:
            raise InputError(
                f"the function must return a Hardware or None, and gave a {type(own).__name__} "
                f"for {name!r}"
            )
    return {module: how for module, how in chosen.items() if module not in left}, left


def _analog_class(module: Any, is_output_of_attention: bool) -> type | None:
    kind = parametrize.type_before_parametrizations(module)
    if issubclass(kind, Analog | MultiheadAttention):
        return None if kind is Projection else kind
    if "forward" in vars(module) and not _kept_forwards(module):  # which ours would never replace
        return None
    if is_output_of_attention and kind.forward is nn.Linear.forward:
        return Linear
    if kind in _ANALOG:
        return _ANALOG[kind] if kind is nn.MultiheadAttention or module.weight.numel() else None
    return transposed(kind) if kind.__name__ == "Conv1D" and _is_transposed(module) else None


def _is_transposed(module: Any) -> bool:
    """Tell whether it computes ``inputs @ weight + bias``, as its namesake of transformers does."""
    weight, bias = (getattr(module, name, None) for name in ("weight", "bias"))
    if not (isinstance(weight, torch.Tensor) and isinstance(bias, torch.Tensor)):
        return False
    if weight.ndim != 2 or bias.shape != weight.shape[1:] or not weight.numel():
        return False
    with torch.no_grad():
        inputs = -torch.eye(min(len(weight), 2), len(weight)).to(weight)
        try:
            found = type(module).forward(module, inputs)
            # Loose enough for bfloat16, whose numbers are up to 0.8% apart.
            return torch.allclose(found, bias - weight[: len(inputs)], rtol=0.02)
        except (RuntimeError, TypeError):
            return False


def _kept_forwards(module: nn.Module) -> list[str]:
    """Return the attributes in which a wrapper has kept the class's own `forward`."""
    return [
        name
        for name, value in vars(module).items()
        if isinstance(value, MethodType) and value.__func__ is type(module).forward
    ]


def _put_on(model: nn.Module, chosen: dict[Any, tuple[type, Hardware]], comm: object) -> None:
    """A layer's number is its place in the digital model, or the one that it has had."""
    own = [module for module in model.modules() if not isinstance(module, Converter | Projection)]
    taken = {
        one._number for one in model.modules() if isinstance(one, Analog) and one not in chosen
    }
    for place, module in enumerate(own):
        if module not in chosen:
            continue
        kind, hardware = chosen[module]
        _change_class(module, kind)
        layers: list[Any] = [module]
        if kind is MultiheadAttention:
            for part, name in enumerate(PROJECTIONS):
                if not hasattr(module, name):
                    module.add_module(name, Projection(module, part))  # type: ignore[arg-type]
            layers = [getattr(module, name) for name in PROJECTIONS]
        for layer in layers:
            is_new = not hasattr(layer, "_number")
            number, is_lone = (
                (place, model in chosen) if is_new else (layer._number, layer._is_lone)
            )
            while number in taken:
                number += _APART
            layer.put_on(hardware, comm, number)
            layer._is_lone = is_lone
            if is_new and is_lone:  # it has no place that tells it from others
                layer._number_by_weights()
            taken.add(number)


def _change_class(module: nn.Module, kind: type) -> None:
    """This keeps its hooks, its tied weights, its parametrizations and its wrappers."""
    if isinstance(module, kind):
        return
    if parametrize.is_parametrized(module):
        kind = type(f"Parametrized{kind.__name__}", (kind,), dict(vars(type(module))))
    forwards, module.__class__ = _kept_forwards(module), kind
    vars(module).update({name: MethodType(type(module).forward, module) for name in forwards})


def _warn_of_digital(modules: dict[str, nn.Module]) -> None:
    """Of many, name the first of each kind."""
    kinds = {name or "the model itself": type(one).__name__ for name, one in modules.items()}
    listed = [f"{name} ({kind})" for name, kind in kinds.items()]
    if len(listed) > _MOST_NAMED:
        first = {kind: name for name, kind in reversed(kinds.items())}
        listed = [
            f"{first[kind]}{f' and {count - 1} more' if count > 1 else ''} ({kind})"
            for kind, count in Counter(kinds.values()).items()
        ]
    if listed:
        warnings.warn(f"left digital: {', '.join(listed)}", CrossbarWarning, stacklevel=3)
