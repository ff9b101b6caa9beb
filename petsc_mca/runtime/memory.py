"""Whether a problem fits PETSc's indices and the memory that is left."""

from __future__ import annotations

import math

import numpy as np
from mpi4py import MPI

from petsc_mca.errors import InputError
from petsc_mca.grid.slab import Slab
from petsc_mca.room import SURELY_THERE, lack_of_memory, memory_pools
from petsc_mca.runtime.petsc import PETSc

# Peak bytes for each cell, a little under what the benchmarks measure, so that nothing
# that fits is refused.
_BYTES = 150
_BYTES_FOR_AIJ = 130
_BYTES_FOR_GMRES = 50
_BYTES_FOR_NEWTON = 50
_UNCHECKED_CELLS = 2**18  # which take 100 MB at most, by those figures


def check_fit(slab: Slab, *, assembled: bool, cg: bool, linear: bool) -> None:
    """Refuse a problem that PETSc's indices or a node's memory cannot hold. Collective."""
    if slab.m * slab.n <= _UNCHECKED_CELLS:
        return
    _check_indices(slab, assembled)
    per_cell = (
        _BYTES
        + _BYTES_FOR_AIJ * assembled
        + _BYTES_FOR_GMRES * (not cg)
        + _BYTES_FOR_NEWTON * (not linear)
    )
    check_memory(
        slab.comm,
        per_cell * math.prod(slab.shape),
        f"a {slab.m} x {slab.n} array",
        f"use more nodes, or -mca_operator matfree and, without transistors, -ksp_type cg "
        f"({_BYTES} bytes per cell, here {per_cell})",
    )


def check_memory(comm: MPI.Comm, needed: int, subject: str, remedy: str) -> None:
    """Refuse what the ranks of a node cannot hold together, each its `needed` bytes. Collective."""
    if lack := _shortfall(comm, needed):
        raise lack_of_memory(subject, *lack, remedy)


def fits(comm: MPI.Comm, needed: int) -> bool:
    """Tell whether each rank can have `needed` bytes, the same number on all. Collective."""
    return needed < SURELY_THERE or not _shortfall(comm, needed)


def _shortfall(comm: MPI.Comm, needed: int) -> tuple[int, int] | None:
    """Return the bytes needed and available in the first pool that is too small. Collective."""
    pools = memory_pools()
    neighbours = [(needed, pools)]
    if comm.size > 1:
        node = comm.Split_type(MPI.COMM_TYPE_SHARED)
        neighbours = node.allgather((needed, pools))
        node.Free()
    demands = (
        (sum(need for need, theirs in neighbours if pool in theirs), available)
        for pool, available in pools.items()
    )
    lack = next((demand for demand in demands if demand[0] > demand[1]), None)
    return lack if comm.size == 1 else next(filter(None, comm.allgather(lack)), None)


def _check_indices(slab: Slab, assembled: bool) -> None:
    index = np.iinfo(PETSc.IntType)
    unknowns, entries = 2 * slab.m * slab.n, 8 * int(np.diff(slab.bounds).max()) * slab.n
    limit = f"this PETSc's {index.bits}-bit indices reach {index.max:,}"
    if unknowns > index.max:
        raise InputError(
            f"a {slab.m} x {slab.n} array has {unknowns:,} unknowns (at least "
            f"{_BYTES * unknowns / 2**31:,.0f} GiB of memory in all), and {limit}; use a PETSc "
            "configured --with-64-bit-indices (make setup PETSC=debian64)"
        )
    if assembled and entries > index.max:
        raise InputError(
            f"a {slab.m} x {slab.n} array puts {entries:,} matrix entries "
            f"({12 * entries / 2**30:,.0f} GiB of memory) on one rank, and {limit}; use more "
            "ranks, -mca_operator matfree, or a PETSc configured --with-64-bit-indices"
        )
