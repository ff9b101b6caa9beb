"""Work outside PyTorch as a step of its graph, under `torch.func` and `torch.compile` too."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NoReturn, TypeVar, cast

import torch
from torch import Tensor

from petsc_mca.errors import InputError
from petsc_mca.studies.threads import on_threads

Function = TypeVar("Function", bound=Callable[..., Any])


def opaque(function: Function) -> Function:
    """`torch.compile` calls it as it is."""
    return cast(Function, torch.compiler.disable(function))


class Step:
    """Its methods get plain tensors or None, whatever transforms are under way."""

    def __call__(self, *inputs: Tensor | None) -> tuple[Any, ...]:
        return _Apply.apply(self, *inputs)

    def forward(self, *inputs: Any) -> tuple[Any, ...]:
        raise NotImplementedError

    def backward(self, inputs: Any, outputs: Any, by_outputs: Any) -> tuple[Tensor | None, ...]:
        """Return the derivative by each input."""
        raise InputError(
            "layers on crossbars have no second derivatives by their weights, nor by the inputs "
            "of nonlinear or gate-driven tiles"
        )


def plainly(function: Callable[..., Any], *tensors: Tensor) -> Any:
    """Return what `function` does, for one that reads the tensors' values or changes a buffer."""
    return _Plain(function)(*tensors)[0]


class _Plain(Step):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def forward(self, *inputs: Any) -> tuple[Any]:
        return (self._function(*inputs),)


class _Backward(Step):
    def __init__(self, step: Step, inputs: int, outputs: int) -> None:
        self._step, self._ends = step, (inputs, inputs + outputs)

    def forward(self, *given: Any) -> tuple[Tensor | None, ...]:
        first, second = self._ends
        with on_threads(torch.get_num_threads()):
            return self._step.backward(given[:first], given[first:second], given[second:])


class _Apply(torch.autograd.Function):
    @staticmethod
    def forward(step: Step, *inputs: Tensor | None) -> tuple[Any, ...]:
        return step.forward(*inputs)

    @staticmethod
    def setup_context(context: Any, inputs: tuple[Any, ...], output: tuple[Any, ...]) -> None:
        step, *tensors = inputs
        context.step = _Backward(step, len(tensors), len(output))
        context.save_for_backward(*tensors, *(v if isinstance(v, Tensor) else None for v in output))

    @staticmethod
    def backward(context: Any, *by_outputs: Tensor | None) -> tuple[Tensor | None, ...]:
        return None, *opaque(context.step.__call__)(*context.saved_tensors, *by_outputs)

    @staticmethod
    def jvp(context: Any, *tangents: Any) -> NoReturn:
        raise InputError(
            "layers on crossbars have no forward-mode derivatives by their weights, nor by the "
            "inputs of nonlinear or gate-driven tiles; use backward, grad, vjp or jacrev"
        )

    @staticmethod
    def vmap(info: Any, axes: Any, step: Step, *inputs: Any) -> tuple[tuple[Any, ...], Any]:
        """One member after another."""
        pairs = list(zip(inputs, axes[1:], strict=True))
        results = [
            step(*(given if axis is None else given.select(axis, k) for given, axis in pairs))
            for k in range(info.batch_size)
        ]
        outputs = tuple(
            torch.stack(members) if isinstance(members[0], Tensor) else members[0]
            for members in zip(*results, strict=True)
        )
        return outputs, tuple(0 if isinstance(output, Tensor) else None for output in outputs)
