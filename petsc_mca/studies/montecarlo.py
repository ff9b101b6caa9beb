"""Monte Carlo over device faults: groups of ranks take samples in rounds, and one rank saves."""

from __future__ import annotations

import math
import time
import warnings
from contextlib import ExitStack, closing
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from petsc_mca.checks import Array, whole_number
from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.circuit.gated_columns import (
    UNSET,
    GateInputs,
    gate_inputs,
    in_place_of_sources,
    refuse_gate_inputs,
)
from petsc_mca.circuit.sources import Edges, source_voltages
from petsc_mca.errors import CrossbarWarning, InputError
from petsc_mca.grid.collective import (
    abort_on_uncaught_exception,
    check_same,
    communicator,
    raise_on_all,
    together,
)
from petsc_mca.grid.slab import row_type
from petsc_mca.progress import note, progress_bar
from petsc_mca.runtime.memory import check_memory
from petsc_mca.runtime.options import ScopedOptions
from petsc_mca.solver.core import Options
from petsc_mca.solver.gate_driven import GateDriven
from petsc_mca.solver.solution import promised_by
from petsc_mca.store.checkpoint import Checkpoint
from petsc_mca.store.write import PathLike
from petsc_mca.studies.groups import sensible_group_size, split
from petsc_mca.studies.identity import differences, identify, version_for
from petsc_mca.studies.sampler import Sampler
from petsc_mca.studies.samples import Samples
from petsc_mca.studies.variation import Variation

# About what a kill loses. Shorter rounds would spend more on waiting for the disk and each other.
_ROUND_SECONDS = 1.0


def monte_carlo(
    crossbar: Crossbar | GateDriven,
    variation: Variation,
    samples: int,
    left: ArrayLike = UNSET,
    right: ArrayLike = UNSET,
    top: ArrayLike = UNSET,
    bottom: ArrayLike = UNSET,
    *,
    gates: ArrayLike | None = None,
    voltage: ArrayLike | None = None,
    seed: int = 0,
    checkpoint: PathLike | None = None,
    group_size: int | None = None,
    progress: bool = True,
    comm: object = None,
    options: Options | None = None,
) -> Samples:
    """Solve `samples` copies of `crossbar`, as ``variation.sample`` draws them. Collective.

    Parameters
    ----------
    left, right, top, bottom
        The source voltages, as for `Solver.solve`; each sample may take a batch.
    gates, voltage
        With `bottom`, in their place for a `GateDriven` array, as for its `solve`.
    checkpoint
        A file that keeps the samples as they come. Those already in it are not solved again.
    group_size
        The ranks that solve one sample together. By default one, unless the array is very large
        or there are more ranks than samples.
    progress
        Report on standard error, in a run of more than a second or so.
    comm, options
        As for `Solver`.

    Returns
    -------
    Samples
        Its `output_currents` are (samples, n), or (samples, p, n) for a batch, in amperes.

    Examples
    --------
    >>> import petsc_mca as mca
    >>> crossbar, left = mca.gallery.make("typical", (8, 4))
    >>> samples = mca.monte_carlo(crossbar, mca.Variation(lognormal=0.1), 20, left, seed=1)
    >>> samples.output_currents.shape
    (20, 4)
    """
    abort_on_uncaught_exception()
    ranks = communicator(comm)
    with together(ranks):
        if not isinstance(crossbar, Crossbar | GateDriven):
            raise InputError(f"crossbar must be a Crossbar, not a {type(crossbar).__name__}")
        if not isinstance(variation, Variation):
            raise InputError(f"variation must be a Variation, not a {type(variation).__name__}")
        samples, seed = whole_number("samples", samples, 1), whole_number("seed", seed, 0)
        if group_size is not None and whole_number("group_size", group_size, 1) > ranks.size:
            raise InputError(f"group_size is {group_size}, more than the ranks ({ranks.size})")
        sources: Edges | GateInputs
        edges, scoped = (left, right, top, bottom), ScopedOptions(options, "")
        if isinstance(crossbar, GateDriven):
            if options:
                raise InputError(
                    "a gate-driven array is solved without PETSc, and takes no options"
                )
            sources = gate_inputs(crossbar.shape, *in_place_of_sources(edges, gates, voltage))
            shape = sources.output_shape
        else:
            refuse_gate_inputs(gates, voltage)
            sources = source_voltages(crossbar.shape, *edges)
            shape = sources.bottom.shape
        variation.sample(crossbar, 0)  # refuses what does not suit this array
    check_same(
        ranks,
        shape=(crossbar.shape, shape),
        samples=samples,
        seed=seed,
        group_size=group_size,
        checkpoint=checkpoint is None,
    )
    width = math.prod(shape)
    needed = 8 * samples * width
    subject = f"keeping {samples:,} samples, {needed / 2**30:,.1f} GiB on each rank,"
    check_memory(ranks, needed, subject, "take fewer at a time")
    currents = np.zeros((samples, width))

    with ExitStack() as stack:
        store, done = None, 0
        if checkpoint is not None:
            settings = identify(crossbar, sources, variation, seed, scoped, ranks)
            with together(ranks):
                if ranks.rank == 0:
                    store = stack.enter_context(closing(Checkpoint(checkpoint)))
                    done = _resume(store, settings, currents)
            done = ranks.bcast(done)
            with row_type(width) as row:
                ranks.Bcast((currents, done, row))
        resumed, cells = done, math.prod(crossbar.shape)
        size = group_size or sensible_group_size(ranks.size, samples - done, cells)
        group = stack.enter_context(split(ranks, size))
        sampler = Sampler.of(crossbar, sources, variation, seed, group, scoped, stack)
        shown = progress and ranks.rank == 0
        if shown and done:
            note(f"{done:,} of {samples:,} samples are in the checkpoint")
        bar = stack.enter_context(
            progress_bar(samples, "samples", shown, logged=True, initial=done)
        )
        turns = 1
        while done < samples:
            started = time.monotonic()
            stop = min(done + turns * group.count, samples)
            count, failure = sampler.fill(currents[done:stop], done, ranks)
            with together(ranks):
                if store is not None:
                    store.write(done, currents[done : done + count])
                bar.update(count)
            raise_on_all(ranks, failure)
            # The next round should fill that time, but grows at most fourfold.
            fitting = turns * _ROUND_SECONDS / max(time.monotonic() - started, 1e-6)
            done, turns = stop, ranks.bcast(max(1, min(int(fitting), 4 * turns)))
    accuracy = promised_by(scoped.chosen, crossbar) if isinstance(crossbar, Crossbar) else 1e-6
    return Samples(currents.reshape(samples, *shape), resumed, accuracy)


def _resume(store: Checkpoint, settings: dict[str, Any], currents: Array) -> int:
    """Fill the start of `currents` with the stored samples, and return their number."""
    if store.settings is None:
        store.start(settings, version_for(settings))
    elif changed := differences(store.settings, settings):
        raise InputError(
            f"the checkpoint {store.path} is of a run that differs in: {', '.join(changed)}. "
            "It was left as it is; restore those settings, or name another checkpoint"
        )
    done = store.read(currents)
    if store.damaged:
        message = f"the checkpoint {store.path} is damaged at sample {done}; solving on from there"
        warnings.warn(message, CrossbarWarning, stacklevel=3)
    return done
