"""What the gradients of crossbars and of gate-driven arrays refuse alike."""

from __future__ import annotations

from numpy.typing import ArrayLike

from petsc_mca.checks import FINITE, Array, real_array
from petsc_mca.errors import InputError


def checked_weights(output_weights: ArrayLike, shape: tuple[int, ...]) -> Array:
    """Return the weights of outputs of this `shape`. The members of a batch may share one row."""
    weights = real_array("output_weights", output_weights)
    if weights.shape not in (shape, shape[-1:]):
        raise InputError(f"output_weights has shape {weights.shape}; it must be {shape}")
    FINITE.check("output_weights", weights)
    return weights


def falling_branch(cell: tuple[int, ...]) -> InputError:
    return InputError(
        f"the device of cell {cell} is on a falling branch (negative differential resistance), "
        "where gradients are not supported"
    )
