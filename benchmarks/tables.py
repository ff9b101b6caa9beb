"""The manual's tables: which jobs each shows, and what their answers are held to."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from benchmarks import picture
from benchmarks.timing import Job, Result, Stopwatch, job
from petsc_mca import gallery

Table = Iterator[list[str]]  # its head, and then its rows

ACCURACY = 1e-6  # of the largest output
STATE_ACCURACY = 1e-4  # after a pulse
SINGLE_ACCURACY = 1e-4  # of a network's scores in single precision
MATRIX_FREE = {"mca_operator": "matfree", "ksp_type": "cg"}
CASES, SIZES = ("typical", "heavy", "paper", "yakopcic"), (16, 64, 256, 1024)
PEERS_CAP = 30  # seconds


@dataclass(frozen=True)
class Run:
    time: Stopwatch
    largest: int  # size of a single solve
    output: Path


def figure(value: float) -> str:
    """Two digits, since runs differ by more than the third."""
    rounded = float(f"{value:.2g}")
    return f"{rounded:,.0f}" if rounded >= 10 else f"{rounded:.10f}".rstrip("0").rstrip(".")


def seconds(result: Result) -> str:
    return result.note or figure(result.seconds)


def gibibytes(result: Result) -> str:
    return result.note or figure(result.peak_bytes / 2**30)


def ratio(slow: Result, fast: Result) -> str:
    return slow.note or fast.note or f"{figure(slow.seconds / fast.seconds)}×"


def solve(kind: str, size: int, **others: Any) -> Job:
    return job("workloads.solve", kind=kind, size=size, **others)


def checked(run: Run, one: Job) -> Result:
    """Hold a single solve to a far tighter one, for which the direct solvers' rows then vouch."""
    if (result := run.time(one)).note:
        return result
    case, size = one.arguments["kind"], one.arguments["size"]
    tight = solve(case, size, options=MATRIX_FREE | {"mca_accuracy": 1e-11})
    return result.held_to(run.time(tight), ACCURACY)


def _by_size(run: Run) -> Iterator[tuple[int, list[Result]]]:
    """The linear solve by default, matrix-free and on two ranks, and the nonlinear one."""
    for size in (size for size in (*SIZES[1:], 4096, 8192) if size <= run.largest):
        linear, free = solve("typical", size), solve("typical", size, options=MATRIX_FREE)
        jobs = linear, free, replace(linear, ranks=2), solve("yakopcic", size)
        fitting = jobs if size <= 4096 else [free]  # in 16 GiB
        results = [
            checked(run, replace(one, least_runs=3)) if one in fitting else Result("–")
            for one in jobs
        ]
        yield size, results


def solves(run: Run) -> Table:
    yield ["one solve, seconds", "linear", "matrix-free", "two ranks", "nonlinear", "first call"]
    for size, results in _by_size(run):
        first = replace(results[0], seconds=results[0].first_seconds)
        yield [f"{size}²", *map(seconds, [*results, first])]


def memory(run: Run) -> Table:
    yield ["peak memory, GiB", "linear", "matrix-free", "each of two ranks", "nonlinear"]
    for size, results in _by_size(run):
        yield [f"{size}²", *map(gibibytes, results)]


def _samples(kind: str, size: int, **wires: float) -> Job:
    return job("workloads.monte_carlo", kind=kind, size=size, samples=1000, **wires)


def _training(**hardware: Any) -> Job:
    return job("networks.training_step", size=128, **hardware)


def _resnet(stage: str) -> Job:
    one = job("networks.resnet", size=128, stage=stage)
    return one if stage == "first" else replace(one, least_runs=9)  # short runs, and a small gap


