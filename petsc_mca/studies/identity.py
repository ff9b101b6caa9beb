"""All that a Monte Carlo run's samples depend on, in a form that a checkpoint can keep.

This is part of the checkpoint's format: a change here needs a new version there.
"""

from __future__ import annotations

import hashlib
import math
from contextlib import suppress
from typing import Any

import numpy as np
from mpi4py import MPI

from petsc_mca.checks import Array
from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.circuit.draws import uniform_rows
from petsc_mca.circuit.gated_columns import GatedColumns, GateInputs
from petsc_mca.circuit.sources import Edges
from petsc_mca.circuit.wires import Wires
from petsc_mca.devices.access.cells import cells_of
from petsc_mca.devices.parameters import row_blocks
from petsc_mca.devices.wrappers import memory_device
from petsc_mca.grid.collective import together
from petsc_mca.grid.slab import Slab
from petsc_mca.runtime.options import ScopedOptions
from petsc_mca.studies.variation import Variation

_TOLERANCES = ("mca_accuracy", "snes_rtol", "snes_atol", "snes_stol", "ksp_rtol", "ksp_atol")
_WIRES, _WIRE_FAULTS = ("r_word_line", "r_bit_line"), ("wire_spread", "wire_breaks")
_DRIFT = ("drift", "drift_spread", "age")

# Each cell is probed at a voltage of its own between a fifth of each of these and the whole.
_PROBES = (0.2, -0.2, 1.0, -1.0, 5.0, -5.0)
_WEIGHTS, _VOLTAGES = 0x69640001, 0x69640002  # the keys of their draws
_ALIKE = 1e-11  # `_marks` that are closer differ only by rounding


def identify(
    crossbar: Crossbar | GatedColumns,
    sources: Edges | GateInputs,
    variation: Variation,
    seed: int,
    options: ScopedOptions,
    comm: MPI.Comm,
) -> dict[str, Any]:
    """Return the run's settings by name, as JSON's types. Collective."""
    m, n = crossbar.shape
    slab, memory = Slab.even(comm, m, n), memory_device(crossbar.device)
    cells = [crossbar.device] if memory is crossbar.device else [crossbar.device, memory]
    models: dict[str, list[Any]] = {
        "devices": cells,
        "stuck-on cells": [variation.on] if variation.stuck_on else [],
        "stuck-off cells": [variation.off] if variation.stuck_off else [],
    }
    spreads = {
        key: getattr(variation, key) for key in ("normal", "lognormal", "stuck_on", "stuck_off")
    }
    if callable(variation.normal):
        spreads["normal"] = "a function"
        models["normal's values"] = [Variation(normal=variation.normal).sample(memory, 0)]
    if variation._has_drifted:
        spreads |= {key: getattr(variation, key) for key in _DRIFT}
    return {
        "size": f"{m} x {n}",
        "input vectors": len(sources[0]) if sources[0].ndim == 2 else 1,
        "seed": seed,
        **spreads,
        **{key: value for key in _WIRE_FAULTS if (value := getattr(variation, key))},
        **_circuit(crossbar, sources, options),
        **{
            name: [mark for model in group for mark in _marks(model, slab)]
            for name, group in models.items()
        },
    }


def version_for(settings: dict[str, Any]) -> int:
    """Return the lowest format version whose readers check all of these settings."""
    is_plain = all(isinstance(settings.get(name), float) for name in _WIRES)
    return 1 if is_plain and not settings.keys() & {*_WIRE_FAULTS, *_DRIFT} else 2


def _circuit(
    array: Crossbar | GatedColumns, sources: Edges | GateInputs, options: ScopedOptions
) -> dict[str, Any]:
    if isinstance(array, GatedColumns):
        wires = {name: _wires(getattr(array, name)) for name in ("r_source_line", "r_bit_line")}
        arrays = {"r_source": array.r_source, "r_bottom": array.r_bottom, **sources._asdict()}
        if not sources.bottom.any():
            del arrays["bottom"]
        summaries = {name: _summary(values) for name, values in arrays.items()}
        return wires | {"source_end": array.source_end} | summaries
    arrays = {f"r_{edge}": getattr(array, f"r_{edge}") for edge in Edges._fields}
    arrays |= {f"{edge} voltages": volts for edge, volts in sources._asdict().items()}
    return {
        **{name: _wires(getattr(array, name)) for name in _WIRES},
        **{name: _summary(values) for name, values in arrays.items()},
        **{f"-{name}": _tolerance(options.get(name, "default")) for name in _TOLERANCES},
    }


def _wires(wires: Wires) -> Any:
    if isinstance(wires, float):
        return wires
    return {"shape": f"{wires.shape[0]} x {wires.shape[1]}", "values": _summary(np.asarray(wires))}


def differences(stored: dict[str, Any], wanted: dict[str, Any]) -> list[str]:
    """Say in words which settings differ."""
    found = []
    for name, here in (wanted | {name: wanted.get(name) for name in stored}).items():
        there = stored.get(name)
        if isinstance(here, list) and isinstance(there, list):
            if len(here) != len(there) or not np.allclose(here, there, rtol=0.0, atol=_ALIKE):
                found.append(name)
        elif here != there:
            is_digest = isinstance(here, dict) or isinstance(there, dict)
            found.append(name if is_digest else f"{name} ({there} there, {here} here)")
    return found


def _summary(values: Array) -> Any:
    """Return the one value of a uniform array, or else a digest."""
    if values.min() == values.max():
        return repr(float(values.min()) + 0.0)  # as text, since JSON has no inf
    return {"sha256": hashlib.sha256((values + 0.0).astype("<f8").tobytes()).hexdigest()}


def _tolerance(text: str) -> str:
    with suppress(ValueError):
        return repr(float(text))
    return text


def _marks(device: Any, slab: Slab) -> list[float]:
    """Return randomly weighted sums of the logarithms of the cells' currents. Collective.

    Currents identify a model of any kind, even a user's function. A digest of them would not do:
    their last digits differ between processors, and a job may resume on another.
    """
    sums = np.zeros((len(slab.rows), len(_PROBES)))
    with together(slab.comm), np.errstate(all="ignore"):
        for rows in row_blocks(slab.rows, slab.n):
            cells = cells_of(device, rows)
            weights = uniform_rows([_WEIGHTS], rows, slab.n) - 0.5
            weights += np.copysign(0.5, weights)
            fraction = 0.2 + 0.8 * uniform_rows([_VOLTAGES], rows, slab.n)
            for k, volts in enumerate(_PROBES):
                across = volts * fraction
                current = np.nan_to_num(cells(across, np.maximum(-across, 0.0)).current).clip(
                    -1e30, 1e30
                )
                # This arcsinh is a logarithm with a sign, and finite from 0 A to an overflow.
                sums[slab.local(rows), k] = (weights * np.arcsinh(1e30 * current)).sum(axis=1)
    return [math.fsum(column) / math.sqrt(slab.m * slab.n) for column in slab.whole(sums).T]
