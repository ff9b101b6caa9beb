"""Saving a solution as a folder of .npy files and run.json."""

from __future__ import annotations

import json
import math
import platform
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

import mpi4py
import numpy as np
from mpi4py import MPI

from petsc_mca import __version__
from petsc_mca.checks import Array
from petsc_mca.devices.parameters import row_blocks
from petsc_mca.errors import InputError
from petsc_mca.grid.collective import together
from petsc_mca.grid.slab import Slab
from petsc_mca.runtime.environment import petsc_version
from petsc_mca.solver.gate_driven import GateSolution
from petsc_mca.store import npy
from petsc_mca.store.draft import in_turn, joint_draft
from petsc_mca.store.folder import check_replaceable, drafting, publish
from petsc_mca.store.load import ideal_outputs_of
from petsc_mca.store.network_files import has_locks
from petsc_mca.store.results import Result, check_result, circuit_of, convergence_of, field_shapes
from petsc_mca.store.run_json import (
    IDEAL_OUTPUTS,
    RUN_JSON,
    Circuit,
    Sources,
    describe_circuit,
    read_run_json,
    version_for,
)
from petsc_mca.store.write import PathLike, as_path, atomic_file, writing


def save(solution: Result, directory: PathLike) -> None:
    """Write every field of `solution` as ``directory/NAME.npy``, and the rest as run.json.

    An earlier run in `directory` is replaced in one step, and other files there are left alone.
    Collective over the ranks that solved; each writes its own rows.

    Parameters
    ----------
    solution
        Of a `Crossbar` or of a `GateDriven` array.
    directory : str or path
        It is made if need be. Fields are (m, n), or (p, m, n) for a batch, in volts and amperes.

    Examples
    --------
    >>> import petsc_mca as mca
    >>> import numpy as np
    >>> mca.save(mca.solve(*mca.gallery.make("typical", (4, 3))), "run1")
    >>> np.load("run1/device_currents.npy").shape
    (4, 3)
    """
    comm = check_result(solution)._comm
    circuit, arrays = describe_circuit(*circuit_of(solution))
    shapes = _shapes(*circuit_of(solution), arrays)
    arrays[f"{IDEAL_OUTPUTS}.npy"] = ideal_outputs_of(solution)

    def fill() -> None:
        for file in shapes:
            npy.fill(draft / file, _own_pieces(solution, file, arrays))

    with joint_draft(comm, directory, lambda: _replacing(directory, shapes)) as draft:
        with together(comm), writing(directory):
            if comm.rank == 0:
                for file, shape in shapes.items():
                    npy.create(draft / file, shape)
                with atomic_file(draft / RUN_JSON) as out:
                    out.write(_run_json(solution, circuit, list(shapes)).encode())
        with together(comm), writing(directory):
            can_lock = comm.size == 1 or has_locks(draft / RUN_JSON)
        if comm.allreduce(can_lock, op=MPI.LAND):
            with together(comm), writing(directory):
                fill()
        else:
            in_turn(comm, directory, fill)


def check_run_destination(
    directory: PathLike, crossbar: Circuit, sources: Sources, comm: MPI.Comm
) -> list[Path]:
    """Refuse now what `save` would refuse after the solve, or return its files. Collective."""
    shapes = _shapes(crossbar, sources, describe_circuit(crossbar, sources)[1])
    with joint_draft(comm, directory, lambda: _trying(directory, shapes)):
        pass
    return [Path(directory, file) for file in (*shapes, RUN_JSON)]


@contextmanager
def _trying(directory: PathLike, shapes: dict[str, tuple[int, ...]]) -> Iterator[Path]:
    """Rehearse the save, and yield a file by which other nodes can tell that they see the place.

    Its name is never used again: they would remember that the rehearsal's folders have gone.
    """
    with _replacing(directory, shapes, trial=True):
        pass
    folder = as_path(directory).absolute()
    place = next(place for place in (folder, *folder.parents) if place.exists())
    with tempfile.NamedTemporaryFile(prefix=".petsc-mca-", dir=place) as probe:
        yield Path(probe.name)


@contextmanager
def _replacing(
    directory: PathLike, shapes: dict[str, tuple[int, ...]], trial: bool = False
) -> Iterator[Path]:
    """Yield a draft, which becomes the run unless the block fails or this is a `trial`."""
    folder, new = as_path(directory), [*shapes, RUN_JSON]
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} exists and is not a folder")
    with drafting(folder) as draft:
        old = _earlier_files(folder)
        check_replaceable(draft, new, old)
        needed, disk = 8 * sum(map(math.prod, shapes.values())), shutil.disk_usage(draft)
        if disk.total and needed > disk.total - disk.used:  # some file systems report no size
            raise InputError(
                f"{folder} cannot be written: no space left on the disk, where the run needs "
                f"{needed:,} bytes and {disk.free:,} are free"
            )
        yield draft
        if not trial:
            publish(draft, new, old)


def _earlier_files(folder: Path) -> list[str]:
    if not (folder / RUN_JSON).exists():
        return []
    try:
        return list(dict.fromkeys([*read_run_json(folder)["files"], RUN_JSON]))
    except InputError as error:
        raise InputError(f"{error}. It is left as it is; choose another folder") from None


def _shapes(
    crossbar: Circuit, sources: Sources, arrays: dict[str, Any]
) -> dict[str, tuple[int, ...]]:
    """Return the shape of each array of a run, by its file's name."""
    cells, edges = field_shapes(crossbar.shape, sources)
    own = {f"{name}.npy": shape for name, shape in (cells | edges).items()}
    return own | {file: tuple(map(int, array.shape)) for file, array in arrays.items()}


def _own_pieces(solution: Result, file: str, arrays: dict[str, Any]) -> Iterator[tuple[int, Array]]:
    """Yield what this rank writes of a file, each piece with its index in the flattened array."""
    (array, sources), name = circuit_of(solution), file.removesuffix(".npy")
    (m, n), rows = array.shape, Slab.even(solution._comm, *array.shape).rows
    if name in field_shapes(array.shape, sources)[0]:
        field = solution._get(name, keep=False)
        if isinstance(solution, GateSolution):  # whose fields are whole
            field = field[..., rows.start : rows.stop, :]
        for member, part in enumerate(field if field.ndim == 3 else [field]):
            yield (member * m + rows.start) * n, part
    elif file in arrays and arrays[file].shape == (m, n):
        for block in row_blocks(rows, n):
            yield block.start * n, arrays[file][block]
    elif solution._comm.rank == 0:
        yield 0, arrays[file] if file in arrays else getattr(solution, name)


def _run_json(solution: Result, circuit: dict[str, Any], files: list[str]) -> str:
    run = {
        "format_version": version_for(circuit),
        "saved_at": datetime.now(timezone.utc).isoformat(),
        "ranks": solution._comm.size,
        "versions": _versions(),
        "circuit": circuit,
        "options": dict(getattr(solution, "options", {})),
        "convergence": convergence_of(solution),
        "files": files,
    }
    return json.dumps(run, indent=2, allow_nan=False) + "\n"


def _versions() -> dict[str, str]:
    vendor, release = MPI.get_vendor()
    return {
        "petsc_mca": __version__,
        "petsc": petsc_version(),
        "mpi": f"{vendor} {'.'.join(map(str, release))}",
        "mpi4py": mpi4py.__version__,
        "numpy": np.__version__,
        "python": platform.python_version(),
    }
