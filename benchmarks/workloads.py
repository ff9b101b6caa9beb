"""Times one piece of work with whichever petsc_mca Python finds; `against.py` runs this file.

For each line on standard input it prints the best seconds of a short burst, set-up included. It
saves the result, so that accuracy can be compared.
"""

import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

import petsc_mca as mca

Work = Callable[[], np.ndarray]
BURST_SECONDS = 0.3
MATRIX_FREE = {"mca_operator": "matfree", "ksp_type": "cg"}
SELECTOR = {"i0": 1e-11, "v0": 0.08}


def cells(case: str, size: int | tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """Return a gallery case's states or conductances, in memory, and its inputs."""
    crossbar, left = mca.gallery.make(case, size)
    field = "state" if case == "yakopcic" else "conductance"
    return np.asarray(getattr(crossbar.device, field)), left


def effective(size: int) -> Work:
    conductance, _ = cells("typical", size)

    def work() -> np.ndarray:
        with mca.Solver(mca.Crossbar(mca.Linear(conductance))) as solver:
            return solver.effective_conductance()

    return work


def compensation(size: int) -> Work:
    """One evaluation of the misfit with its gradient, which has no public call of its own."""
    from mpi4py import MPI

    from petsc_mca.studies.misfit import Misfit

    conductance, _ = cells("typical", size)
    # Releases without block merging lack this argument.
    merging = {"may_merge": True} if "may_merge" in Misfit.__init__.__annotations__ else {}

    def work() -> np.ndarray:
        with mca.Solver(mca.Crossbar(mca.Linear(conductance))) as solver:
            trial = Misfit(solver, conductance, MPI.COMM_SELF, **merging).at(conductance, True)
        return trial.gradient.ravel()

    return work


def own_yakopcic(voltage: np.ndarray, state: np.ndarray, a1: float, a2: float) -> np.ndarray:
    return np.where(voltage >= 0, a1, a2) * state * np.sinh(1.9 * voltage)


DEVICES: dict[str, Callable[[np.ndarray], mca.Device]] = {
    "linear": mca.Linear,
    "selector": lambda g: mca.Series(mca.Linear(g), mca.SinhSelector(**SELECTOR)),
    "diode": lambda g: mca.Series(mca.Linear(g), mca.DiodeSelector()),
    "yakopcic": lambda x: mca.Yakopcic(x, 7e-5, 7e-5, 1.9),
    "default": mca.Yakopcic,
    "shorted": lambda x: mca.Stuck(mca.Yakopcic(x, 7e-5, 7e-5, 1.9), x == x.min(), on=1.0),
    "asymmetric": lambda x: mca.Yakopcic(x, 7e-5, 3e-5, 1.9),
    "custom": lambda x: mca.Custom(own_yakopcic, state=x, a1=7e-5, a2=7e-5),
    "memdiode": mca.Memdiode,
    "skewed memdiode": lambda x: mca.Memdiode(x, beta=0.3),
    "stanford": lambda x: mca.Stanford(1.7e-9 - 1.6e-9 * x),
}


def maker(kind: str, size: int | tuple[int, int]) -> tuple[Callable[[], mca.Device], np.ndarray]:
    """Return what makes devices of this kind, and the gallery's inputs."""
    values, left = cells("typical" if kind in ("linear", "selector", "diode") else "yakopcic", size)
    return lambda: DEVICES[kind](values), left


def batch(
    kind: str, size: int | tuple[int, int], count: int = 1000, fields: bool = False, **circuit: Any
) -> Work:
    device, left = maker(kind, size)
    top = 1.5 if kind in ("selector", "diode") else 0.5  # volts: a selector must open
    inputs = np.random.default_rng(1).uniform(0, top, (count, left.size))
    return lambda: (
        mca.solve(mca.Crossbar(device(), **circuit), inputs, fields=fields).output_currents
    )


def one_break(size: int) -> np.ndarray:
    wires = np.full((size, size), 2.5)
    wires[5, 40] = np.inf
    return wires


def gate_gradient(size: int, count: int = 200) -> Work:
    array = mca.GateDriven(maker("linear", size)[0]())
    solution = array.solve(np.random.default_rng(1).random((count, size)) < 0.5)
    return lambda: array.gradient(solution, np.ones(size)).device.ravel()


def plugin(size: int) -> Work:
    """Someone else's KSP and matrix, from the set-up on."""
    from petsc4py import PETSc
    from scipy import sparse

    conductance, left = cells("typical", size)
    ends, lines = np.r_[np.full(size - 1, 0.8), 0.4], sparse.identity(size)
    word, bit = (
        sparse.diags([-0.4, d, -0.4], [-1, 0, 1], (size, size)) for d in (ends, ends[::-1])
    )
    d = sparse.diags(conductance.ravel())
    csr = sparse.bmat(
        [[sparse.kron(lines, word) + d, -d], [-d, sparse.kron(bit, lines) + d]], "csr"
    )
    matrix = PETSc.Mat().createAIJ(csr.shape, csr=(csr.indptr, csr.indices, csr.data))
    x, rhs = matrix.createVecs()
    rhs.array[: size * size : size] = 0.4 * left
    mca.register()

    def work() -> np.ndarray:
        ksp = PETSc.KSP().create()
        ksp.setOperators(matrix)
        ksp.setType("cg")
        ksp.getPC().setType("mca")
        ksp.setTolerances(rtol=1e-8)
        ksp.solve(rhs, x)
        ksp.destroy()
        return 0.4 * x.array_r[-size:]

    return work


def gate_driven(kind: str, size: int, count: int = 200) -> Work:
    device, gates = maker(kind, size)[0], np.random.default_rng(1).random((count, size)) < 0.5
    return lambda: mca.GateDriven(device()).solve(gates, 1.0).output_currents


def pulse(kind: str, size: int, volts: float, seconds: float, count: int = 1) -> Work:
    """V/2 pulses on the far corner, whose edges each take a fifth of the width."""
    wire = min(2.5, 2.5 * (64 / size) ** 2)  # so that they still reach it
    crossbar = mca.Crossbar(maker(kind, size)[0](), wire, wire)
    circuit, sources = mca.bias_circuit(crossbar, (0, -1), volts)
    times = seconds * np.cumsum(np.tile([1, 0.2, 1, 0.2], count))
    heights = np.tile([0, 1, 1, 0], count)
    edges = {edge: np.outer(heights, levels) for edge, levels in sources.items()}
    return lambda: mca.transient(circuit, times, **edges).state.ravel()


def single(case: str, size: int, options: dict[str, object] | None = None) -> Work:
    values, left = cells(case, size)
    device = (lambda x: mca.Yakopcic(x, 7e-5, 7e-5, 1.9)) if case == "yakopcic" else mca.Linear
    return lambda: mca.solve(mca.Crossbar(device(values)), left, options=options).output_currents


def monte_carlo(kind: str, size: int, samples: int = 1000, **wires: float) -> Work:
    device, left = maker(kind, size)
    arguments = mca.Crossbar(device()), mca.Variation(lognormal=0.1, **wires), samples, left
    return lambda: mca.monte_carlo(*arguments, progress=False).output_currents


def selector_array(size: int) -> Work:
    bare = mca.Crossbar(mca.Linear(cells("typical", size)[0]))
    crossbar = replace(bare, device=mca.Series(bare.device, mca.SinhSelector(**SELECTOR)))
    return lambda: mca.bias(crossbar, (0, -1), 1.5, read_margin=False).solution.output_currents


def tiled(size: int) -> Work:
    weights = np.random.default_rng(0).normal(size=(size, size))
    return lambda: mca.TiledWeights(weights, 1e-6, 1e-4).multiply(weights[0])


WORKLOADS: dict[str, Callable[[], Work]] = {
    "effective conductance, 128²": lambda: effective(128),
    "effective conductance, 512²": lambda: effective(512),
    "one evaluation of `compensate` with its gradient, 128²": lambda: compensation(128),
    "1,000 inputs, linear, 128²": lambda: batch("linear", 128),
    "1,000 inputs, Yakopcic, 25×20": lambda: batch("yakopcic", (25, 20)),
    "1,000 inputs, Yakopcic, 32²": lambda: batch("yakopcic", 32),
    "1,000 inputs, Yakopcic, 64²": lambda: batch("yakopcic", 64),
    "1,000 inputs, `Custom` Yakopcic, 64²": lambda: batch("custom", 64),
    "1,000 inputs, Yakopcic with a1 ≠ a2, 64²": lambda: batch("asymmetric", 64),
    "200 inputs, Yakopcic, 128²": lambda: batch("yakopcic", 128, 200),
    "40 inputs, Yakopcic, 256²": lambda: batch("yakopcic", 256, 40),
    "16 inputs, Yakopcic, 512²": lambda: batch("yakopcic", 512, 16),
    "100 inputs, 25 Ω wires, 128²": lambda: batch(
        "yakopcic", 128, 100, r_word_line=25, r_bit_line=25
    ),
    "200 inputs, 100 Ω wires, 64²": lambda: batch(
        "yakopcic", 64, 200, r_word_line=100, r_bit_line=100
    ),
    "200 inputs, drivers and sense resistors, 64²": lambda: batch(
        "yakopcic", 64, 200, r_left=1e3, r_bottom=1e4
    ),
    "200 inputs, default Yakopcic parameters, 64²": lambda: batch("default", 64, 200),
    "200 inputs, one short, 64²": lambda: batch("shorted", 64, 200),
    "200 inputs, one break, with fields, 64²": lambda: batch(
        "yakopcic", 64, 200, True, r_word_line=one_break(64)
    ),
    "1,000 inputs, memdiodes, 64²": lambda: batch("memdiode", 64),
    "200 inputs, memdiodes with beta = 0.3, 64²": lambda: batch("skewed memdiode", 64, 200),
    "200 inputs, Stanford, 64²": lambda: batch("stanford", 64, 200),
    "200 inputs, diode cells, 64²": lambda: batch("diode", 64, 200),
    "200 inputs, selector cells, 128²": lambda: batch("selector", 128, 200),
    "one `solve`, `typical`, 64²": lambda: single("typical", 64),
    "one `solve`, `yakopcic`, 64²": lambda: single("yakopcic", 64),
    "1,000 Monte Carlo samples, 128²": lambda: monte_carlo("linear", 128),
    "200 Monte Carlo samples, Yakopcic, 64²": lambda: monte_carlo("yakopcic", 64, 200),
    "200 Monte Carlo samples, `Custom` Yakopcic, 64²": lambda: monte_carlo("custom", 64, 200),
    "200 samples with wire spread, Yakopcic, 64²": lambda: monte_carlo(
        "yakopcic", 64, 200, wire_spread=0.2
    ),
    "200 samples with breaks, Yakopcic, 64²": lambda: monte_carlo(
        "yakopcic", 64, 200, wire_breaks=1e-3
    ),
    "200 samples with wire spread, linear, 64²": lambda: monte_carlo(
        "linear", 64, 200, wire_spread=0.2
    ),
    "200 samples with breaks, linear, 64²": lambda: monte_carlo(
        "linear", 64, 200, wire_breaks=1e-3
    ),
    "gradient of 200 gate patterns, linear, 128²": lambda: gate_gradient(128),
    "200 gate patterns, Yakopcic, 64²": lambda: gate_driven("yakopcic", 64),
    "200 gate patterns, `Custom` Yakopcic, 64²": lambda: gate_driven("custom", 64),
    "one pulse, Yakopcic, 8²": lambda: pulse("default", 8, 0.3, 2e-4),
    "one pulse, memdiodes, 8²": lambda: pulse("memdiode", 8, 1.6, 1e-5),
    "one pulse, memdiodes, 64²": lambda: pulse("memdiode", 64, 1.6, 1e-5),
    "one pulse, memdiodes, 512²": lambda: pulse("memdiode", 512, 1.6, 1e-5),
    "300 pulses, one memdiode": lambda: pulse("memdiode", 1, 1.0, 1e-5, 300),
    "one pulse, Stanford, 8²": lambda: pulse("stanford", 8, 1.6, 1e-7),
    "`TiledWeights` and one vector, 256²": lambda: tiled(256),
    "selector array under V/2, 1024²": lambda: selector_array(1024),
    "`typical`, 1024²": lambda: single("typical", 1024),
    "`typical`, 1024², matrix-free": lambda: single("typical", 1024, MATRIX_FREE),
    "`yakopcic`, 1024²": lambda: single("yakopcic", 1024),
    "`yakopcic`, 1024², matrix-free": lambda: single("yakopcic", 1024, MATRIX_FREE),
    "the plugin in another program's CG, `typical`, 1024²": lambda: plugin(1024),
    "`heavy`, 1024²": lambda: single("heavy", 1024),
    "`heavy`, 1024², matrix-free": lambda: single("heavy", 1024, MATRIX_FREE),
}


def main(name: str, result_file: str) -> None:
    warnings.simplefilter("error", mca.CrossbarWarning)
    effective(20)()  # imports and PETSc's start are nobody's work
    work = WORKLOADS[name]()
    for _ in sys.stdin:
        times: list[float] = []
        while sum(times) < BURST_SECONDS:
            started = time.perf_counter()
            result = work()
            times.append(time.perf_counter() - started)
        np.save(result_file, result)
        print(min(times), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:3])
