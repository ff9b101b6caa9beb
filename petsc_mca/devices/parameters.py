"""Device parameters: one number, or one for each cell, in memory or read on demand."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from petsc_mca.checks import FINITE, Array, Bounds, real_array
from petsc_mca.devices.protocol import Shape
from petsc_mca.errors import InputError

# Temporaries of this many cells stay in the second-level cache.
_BLOCK_CELLS = 16384


@dataclass(frozen=True)
class LazyArray:
    """An (m, n) array of which each rank makes or reads only the rows that it needs."""

    shape: Shape
    read: Callable[[slice], Array]

    def __getitem__(self, rows: slice) -> Array:
        if not isinstance(rows, slice) or rows.step not in (None, 1):
            raise TypeError("a LazyArray is read by consecutive rows; np.asarray() gives it whole")
        start, stop, _ = rows.indices(self.shape[0])
        return self.read(slice(start, max(start, stop)))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype=dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process has neither the function nor its files, and gets a plain array."""
        return np.asarray, (self[:],)

    def __copy__(self) -> LazyArray:
        return self

    def __deepcopy__(self, memo: dict[int, Any]) -> LazyArray:
        return self


Parameter = float | Array | LazyArray
ParameterLike = ArrayLike | LazyArray


def parameter(name: str, values: ParameterLike, bounds: Bounds) -> Parameter:
    """Check a scalar or an (m, n) array. A mapped or lazy array is checked as it is read."""
    if bounds.holds_float(values):
        return cast(float, values)
    if isinstance(values, LazyArray | np.memmap):
        source = values

        def read(rows: slice) -> Array:
            return bounds.admit(name, real_array(name, source[rows]), rows.start)

        return LazyArray(_matrix_shape(name, source.shape), read)
    array = real_array(name, values)
    if array.ndim:
        _matrix_shape(name, array.shape)
    array = bounds.admit(name, array)
    return array if array.ndim else float(array)


def checked_range(owner: str, values: ArrayLike) -> tuple[float, float]:
    """Return the lowest and the highest state of a `state_range`."""
    ends = real_array("state_range", values)
    FINITE.check("state_range", ends)
    if ends.shape != (2,) or not ends[0] < ends[1]:
        raise InputError(f"the state_range of {owner} must be (lowest, highest)")
    return float(ends[0]), float(ends[1])


def of_dynamics(default: float, since: int = 2) -> Any:
    """Declare a keyword that only `rate` uses.

    Its default is part of the saved runs' format, which has had it `since` that version.
    """
    return field(default=default, kw_only=True, repr=False, metadata={"dynamics": since})


def set_parameters(device: object, **bounds: Bounds) -> None:
    """Replace the named fields of a frozen dataclass by checked ones, and set its `shape`."""
    checked = {name: parameter(name, getattr(device, name), bounds[name]) for name in bounds}
    shape = common_shape({name: getattr(value, "shape", None) for name, value in checked.items()})
    for name, value in {**checked, "shape": shape}.items():
        object.__setattr__(device, name, value)


def common_shape(shapes: dict[str, Shape | None]) -> Shape | None:
    """Return the one shape of the named parts, ignoring those that have none."""
    shaped = {name: shape for name, shape in shapes.items() if shape is not None}
    if len(set(shaped.values())) > 1:
        found = ", ".join(f"{name} has shape {shape}" for name, shape in shaped.items())
        raise InputError(f"the shapes do not agree: {found}")
    return next(iter(shaped.values()), None)


def take(values: Any, rows: slice) -> Any:
    """Return a checked parameter's values in `rows`: a float, or an array of those rows."""
    return values if isinstance(values, float) else values[rows]


def block_shape(shape: Shape | None, rows: slice) -> Shape | None:
    """Return the shape of some rows of a model, unless it has none."""
    return shape and (len(range(shape[0])[rows]), shape[1])


def row_blocks(rows: range, columns: int) -> Iterator[slice]:
    """Cut `rows` into blocks that are small enough to work on in cache."""
    step = max(1, _BLOCK_CELLS // columns)
    for start in range(rows.start, rows.stop, step):
        yield slice(start, min(start + step, rows.stop))


def _matrix_shape(name: str, shape: tuple[int, ...]) -> Shape:
    if len(shape) != 2 or 0 in shape:
        raise InputError(
            f"{name} has shape {shape}; it must be (m, n), with at least one word line (row) "
            "and one bit line (column)"
        )
    return shape[0], shape[1]
