"""Seeded random transients against SciPy and closed forms: ``python -m tests.dynamics.sweep``.

They are trains, sines, and writes with a read after them, on each model, a window model and a stiff
one. Under mpiexec the ranks share out the seeds. The exit status is 1 if any fails, or is wrong
without a warning.
"""

import sys
import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

import petsc_mca as mca
from petsc_mca.progress import progress_bar
from tests.circuits import log_uniform
from tests.dynamics import by_scipy


class Cell(NamedTuple):
    device: object
    model: by_scipy.Model
    volts: float  # of a write
    low: float = 0.0
    span: float = 1.0


def yakopcic(rng, x):
    p = dict(zip(("vp", "vn", "xp", "xn"), rng.uniform(0.1, 0.8, 4), strict=True))
    p |= {"ap": 4e3, "an": 4e3 * log_uniform(rng, 0.3, 3), "eta": rng.choice([1, 1, -1])}
    p |= {"alpha_p": rng.uniform(0, 5), "alpha_n": rng.uniform(0, 8)}
    volts = max(p["vp"], p["vn"]) * rng.uniform(1.3, 3)
    return Cell(mca.Yakopcic(x, 7e-5, 7e-5, 1.9, **p), by_scipy.yakopcic(7e-5, 1.9, **p), volts)


def memdiode(rng, x):
    p = {"t0s": 120.2, "v0s": 0.098, "t0r": rng.choice([np.inf, 50]), "v0r": rng.uniform(0.08, 0.2)}
    return Cell(mca.Memdiode(x, **p), by_scipy.memdiode(**p), rng.uniform(1, 2))


def stanford(rng, x):
    return Cell(
        mca.Stanford(0.1e-9 + 1.6e-9 * x), by_scipy.asu(), rng.uniform(1.4, 2.2), 1e-10, 1.6e-9
    )


def joglekar(rng, x):
    def current(v, state):
        return v / (100 * state + 16e3 * (1 - state))

    def drift(v, state):
        return 4e4 * current(v, state)

    device = mca.Custom(
        current, state=x, rate=lambda v, state: drift(v, state) * state * (1 - state)
    )
    return Cell(device, by_scipy.Model(current, drift, window=True), rng.uniform(0.5, 1.5))


def volatile(rng, x):
    def current(v, state):
        return 1e-4 * (state + 0.01) * v

    def rate(v, state):
        return 1e6 * (v**2 * (1 - state) - 0.2 * state)

    return Cell(mca.Custom(current, state=x, rate=rate), by_scipy.Model(current, rate), 1.0)


MODELS = (yakopcic, memdiode, stanford, joglekar, volatile)


def train(rng, seconds, most):
    count = int(log_uniform(rng, 1, most))
    top, edge, pause = seconds / count * rng.choice([0, 0.1, 1, 1], 3) + [
        1e-2 * seconds / count,
        0,
        0,
    ]
    signs = np.resize(rng.choice([1, -1]) * np.array([1, rng.choice([1, -1])]), count)
    times = np.cumsum(np.tile([pause, edge, top, edge], count))
    return times, np.outer(signs, [0, 1, 1, 0]).ravel()


def sine(rng, seconds, most):
    phases = np.linspace(0, rng.uniform(0.7, 2.5), int(rng.integers(8, 8 + most)))
    return 3 * seconds * phases, np.sin(2 * np.pi * phases)


def write_then_read(rng, seconds, most):
    ramp, read = seconds * log_uniform(rng, 10, 1e5), rng.uniform(0.05, 0.4)
    sign = rng.choice([1, -1])
    return np.cumsum([0, seconds, 0, ramp, ramp]), np.array([sign, sign, 0, read, 0])


WAVEFORMS = (train, sine, write_then_read)


