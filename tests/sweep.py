"""Seeded random circuits against elimination in 120 digits: ``python -m tests.sweep [COUNT]``.

They have every kind of device, any terminals, unequal and broken wires, bias schemes, shorts and
batches.
Under mpiexec the ranks share out the seeds. The exit status is 1 if any is wrong or unconverged.
"""

import sys
import warnings
from collections import Counter
from unittest.mock import patch

import numpy as np
from mpi4py import MPI

import petsc_mca as mca
from petsc_mca.progress import progress_bar
from petsc_mca.solver import batch
from tests import circuits, precise
from tests.circuits import log_uniform, resistances
from tests.curves import curve_of

SCHEMES = ("v/2", "v/3", "grounded", "floating")


def cubic(voltage, conductance):
    return conductance * voltage * (1 + 4 * voltage**2), conductance * (1 + 12 * voltage**2)


def devices(rng, size):
    state, scale = rng.random(size), log_uniform(rng, 0.026, 1.0)
    i0, ohms = log_uniform(rng, 1e-14, 1e-5), resistances(rng, size, 1e2, 1e8)
    shorted = rng.random(size) < rng.choice([0, 0, 0.02, 0.2])
    memory = mca.Linear(1 / np.where(shorted, log_uniform(rng, 1e-3, 1), ohms))
    yakopcic = mca.Yakopcic(state * (state > 0.1), i0, i0 * log_uniform(rng, 0.01, 100), 1 / scale)
    volts = np.linspace(-2, 2, 9)
    kinds = (
        lambda: memory,
        lambda: mca.Linear(1 / resistances(rng, size)),
        lambda: yakopcic,
        lambda: mca.Yakopcic(state, 7e-5, 7e-5, 1.9),
        lambda: mca.Memdiode(state, beta=rng.uniform(0.2, 0.8)),
        lambda: mca.Stanford(0.1e-9 + 1.6e-9 * state),
        lambda: mca.DiodeSelector(i0 * log_uniform(rng, 0.01, 1, size), scale),
        lambda: mca.Series(memory, mca.SinhSelector(i0, scale)),
        lambda: mca.Series(memory, mca.DiodeSelector(i0, scale)),
        lambda: mca.Series(memory, mca.DiodeSelector(i0)),
        lambda: mca.Series(mca.Stanford(0.1e-9 + 1.6e-9 * state), mca.SinhSelector(i0, scale)),
        lambda: mca.Gated(mca.Memdiode(state), 2e3, rows=rng.random(size[0]) < 0.6, r_off=1e11),
        lambda: mca.Stuck(yakopcic, shorted, ~shorted & (state < 0.2), log_uniform(rng, 1e-3, 1e4)),
        lambda: mca.Table(state, volts, np.outer([i0, 1e-4], np.sinh(volts * rng.uniform(0.1, 3)))),
        lambda: mca.Custom(cubic, conductance=1 / ohms),
    )
    return kinds[rng.integers(len(kinds))]()


def loaded_batch(rng):
    """An array as it is built, with heavy loads, shorts and breaks, and large enough for a grid."""
    size = tuple(map(int, rng.integers(9, 14, 2)))
    state = rng.random(size)
    device = (
        lambda: mca.Yakopcic(state, 7e-5, 7e-5, rng.choice([1.9, 8])),
        lambda: mca.Yakopcic(state),
        lambda: mca.Memdiode(state),
        lambda: mca.Series(mca.Linear(1e-6 * 100**state), mca.SinhSelector(1e-7)),
    )[rng.integers(4)]()
    shorts = rng.random(size) < rng.choice([0, 0.01, 0.05])
    device = mca.Stuck(device, shorts, on=log_uniform(rng, 0.1, 100))
    ohms, share = log_uniform(rng, 2.5, 2500), rng.choice([0, 0.01, 0.05])
    wires = np.where(rng.random((2, *size)) < share, np.inf, ohms) if share else (ohms, ohms)
    ends = {"r_left": rng.choice([0, 1e3]), "r_bottom": rng.choice([0, 1e4])}
    zeros = (np.zeros((2, lines)) for lines in (size[0], size[1], size[1]))
    return mca.Crossbar(device, *wires, **ends), (rng.uniform(0, 1, (2, size[0])), *zeros)


def is_loaded(seed):
    return seed % 30 == 1


