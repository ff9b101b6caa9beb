"""Messages and bytes that the busiest rank sends in a Krylov iteration on the `typical` array.

That is a V-cycle, a product and two reductions. Counts are of our calls to MPI, with a reduction
as log2(ranks) messages. A test holds the model to the count.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from mpi4py import MPI

import petsc_mca as mca
from petsc_mca.pc.multilevel import Multilevel
from petsc_mca.pc.plugin import NETWORK


def model(size: int, ranks: int) -> tuple[int, int]:
    """Return messages and bytes. The first level shrinks by 16, and the others by 4."""
    rounds, neighbours = math.ceil(math.log2(ranks)), min(ranks - 1, 2)
    sent = [(neighbours, 8 * size), (2 * rounds, 8)]  # the product's halo; the reductions
    n, spacing, cycles = size, 16, 1
    while True:
        # A coarse cell's devices, at the case's mean conductance, against half a segment of 0.4 S.
        strong = (size / n) ** 2 * 2.15e-5 > 0.4 / 2
        coarse, layers = math.ceil((n - 1) / spacing) + 1, 1 + strong
        line_solves = 4 if strong else 2
        halvings, spare = divmod(math.log2(min(ranks, n)), 1)  # ranks without rows stay out
        sizes = [math.ceil(n / 2**k) for k in range(int(halvings))] * 2 + (
            [2 * n] if spare > 0 else []
        )
        sent += [(cycles * line_solves, 8 * numbers) for numbers in sizes]
        sent.append((cycles * 5 * neighbours * strong, 8 * n))  # four row sweeps and a residual
        if coarse**2 <= 8192:
            sent.append((cycles * layers * rounds, 8 * coarse**2))
            return sum(count for count, _ in sent), sum(count * each for count, each in sent)
        # A coarse row goes to every rank that interpolates from it, and its parts come back.
        readers = min(max(neighbours, math.ceil(2 * spacing * min(ranks / n, 1))), ranks - 1)
        sent.append((cycles * layers * (readers + neighbours), 8 * coarse))
        if n == size:  # a first coarse level this large is cycled twice, with a residual between
            sent.append((neighbours, 8 * coarse))
        n, spacing, cycles = coarse, 4, 2


class Counting:
    """A communicator that counts what this rank sends."""

    def __init__(self, comm: MPI.Comm) -> None:
        self.comm, self.sent = comm, np.zeros(2, dtype=int)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.comm, name)

    def count(self, messages: int, each: int) -> None:
        self.sent += messages, messages * each

    def Sendrecv(self, data: np.ndarray, rank: int, *rest: Any) -> None:
        self.count(rank != MPI.PROC_NULL, data.nbytes)
        self.comm.Sendrecv(data, rank, *rest)

    def Isend(self, data: np.ndarray, *rest: Any) -> MPI.Request:
        self.count(1, data.nbytes)
        return self.comm.Isend(data, *rest)

    def Allreduce(self, place: Any, data: np.ndarray, **op: Any) -> None:
        self.count(math.ceil(math.log2(self.comm.size)), data.nbytes)
        self.comm.Allreduce(place, data, **op)


def counted(size: int, comm: MPI.Comm) -> tuple[int, int]:
    """Return messages and bytes, as `model` does. Collective."""
    crossbar, _ = mca.gallery.make("typical", size)
    with mca.Solver(crossbar, comm, {"mca_operator": "matfree"}) as solver:
        network = solver.snes.getJacobian()[0].getAttr(NETWORK)
        counter = Counting(network.slab.comm)
        network = replace(network, slab=replace(network.slab, comm=counter))
        method, (x, y) = Multilevel(), np.ones((2, 2, *network.slab.shape))
        method.update(network)
        counter.sent[:] = 0
        method.apply(x, y)
        network.multiply(y, x)
        for _ in range(2):
            network.slab.sum(np.zeros(1))
    messages, sent = np.max(comm.allgather(counter.sent), axis=0)
    return int(messages), int(sent)