def random_case(seed):
    """Return the arguments of a transient, its states' range, and the right shares and energy."""
    rng = np.random.default_rng([seed, 3])
    shape = (1, 1) if rng.random() < 0.5 else tuple(map(int, rng.integers(1, 4, 2)))
    if seed % 100 == 99 - seed // 100 % len(MODELS):  # enough for a coarse grid
        shape = (10, 11)
    kind, x = MODELS[seed % len(MODELS)], rng.uniform(0.02, 0.98, shape)
    cell = kind(rng, x)
    word, bit, driver, series = (
        rng.choice([0.0, 1.0], 4) * log_uniform(rng, 0.1, 1, 4) * [100, 100, 2e3, 5e3]
    )
    speed = np.abs(cell.model.rate(np.array([cell.volts, -cell.volts]), 0.5)).max()
    seconds = (
        log_uniform(rng, 0.1, 1e6 if kind is volatile else 4 if kind is joglekar else 100) / speed
    )
    times, heights = WAVEFORMS[seed // len(MODELS) % len(WAVEFORMS)](
        rng, seconds, 100 // x.size + 2
    )
    rows, columns = np.full(shape[0], 0.5), np.full(shape[1], 0.5)
    rows[rng.integers(shape[0])], columns[rng.integers(shape[1])] = 1.0, 0.0
    left, bottom = (cell.volts * np.outer(heights, lines) for lines in (rows, columns))
    ideal = (left[:, :, None] - bottom[:, None, :]).reshape(len(times), -1)
    ohms = by_scipy.impedances(shape, word, bit, driver, series)
    device = mca.Series(cell.device, series) if series else cell.device
    arguments = mca.Crossbar(device, word, bit, driver), times, left, 0.0, 0.0, bottom
    return arguments, (cell.low, cell.span), by_scipy.run(cell.model, x, ohms, times, ideal)


def long_train(seed):
    """Likewise. Below its knee, Yakopcic's rate does not depend on the state."""
    rng = np.random.default_rng([seed, 4])
    count, volts, top = int(log_uniform(rng, 30, 1000)), rng.uniform(0.2, 1.0), rng.choice([0, 1])
    each = top * (np.exp(volts) - np.exp(0.16))
    each += 2 * (np.exp(volts) - np.exp(0.16) * (1 + volts - 0.16)) / volts
    edge = 0.8 / (4000 * each * count)
    times = np.cumsum(np.tile([edge, edge, top * edge, edge], count))
    crossbar = mca.Crossbar(mca.Yakopcic([[0.01]], xp=0.9), 0, 0)
    arguments = crossbar, times, np.tile([0, volts, volts, 0], count)[:, None]
    return arguments, (0.0, 1.0), (0.81, None)


def errors_of(seed, comm=MPI.COMM_SELF, options=None):
    """Return the errors of the states and of the energy, and whether there was a warning."""
    arguments, (low, span), (shares, energy) = (long_train if seed % 31 == 30 else random_case)(
        seed
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mca.CrossbarWarning)
        found = mca.transient(*arguments, comm=comm, options=options)
    of_states = np.abs((found.state - low) / span - shares).max()
    return of_states, abs(found.energy / energy - 1) if energy else 0.0, bool(caught)


def main(count=1500, first=0):
    comm, tally, worst = MPI.COMM_WORLD, Counter(), np.zeros(2)
    seeds = range(first + comm.rank, first + count, comm.size)
    with progress_bar(len(seeds), "transients", shown=comm.rank == 0) as bar:
        for seed in seeds:
            try:
                *errors, has_warned = errors_of(seed)
                is_right = errors[0] <= 1e-4 and errors[1] <= 1e-3
                tally.update(warned=has_warned, needlessly=has_warned and is_right)
                if not has_warned:
                    worst = np.maximum(worst, errors)
                assert is_right or has_warned, f"wrong by {errors[0]:.1e} and {errors[1]:.1e}"
            except (mca.ConvergenceError, AssertionError) as error:
                tally.update(failed=1)
                print(f"seed {seed}: {error}", flush=True)
            bar.update()
    tally, worst = comm.allreduce(tally), comm.allreduce(worst, op=np.maximum)
    if comm.rank == 0:
        print(
            f"{count:,} transients: {tally['failed']} wrong or unconverged, {tally['warned']} with "
            f"a warning ({tally['needlessly']} of them right); worst of the others {worst[0]:.1e} "
            f"in a state, {worst[1]:.1e} in the energy"
        )
    return int(tally["failed"] > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
