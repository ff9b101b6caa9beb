"""What our users ask of the solver. Each function prepares a piece of work, which it returns.

The arrays are in memory beforehand, as a user's would be. Checks and set-up are part of the work.
"""

import shutil
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import petsc_mca as mca
from benchmarks.steps import with_breaks, with_spread
from benchmarks.timing import Unavailable, Work

Sources = dict[str, np.ndarray]

BSIM4 = "* With its default parameters\n.model nfet nmos level=14 version=4.8.1\n"


def own_yakopcic(voltage: np.ndarray, state: np.ndarray, a1: float, a2: float) -> np.ndarray:
    return np.where(voltage >= 0, a1, a2) * state * np.sinh(1.9 * voltage)


# Other devices, from the conductances of `typical` and from the states of `yakopcic`.
OF_CONDUCTANCES: dict[str, Callable[[np.ndarray], mca.Device]] = {
    "selector": lambda g: mca.Series(mca.Linear(g), mca.SinhSelector(i0=1e-11, v0=0.08)),
    "ekv": lambda g: mca.Series(mca.Linear(g), mca.Transistor(1.8)),
}
OF_STATES: dict[str, Callable[[np.ndarray], mca.Device]] = {
    "yakopcic": lambda x: mca.Yakopcic(x, 7e-5, 7e-5, 1.9),
    "custom": lambda x: mca.Custom(own_yakopcic, state=x, a1=7e-5, a2=7e-5),
    "shorted": lambda x: mca.Stuck(mca.Yakopcic(x, 7e-5, 7e-5, 1.9), x == x.min(), on=1.0),
    "memdiode": mca.Memdiode,
}


def need_ngspice() -> None:
    if not shutil.which("ngspice"):
        raise Unavailable("no ngspice")


def devices(kind: str, size: int) -> tuple[Callable[[], mca.Device], mca.Crossbar, np.ndarray]:
    """Return what makes the devices, and the crossbar and inputs of their gallery case.

    `kind` is a linear case of the gallery, a key of the two tables above, or "bsim4".
    """
    if kind in OF_STATES:
        crossbar, left = mca.gallery.make("yakopcic", size)
        states = np.asarray(crossbar.device.state)
        return lambda: OF_STATES[kind](states), crossbar, left
    crossbar, left = mca.gallery.make(kind if kind in mca.gallery.NAMES else "typical", size)
    conductance = np.asarray(crossbar.device.conductance)
    if kind == "bsim4":
        need_ngspice()
        Path("nfet.spice").write_text(BSIM4)
        transistor = mca.Transistor.from_spice(1.8, "nfet.spice", "nfet w=1u l=0.5u")
        return lambda: mca.Series(mca.Linear(conductance), transistor), crossbar, left
    return lambda: OF_CONDUCTANCES.get(kind, mca.Linear)(conductance), crossbar, left


def circuit(
    kind: str, size: int, inputs: int = 0, **wires: Any
) -> tuple[Callable[[], mca.Crossbar], np.ndarray]:
    """Return what makes the crossbar, and so many random input vectors, or else the gallery's."""
    device, crossbar, left = devices(kind, size)
    if inputs:
        top = 1.5 if kind == "selector" else 0.5  # volts: a selector must open
        left = np.random.default_rng(1).uniform(0, top, (inputs, size))
    return lambda: replace(crossbar, device=device(), **wires), left


def solve(kind: str, size: int, options: dict[str, Any] | None = None, **others: Any) -> Work:
    crossbar, left = circuit(kind, size, **others)
    return lambda: mca.solve(crossbar(), left, options=options).output_currents


def unequal_wires(size: int) -> Work:
    made = with_breaks(with_spread(mca.gallery.make("typical", size).crossbar))
    return solve("typical", size, r_word_line=made.r_word_line, r_bit_line=made.r_bit_line)


def bias(size: int) -> Work:
    crossbar, _ = circuit("selector", size)
    return lambda: mca.bias(crossbar(), (0, -1), 1.5, read_margin=False).solution.output_currents


def gate_patterns(kind: str, size: int, patterns: int) -> Work:
    device, gates = devices(kind, size)[0], np.random.default_rng(1).random((patterns, size)) < 0.5
    return lambda: mca.GateDriven(device()).solve(gates, 0.5).output_currents


def monte_carlo(kind: str, size: int, samples: int, **wires: float) -> Work:
    (crossbar, left), variation = circuit(kind, size), mca.Variation(lognormal=0.1, **wires)
    return lambda: (
        mca.monte_carlo(crossbar(), variation, samples, left, progress=False).output_currents
    )


def effective_conductance(size: int) -> Work:
    crossbar, _ = circuit("typical", size)

    def work() -> np.ndarray:
        with mca.Solver(crossbar()) as solver:
            return solver.effective_conductance()

    return work


def pulsed(
    size: int, volts: float = 1.6, count: int = 1
) -> tuple[mca.Crossbar, np.ndarray, Sources]:
    """Return memdiodes, and the times and sources of V/2 pulses of 10 µs on their far corner."""
    wire = min(2.5, 2.5 * (64 / size) ** 2)  # so that the pulses still reach it
    crossbar = mca.Crossbar(devices("memdiode", size)[0](), wire, wire)
    crossbar, sources = mca.bias_circuit(crossbar, (0, -1), volts)
    times = 1e-5 * np.cumsum(np.tile([1, 0.2, 1, 0.2], count))
    heights = np.tile([0, 1, 1, 0], count)
    return crossbar, times, {edge: np.outer(heights, levels) for edge, levels in sources.items()}


def pulses(size: int, **train: Any) -> Work:
    crossbar, times, sources = pulsed(size, **train)
    return lambda: mca.transient(crossbar, times, **sources).state.ravel()


def plugin(size: int) -> Work:
    """Someone else's KSP and matrix, from the set-up on."""
    from petsc4py import PETSc
    from scipy import sparse

    device, crossbar, left = devices("typical", size)
    g, lines = 1 / crossbar.r_word_line, sparse.identity(size)
    diagonal = np.r_[np.full(size - 1, 2 * g), g]  # the last node has an open end
    word, bit = (
        sparse.diags([-g, d, -g], [-1, 0, 1], (size, size)) for d in (diagonal, diagonal[::-1])
    )
    d = sparse.diags(np.ravel(device().conductance))
    csr = sparse.bmat(
        [[sparse.kron(lines, word) + d, -d], [-d, sparse.kron(bit, lines) + d]], "csr"
    )
    matrix = PETSc.Mat().createAIJ(csr.shape, csr=(csr.indptr, csr.indices, csr.data))
    x, rhs = matrix.createVecs()
    rhs.array[: size * size : size] = g * left
    mca.register()

    def work() -> np.ndarray:
        ksp = PETSc.KSP().create()
        ksp.setOperators(matrix)
        ksp.setType("cg")
        ksp.getPC().setType("mca")
        ksp.setTolerances(rtol=1e-8)
        ksp.solve(rhs, x)
        ksp.destroy()
        return g * x.array_r[-size:]

    return work


def resistance_map(size: int) -> Path:
    path, ohms = Path("map.csv"), 10 ** np.random.default_rng(0).uniform(3, 6, (size, size))
    np.savetxt(path, ohms, fmt="%.7g", delimiter=",")
    return path


def read_csv(size: int) -> Work:
    path = resistance_map(size)
    return lambda: mca.read_array(path, quantity="resistance")
