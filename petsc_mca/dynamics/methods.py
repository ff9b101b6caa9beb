"""What the options of PETSc's TS ask for: the method, its tolerances and its last time."""

from __future__ import annotations

import math
from typing import NamedTuple

from petsc_mca.errors import InputError
from petsc_mca.runtime.options import ScopedOptions
from petsc_mca.runtime.petsc import PETSc

EXPLICIT = ("rk", "euler", "ssp")
IMPLICIT = ("bdf", "rosw", "arkimex", "cn", "theta", "beuler", "alpha", "eimex")
_WITHOUT_ESTIMATE = ("euler", "ssp", "eimex")
_OWN_TIMES = ("ts_init_time", "ts_time_span", "ts_eval_times", "ts_run_steps")

# For each step, in shares of the range. The edges of a train all cross a threshold alike, so their
# errors add up, and the intervals share the second of these. No pass is finer than the third.
_TOLERANCE, _SHARED_TOLERANCE, _LEAST_TOLERANCE = 1e-7, 7e-7, 1e-13
_DEFECT_SLACK, _HOLD_SLACK = 30, 10  # times the tolerance, and far inside the promise of 1e-4
# Relative, for each step: a fifth of what is promised, and the least for a finer pass.
_ENERGY_TOLERANCE, _LEAST_ENERGY_TOLERANCE = 2e-4, 1e-6
_MOST_LOOSENESS = 100.0  # by which a user's tolerance for the states loosens the energy's
_RATE_NOISE = 100  # a rate's relative error, over that of the solves


class Tolerances(NamedTuple):
    """Of one step. All but `energy` and `noise`, which are relative, are shares of the range."""

    atol: float
    rtol: float
    energy: float
    noise: float

    @property
    def step(self) -> float:
        return max(self.atol, self.rtol)

    @property
    def defect(self) -> float:
        return _DEFECT_SLACK * self.step

    @property
    def hold(self) -> float:
        """A state so near an end moves no nearer."""
        return _HOLD_SLACK * min(self.step, _TOLERANCE)

    def times(self, factor: float) -> Tolerances:
        atol, rtol = (max(factor * given, _LEAST_TOLERANCE) for given in (self.atol, self.rtol))
        return self._replace(atol=atol, rtol=rtol)

    def finer(self, factor: float) -> Tolerances:
        energy = max(factor * self.energy, _LEAST_ENERGY_TOLERANCE)
        return self.times(factor)._replace(energy=energy)


class Method:
    """Make this before the options are put in place, since it suggests some."""

    def __init__(self, options: ScopedOptions) -> None:
        self.name = options.get("ts_type", "rk")
        if self.name not in EXPLICIT + IMPLICIT:
            raise InputError(
                f"-ts_type is {self.name!r}; it must be one of those that are tested here: "
                + ", ".join(EXPLICIT + IMPLICIT)
            )
        if other := next(filter(options.has, _OWN_TIMES), None):
            raise InputError(f"-{other} is not supported; the waveform has the times")
        self.has_step = options.has("ts_dt") or options.has("ts_time_step")  # from PETSc 3.25 on
        self.is_fixed = self.name in _WITHOUT_ESTIMATE or options.get("ts_adapt_type", "") == "none"
        if self.is_fixed and not self.has_step:
            raise InputError(
                f"these options leave -ts_type {self.name} no way to choose its steps; give -ts_dt"
            )
        for name in filter(options.has, ("ts_dt", "ts_time_step")):
            if not 0 < _number(options, name, 1.0) < math.inf:
                raise InputError(f"-{name} must be a number of seconds above 0")
        self.may_switch = not (options.has("ts_type") or self.is_fixed)
        """To an implicit method, where the problem is stiff."""
        self.may_skip = not options.starting_with(("ts_monitor", "ts_view", "ts_adapt_monitor"))
        """An interval in which nothing changes."""
        self.last_time = _number(options, "ts_max_time", math.inf)
        self._atol, self._rtol = _given_tolerances(options)
        self.keeps_promise = not self.is_fixed and max(self._atol, self._rtol) <= _TOLERANCE
        suggested = {"ts_rk_type": "5dp", "ts_bdf_order": "3", "ts_adapt_type": "none"}
        suggested["ts_snes_linesearch_type"] = "basic"
        if not self.is_fixed:  # one cell in a million must count in full
            suggested |= {"ts_adapt_type": "basic", "ts_adapt_wnormtype": "infinity"}
        if options.has("ts_time_step") and PETSc.Sys.getVersion() < (3, 25):
            suggested["ts_dt"] = options.get("ts_time_step", "")
        for name, value in suggested.items():
            options.suggest(name, value)

    def tolerances(self, intervals: int, solve_accuracy: float) -> Tolerances:
        """Return those of a first run."""
        looseness = max(self._atol, self._rtol) / _TOLERANCE
        energy = _ENERGY_TOLERANCE * min(max(looseness, 1.0), _MOST_LOOSENESS)
        given = Tolerances(self._atol, self._rtol, energy, _RATE_NOISE * solve_accuracy)
        if not self.keeps_promise:
            return given
        return given.times(min(_SHARED_TOLERANCE / max(intervals, 1) / given.step, 1.0))


def _given_tolerances(options: ScopedOptions) -> tuple[float, float]:
    """TS would skip each state whose tolerance is 0, so 0 counts as not given."""
    atol, rtol = _number(options, "ts_atol", 0.0), _number(options, "ts_rtol", 0.0)
    if not (0 <= atol < math.inf and 0 <= rtol < math.inf):
        raise InputError("-ts_atol and -ts_rtol must be finite, and not negative")
    return atol or rtol or _TOLERANCE, rtol or atol or _TOLERANCE


def _number(options: ScopedOptions, name: str, default: float) -> float:
    text = options.get(name, repr(default))
    try:
        return float(text)
    except ValueError:
        raise InputError(f"-{name} is {text!r}; it must be a number") from None
