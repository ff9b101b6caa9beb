"""How far to go along a Newton step."""

from __future__ import annotations

from collections.abc import Callable

_MOST_TRIALS = 60


def step_length(slope_at: Callable[[float], float], first_slope: float, longest: float) -> float:
    """Return a length, up to `longest`, near the least of the circuit's energy along the step.

    The residual is the gradient of that energy (the co-content), which is convex for monotone
    devices; so this converges from any start, where a search on the residual's norm can stall.
    `slope_at(length)` is the energy's derivative, and is not finite where a device overflows.
    """
    low, high, length = 0.0, None, min(1.0, longest)
    if not first_slope < 0:
        return length
    for _ in range(_MOST_TRIALS):
        remaining = slope_at(length) / first_slope
        if -0.1 <= remaining <= 0.3 or (0 < remaining < 1e300 and length == longest):
            return length
        if 0 < remaining < 1e300:  # on an exponential's flank, a whole step gains only 1 / e
            low = length
        else:
            high = length
        if high is None:
            length = min(2 * length, longest)
        elif high - low < 0.01 * low:
            break
        else:
            length = (low + high) / 2
    return low