WORK = {
    "1024², unequal wires with a dozen breaks": job("workloads.unequal_wires", size=1024),
    "1024², selectors under V/2": job("workloads.bias", size=1024),
    "1024², BSIM4 transistors": solve("bsim4", 1024),
    "1024², the plugin in your own CG": job("workloads.plugin", size=1024),
    "effective conductance, 512²": job("workloads.effective_conductance", size=512),
    "1,000 inputs, `yakopcic`, 256²": solve("yakopcic", 256, inputs=1000),
    "1,000 inputs, `yakopcic` as a `Custom` formula, 64²": solve("custom", 64, inputs=1000),
    "1,000 inputs, `yakopcic` with 100 Ω wires, 64²": solve(
        "yakopcic", 64, inputs=1000, r_word_line=100, r_bit_line=100
    ),
    "1,000 inputs, `yakopcic` with a short, 64²": solve("shorted", 64, inputs=1000),
    "1,000 inputs, memdiodes, 64²": solve("memdiode", 64, inputs=1000),
    "1,000 inputs, selectors, 64²": solve("selector", 64, inputs=1000),
    "1,000 inputs, EKV transistors, 64²": solve("ekv", 64, inputs=1000),
    "1,000 gate patterns, linear, 256²": job(
        "workloads.gate_patterns", kind="typical", size=256, patterns=1000
    ),
    "1,000 gate patterns, memdiodes, 256²": job(
        "workloads.gate_patterns", kind="memdiode", size=256, patterns=1000
    ),
    "1,000 Monte Carlo samples, linear, 128²": _samples("typical", 128),
    "the same on two ranks": replace(_samples("typical", 128), ranks=2),
    "1,000 samples, `yakopcic`, 64²": _samples("yakopcic", 64),
    "the same with wire spread": _samples("yakopcic", 64, wire_spread=0.2),
    "one pulse, memdiodes, 512²": job("workloads.pulses", size=512),
    "300 pulses, one memdiode": job("workloads.pulses", size=1, volts=1.0, count=300),
    "a training step, 784-128-10": _training(),
    "the same with sinh cells": _training(nonlinear=True),
    "the same with gate-driven linear cells, 4 bits": _training(drive="gates", input_bits=4),
    "ResNet-50: conversion and first batch": _resnet("first"),
    "the same on two threads": replace(_resnet("first"), threads=2),
    "ResNet-50: a later batch": _resnet("later"),
    "the same without tiles": _resnet("digital"),
}


def accuracy_of(one: Job) -> float:
    if one.maker.startswith("networks."):
        return SINGLE_ACCURACY
    return STATE_ACCURACY if one.maker == "workloads.pulses" else ACCURACY


def work(run: Run) -> Table:
    yield ["other work", "seconds", "GiB"]
    for name, one in WORK.items():
        result = run.time(one)
        yield [name, seconds(result), gibibytes(result)]


# Each with its options, and the package that PETSc must have been built with.
_CHOLESKY = {"ksp_type": "preonly", "pc_type": "cholesky"}
BUILT_INS: dict[str, tuple[dict[str, Any], str]] = {
    "ICC(0)": ({"ksp_type": "cg", "pc_type": "icc"}, ""),
    "ICC(2)": ({"ksp_type": "cg", "pc_type": "icc", "pc_factor_levels": 2}, ""),
    "ILU(0)": ({"ksp_type": "cg", "pc_type": "ilu"}, ""),  # symmetric for this matrix
    "Jacobi": ({"ksp_type": "cg", "pc_type": "jacobi", "ksp_max_it": 10**6}, ""),
    # PETSc's default smoother takes hundreds of iterations here; ICC follows the lines.
    "GAMG": (
        {
            "ksp_type": "cg",
            "pc_type": "gamg",
            "mg_levels_ksp_type": "richardson",
            "mg_levels_ksp_max_it": 1,
            "mg_levels_pc_type": "icc",
        },
        "",
    ),
    "BoomerAMG": (
        {
            "ksp_type": "cg",
            "pc_type": "hypre",
            "pc_hypre_boomeramg_coarsen_type": "HMIS",
            "pc_hypre_boomeramg_interp_type": "ext+i",
            "pc_hypre_boomeramg_P_max": 4,
        },
        "hypre",
    ),
    "CHOLMOD": (_CHOLESKY | {"pc_factor_mat_solver_type": "cholmod"}, "suitesparse"),
    "MUMPS": (_CHOLESKY | {"pc_factor_mat_solver_type": "mumps"}, "mumps"),
}


def contestants(kind: str, size: int) -> dict[str, Job]:
    peers = {
        name: job("peers.built_in", kind=kind, size=size, options=options, package=package)
        for name, (options, package) in BUILT_INS.items()
    }
    for name in "badcrossbar", "ngspice":
        peers[name] = job(f"peers.{name}", kind=kind, size=size)
    return {
        "petsc_mca": solve(kind, size),
        "petsc_mca, matrix-free": solve(kind, size, options=MATRIX_FREE),
        **{name: replace(peer, cap=PEERS_CAP) for name, peer in peers.items()},
    }


