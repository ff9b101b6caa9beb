"""Whether a problem fits PETSc's indices and the memory that is left."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from pathlib import Path

import numpy as np
from mpi4py import MPI

from petsc_mca.errors import InputError
from petsc_mca.grid.collective import together
from petsc_mca.grid.slab import Slab
from petsc_mca.runtime.petsc import PETSc

# Peak bytes for each cell, a little under what benchmarks/scale.py measures, so that nothing
# that fits is refused.
_BYTES = 150
_BYTES_FOR_AIJ = 130
_BYTES_FOR_GMRES = 50
_BYTES_FOR_NEWTON = 50


def check_fit(slab: Slab, *, assembled: bool, cg: bool, linear: bool) -> None:
    """Refuse a problem that PETSc's indices or a node's memory cannot hold. Collective."""
    if slab.m * slab.n <= 2**18:
        return
    _check_indices(slab, assembled)
    per_cell = (
        _BYTES
        + _BYTES_FOR_AIJ * assembled
        + _BYTES_FOR_GMRES * (not cg)
        + _BYTES_FOR_NEWTON * (not linear)
    )
    node = slab.comm.Split_type(MPI.COMM_TYPE_SHARED)
    needed = node.allreduce(per_cell * math.prod(slab.shape))
    node.Free()
    available = available_memory()
    with together(slab.comm):
        if needed > available:
            raise InputError(
                f"a {slab.m} x {slab.n} array needs at least {needed / 2**30:.1f} GiB of memory on "
                f"this node, and {available / 2**30:.1f} GiB are available; use more nodes, or "
                f"-mca_operator matfree -ksp_type cg ({_BYTES} bytes a cell, here {per_cell})"
            )


def _check_indices(slab: Slab, assembled: bool) -> None:
    index = np.iinfo(PETSc.IntType)
    unknowns, entries = 2 * slab.m * slab.n, 8 * int(np.diff(slab.bounds).max()) * slab.n
    limit = f"this PETSc's {index.bits}-bit indices reach {index.max:,}"
    if unknowns > index.max:
        raise InputError(
            f"a {slab.m} x {slab.n} array has {unknowns:,} unknowns (at least "
            f"{_BYTES * unknowns / 2**31:,.0f} GiB of memory in all), and {limit}; use a PETSc "
            "configured --with-64-bit-indices"
        )
    if assembled and entries > index.max:
        raise InputError(
            f"a {slab.m} x {slab.n} array puts {entries:,} matrix entries "
            f"({12 * entries / 2**30:,.0f} GiB of memory) on one rank, and {limit}; use more "
            "ranks, -mca_operator matfree, or a PETSc configured --with-64-bit-indices"
        )


def available_memory() -> float:
    """Return the bytes that this node can still give, within the job's limits; inf if unknown."""
    limits = [math.inf]
    with suppress(OSError):
        found = re.findall(r"MemAvailable: *(\d+) kB", Path("/proc/meminfo").read_text())
        limits += [1024 * int(kilobytes) for kilobytes in found]
    with suppress(OSError):  # Slurm and containers set their limits on a control group
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            group = Path(line.split(":", 2)[2])
            for place in (group, *group.parents):
                for file in (f"{place}/memory.max", f"memory/{place}/memory.limit_in_bytes"):
                    with suppress(OSError, ValueError):
                        limits.append(int(Path(f"/sys/fs/cgroup/{file}").read_text()))
    return min(limits)
