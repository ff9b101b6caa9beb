"""What a Monte Carlo run returns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from petsc_mca.checks import FRACTION, Array, real_array, whole_number
from petsc_mca.errors import InputError


@dataclass(frozen=True, eq=False)
class Samples:
    """The output currents of every sample, in amperes, whole on every rank.

    For a batch of inputs, read (p, n) for (n,) throughout.

    Attributes
    ----------
    output_currents : (samples, n)
    resumed
        How many of the samples came from the checkpoint.
    accuracy
        As for `Solution`.

    Examples
    --------
    >>> import petsc_mca as mca
    >>> crossbar, left = mca.gallery.make("typical", (8, 4))
    >>> samples = mca.monte_carlo(crossbar, mca.Variation(lognormal=0.1), 20, left, seed=1)
    >>> samples.mean.shape, samples.quantiles([0.05, 0.95]).shape
    ((4,), (2, 4))
    """

    output_currents: Array
    resumed: int
    accuracy: float | None = 1e-6

    @property
    def mean(self) -> Array:
        """(n,)."""
        return self.output_currents.mean(axis=0)

    @property
    def deviation(self) -> Array:
        """(n,): the standard deviation, with Bessel's correction; NaN for a single sample."""
        if len(self.output_currents) == 1:
            return np.full(self.output_currents.shape[1:], np.nan)
        return self.output_currents.std(axis=0, ddof=1)

    def quantiles(self, levels: ArrayLike) -> Array:
        """Return (len(levels), n) for levels between 0 and 1, or (n,) for one level."""
        checked = FRACTION.admit("levels", real_array("levels", levels))
        return np.quantile(self.output_currents, checked, axis=0)

    def histogram(
        self, output: int | tuple[int, int], bins: int = 20
    ) -> tuple[NDArray[np.intp], Array]:
        """Return the counts (bins,) and edges (bins + 1,) of one output current.

        `output` is a bit line's number, or for a batch (input vector, bit line).
        """
        shape = self.output_currents.shape[1:]
        parts = output if isinstance(output, tuple) else (output,)
        index = tuple(whole_number("output", part, 0) for part in parts)
        if len(index) != len(shape) or any(np.greater_equal(index, shape)):
            raise InputError(f"output is {output}, and a sample's outputs have shape {shape}")
        currents = np.moveaxis(self.output_currents, 0, -1)[index]
        low, high = currents.min(), currents.max()
        # NumPy would spread equal currents over a whole ampere.
        margin = 0.0 if high - low > 1e-9 * abs(high) else 1e-6 * abs(high) or 1e-15
        return np.histogram(currents, whole_number("bins", bins, 1), (low - margin, high + margin))