def solvers(run: Run) -> Table:
    """The solvers' times relative to ours at the largest size, and a picture of all the sizes."""
    sizes = [size for size in SIZES if size <= run.largest]
    results: picture.Results = {case: {} for case in CASES}
    for case in CASES:
        for size in sizes:
            for name, one in contestants(case, size).items():
                row = results[case].setdefault(name, {})
                row[size] = one.capped() if _is_hopeless(row, size) else checked(run, one)
    picture.draw(results, run.output / picture.NAME)
    yield [f"time over ours, {sizes[-1]}²", *(f"`{case}`" for case in CASES)]
    ours = {case: results[case]["petsc_mca"][sizes[-1]] for case in CASES}
    for name in list(results[CASES[0]])[1:]:
        yield [name, *(ratio(results[case][name][sizes[-1]], ours[case]) for case in CASES)]


def _is_hopeless(smaller: dict[int, Result], size: int) -> bool:
    """Whether the last size shows that this one would pass the cap, at its time for each cell."""
    if not smaller:
        return False
    last_size, last = max(smaller.items())
    foreseen = last.seconds * (size / last_size) ** 2
    # A short time is mostly overhead, and a near miss deserves its try.
    return last.is_capped or (last.seconds > 0.2 and foreseen > 1.2 * PEERS_CAP)


def _against(peer: str, kind: str, size: int, ours: int = 0, theirs: int = 0) -> tuple[Job, Job]:
    """A solve of so many input vectors by us, and of so many by the peer."""
    if not ours:  # the very jobs of the other tables
        return solve(kind, size), job(f"peers.{peer}", kind=kind, size=size)
    return solve(kind, size, inputs=ours), job(f"peers.{peer}", kind=kind, size=size, inputs=theirs)


PAIRS = {
    "1024² `typical`; badcrossbar": _against("badcrossbar", "typical", 1024),
    "1,000 inputs, 128² `typical`; badcrossbar": _against(
        "badcrossbar", "typical", 128, 1000, 1000
    ),
    "1,000 inputs, 64² `yakopcic`; ngspice": _against("ngspice", "yakopcic", 64, 1000, 11),
    "64², BSIM4 transistors; ngspice": _against("ngspice", "bsim4", 64),
    "one pulse, memdiodes, 32²; ngspice": (
        job("workloads.pulses", size=32),
        job("peers.ngspice_pulse", size=32),
    ),
    "reading a 2048² CSV file; `numpy.loadtxt`": (
        job("workloads.read_csv", size=2048),
        job("peers.loadtxt", size=2048),
    ),
}


def programs(run: Run) -> Table:
    yield ["work; peer", "our seconds", "its seconds", "ratio"]
    for name, (one, peer) in PAIRS.items():
        ours = run.time(one)
        theirs = run.time(peer).held_to(ours, accuracy_of(one))
        done, wanted = (each.arguments.get("inputs", 1) for each in (peer, one))
        if done < wanted and not theirs.note:  # the peer pays for its set-up only once
            first = run.time(replace(peer, arguments=peer.arguments | {"inputs": 1}))
            each = (theirs.seconds - first.seconds) / (done - 1)
            theirs = replace(theirs, note=first.note, seconds=first.seconds + (wanted - 1) * each)
        yield [name, seconds(ours), seconds(theirs), ratio(theirs, ours)]


def release(run: Run, other: Stopwatch) -> Table:
    """All our work against the other checkout's."""
    yield ["against the other checkout", "our seconds", "its seconds", "ratio"]
    singles = {f"{size}² `{case}`": solve(case, size) for case in CASES for size in (64, 1024)}
    ours_of_pairs = {name.split(";")[0]: one for name, (one, _) in PAIRS.items()}
    for name, one in (singles | ours_of_pairs | WORK).items():
        ours = run.time(one)
        theirs = other(one).held_to(ours, accuracy_of(one))
        yield [name, seconds(ours), seconds(theirs), ratio(theirs, ours)]


def iterations(run: Run) -> Table:
    from benchmarks.steps import cg_steps  # which starts PETSc

    cases = [name for name in gallery.NAMES if name not in ("yakopcic", "megohm")]  # the linear
    yield ["CG iterations", "256²", "1024²"]
    for case in cases:
        counts = (cg_steps(*gallery.make(case, size)) for size in (256, 1024))
        yield [f"`{case}`", *map(str, counts)]


def messages(run: Run) -> Table:
    from benchmarks.traffic import model

    yield ["array", "ranks", "messages", "MB"]
    for size, ranks in (4096, 2), (4096, 16), (16384, 128), (65536, 1024):
        count, sent = model(size, ranks)
        yield [f"{size:,}²", f"{ranks:,}", f"{count:,}", figure(sent / 1e6)]