def circuit(seed):
    """Return a crossbar and its four edges' voltages, which may be a batch."""
    rng = np.random.default_rng([seed, 1])
    if is_loaded(seed):
        return loaded_batch(rng)
    is_large = seed % 100 == 99  # enough for a coarse level
    size = tuple(map(int, rng.integers(21, 25, 2))) if is_large else circuits.shape(rng, 6)
    device, use = devices(rng, size), rng.choice(["any", "bias", "batch"])
    if use == "bias":
        wires = rng.choice([0.0, 1e-3, 0.2, 2.5, 2.5, 20.0], 2)
        ends = {"r_left": rng.choice([0, 100.0]), "r_bottom": rng.choice([0, 1e4])}
        cell, volts = rng.integers(size), rng.uniform(-3, 3)
        plain = mca.Crossbar(device, *wires, **ends)
        crossbar, sources = mca.bias_circuit(plain, cell, volts, rng.choice(SCHEMES))
        return crossbar, tuple(sources.values())
    crossbar, sources = circuits.wired(rng, device)
    if use == "any":
        return crossbar, tuple(1.5 * edge for edge in sources)
    # Whole lines are scaled, so that the two ends of an ideal one stay equal.
    members = 2 if is_large else rng.integers(2, 10)
    word, bit = (rng.choice([0, 1e-4, 1, -1], (members, lines)) for lines in size)
    if rng.random() < 0.5 and (crossbar.r_word_line + crossbar.r_left + crossbar.r_right).all():
        return crossbar, (word * sources[0], *(0 * scale for scale in (word, bit, bit)))
    return crossbar, tuple(s * v for s, v in zip((word, word, bit, bit), sources, strict=True))


def error_of(seed, tally=None):
    """Return the worst output's error, over the largest output of its member.

    `tally` counts the members of nonlinear batches, and those of them that go to SNES.
    """
    crossbar, sources = circuit(seed)
    if seed % 3 == 0:
        crossbar = circuits.roughened(np.random.default_rng([seed, 2]), crossbar)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "connected to no source")
        with patch.object(batch, "solve_member", wraps=batch.solve_member) as by_snes:
            solution = mca.solve(crossbar, *sources, comm=MPI.COMM_SELF)
        kept = mca.solve(crossbar, *sources, fields=True, comm=MPI.COMM_SELF)
    is_batch = solution.output_currents.ndim == 2
    if tally is not None and is_batch and not getattr(crossbar.device, "linear", False):
        kind = "loaded" if is_loaded(seed) else "other"
        tally.update({kind: len(sources[0]), f"{kind} by SNES": by_snes.call_count})
    guesses = kept.device_voltages.reshape(-1, *crossbar.shape)
    both = np.stack([np.atleast_2d(one.output_currents) for one in (solution, kept)], axis=1)
    curve, worst = curve_of(crossbar.device), 0.0
    for outputs, guess, *edges in zip(both, guesses, *map(np.atleast_2d, sources), strict=True):
        if getattr(crossbar.device, "linear", False):
            right = precise.solve(crossbar, curve(0 * guess)[1], *edges)
        else:
            right = precise.refine(crossbar, curve, guess, *edges)
        # Outputs that cancel are right to the rounding of the currents that they are made of.
        rounding = 1e-14 * np.abs(right.device_currents).max() + 1e-30
        if seed % 3 == 0 and np.abs(right.device_currents).max() < 1e-35:
            rounding = 1e-20  # the breaks leave no path at all, and so no scale
        error = np.abs(outputs - right.output_currents).max()
        worst = max(worst, error / (np.abs(right.output_currents).max() + 1e6 * rounding))
    return worst


def main(count=20_000, first=0):
    comm, tally = MPI.COMM_WORLD, Counter()
    seeds, errors, unconverged = range(first + comm.rank, first + count, comm.size), [], 0
    with progress_bar(len(seeds), "circuits", shown=comm.rank == 0) as bar:
        for seed in seeds:
            try:
                errors.append(error_of(seed, tally))
                if not errors[-1] <= 1e-6:
                    print(f"seed {seed}: wrong by {errors[-1]:.1e}", flush=True)
            except (mca.ConvergenceError, AssertionError) as error:
                unconverged += 1
                print(f"seed {seed}: {error}", flush=True)
            bar.update()
    errors, unconverged = np.array(comm.allreduce(errors)), comm.allreduce(unconverged)
    tally = comm.allreduce(tally)
    wrong = np.count_nonzero(~(errors <= 1e-6))
    if comm.rank == 0:
        print(
            f"{count:,} circuits: {wrong} wrong, {unconverged} unconverged; "
            f"worst {errors.max():.1e}"
        )
        for kind in "loaded", "other":
            members, by_snes = tally[kind], tally[f"{kind} by SNES"]
            print(f"{kind} nonlinear batches: {by_snes:,} of {members:,} members went to SNES")
    return int(wrong + unconverged > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
