"""Notices a layer whose weight a model reads without calling the layer, and so uses digitally."""

from __future__ import annotations

import threading
import warnings
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from torch.nn import Module

from petsc_mca.errors import CrossbarWarning
from petsc_mca.torch.functions import opaque

CALLED, READ, BYPASSED = "called", "read", "bypassed"


class _Pass(threading.local):
    """The outermost call of a watched module. Dictionaries serve as sets with an order."""

    def __init__(self) -> None:
        self.owner: weakref.ref[Module] | None = None
        self.running: Module | None = None
        self.expected: dict[Any, None] = {}
        self.called: dict[Any, None] = {}


_pass = _Pass()


def watch(module: Module) -> None:
    """Its hooks also keep PyTorch's fused transformer away, which would skip the layers."""
    if _begin not in module._forward_pre_hooks.values():
        module.register_forward_pre_hook(_begin)
        module.register_forward_hook(_end, always_call=True)


@opaque
def note_read(layer: Any) -> None:
    """Someone asks for the weight. A layer's `_uses` is the set of what has been seen of it."""
    if _pass.owner is not None and _pass.running is not layer:
        _pass.expected[layer] = None
        layer._uses.add(READ)


@contextmanager
def running(layer: Any) -> Iterator[None]:
    """For a block: the layer does its own work."""
    layer._uses.add(CALLED)
    if _pass.owner is not None:
        _pass.called[layer] = None
    outer, _pass.running = _pass.running, layer
    try:
        yield
    finally:
        _pass.running = outer


def _owner() -> Any:
    return None if _pass.owner is None else _pass.owner()


@opaque
def _begin(module: Module, arguments: Any) -> None:
    if _owner() is None or _owner() is module:  # Ctrl-C skips the end of a pass
        _pass.owner, _pass.expected, _pass.called = weakref.ref(module), {}, {}
    if hasattr(module, "_uses"):  # its forward may have been replaced
        _pass.expected[module] = None


@opaque
def _end(module: Module, arguments: Any, output: Any) -> None:
    if _owner() is not module:
        return
    missed = [layer for layer in _pass.expected if layer not in _pass.called]
    _pass.owner, _pass.expected, _pass.called = None, {}, {}
    if output is None:  # after an exception
        return
    if new := [layer for layer in missed if BYPASSED not in layer._uses]:
        for layer in new:
            layer._uses.add(BYPASSED)
        names = [name or "the layer" for name, layer in module.named_modules() if layer in new]
        more = f" and {len(names) - 1} more" if len(names) > 1 else ""
        warnings.warn(
            f"{(names or ['a layer'])[0]}{more} stayed digital: the model uses the weight, or "
            "another forward, and does not call the layer's own. mt.report lists such layers",
            CrossbarWarning,
            stacklevel=2,
        )
