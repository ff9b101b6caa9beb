"""run.json: a circuit as strict JSON with arrays beside it, and the way back.

A value is a number, "inf", null, {"file": NAME} for an array, or {"model": NAME, "parameters":
{...}} for a device. The names of the built-in models and of their parameters are thus part of
the format.

Version 2 adds arrays for `r_word_line` and `r_bit_line`, and the parameters of the dynamics, which
are left out at their defaults. Version 3 adds `eta` and `f_min` to those; `Transistor`, with
{"text": TEXT} as a value; and gate-driven arrays, whose circuit has a `source_end`. A run is
written in the lowest version that can hold it, so that earlier releases open as many as they can.
"""

from __future__ import annotations

import dataclasses
import json
import math
import numbers
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.circuit.gated_columns import GatedColumns, GateInputs, gate_inputs
from petsc_mca.circuit.sources import Edges, source_voltages
from petsc_mca.devices.access.transistor import Transistor
from petsc_mca.devices.catalog import built_in_models
from petsc_mca.devices.parameters import LazyArray
from petsc_mca.devices.protocol import Curve, Device, Shape
from petsc_mca.errors import InputError
from petsc_mca.solver.gate_driven import GateDriven

FORMAT_VERSION = 3
RUN_JSON = "run.json"
IDEAL_OUTPUTS = "ideal_output_currents"

Circuit = Crossbar | GatedColumns
Sources = Edges | GateInputs

# By whether the array is gate-driven.
_WIRES = {False: ("r_word_line", "r_bit_line"), True: ("r_source_line", "r_bit_line")}
_TERMINALS = {False: tuple(f"r_{edge}" for edge in Edges._fields), True: ("r_source", "r_bottom")}
_FILE = re.compile(r"\w[\w.]*\.npy")  # which cannot lead out of the run's folder


@dataclasses.dataclass(frozen=True, eq=False)
class UnsavedModel:
    """Stands in a loaded run for a user's own model, whose code is not saved."""

    model: str
    parameters: dict[str, Any]
    shape: Shape

    def curve(self, rows: slice) -> Curve:
        raise InputError(
            f"a saved run holds the parameters of the model {self.model}, but not its code; "
            "make the device again from its `parameters`"
        )


def describe_circuit(crossbar: Circuit, sources: Sources) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return a circuit's description, and the arrays that it refers to by their files' names."""
    arrays: dict[str, Any] = {}

    def describe(name: str, value: Any) -> Any:
        if isinstance(value, Device):
            model, parameters, rebuildable = _dissect(value)
            parts = {key: describe(f"{name}.{key}", part) for key, part in parameters.items()}
            return {"model": model, "rebuildable": rebuildable, "parameters": parts}
        if isinstance(value, str):
            return {"text": value}
        if getattr(value, "shape", ()):
            file = re.sub(r"[^\w.]", lambda match: f"_{ord(match[0]):x}", name) + ".npy"
            arrays[file] = value
            return {"file": file}
        return None if value is None else json_number(value)

    def per_line(name: str, values: Any) -> Any:
        return describe(name, values.flat[0] if values.min() == values.max() else values)

    is_gated = isinstance(crossbar, GatedColumns)
    circuit = {
        "shape": [int(lines) for lines in crossbar.shape],
        "batch": len(sources[0]) if sources[0].ndim == 2 else None,
        **{name: describe(name, getattr(crossbar, name)) for name in _WIRES[is_gated]},
        **{name: per_line(name, getattr(crossbar, name)) for name in _TERMINALS[is_gated]},
        "sources": {edge: per_line(f"sources.{edge}", v) for edge, v in sources._asdict().items()},
        "device": describe("device", crossbar.device),
    }
    if isinstance(crossbar, GatedColumns):
        circuit["source_end"] = crossbar.source_end
    return circuit, arrays


def version_for(circuit: Mapping[str, Any]) -> int:
    """Return the lowest format version that can hold a circuit's description."""

    def of_model(value: Any) -> int:
        if not isinstance(value, dict) or "model" not in value:
            return 1
        parts, model = value["parameters"], built_in_models().get(value["model"])
        fields = dataclasses.fields(model) if model and value["rebuildable"] else ()
        own = [field.metadata.get("dynamics", 1) for field in fields if field.name in parts]
        least = 3 if fields and model is Transistor else 1
        return max([least, *own, *map(of_model, parts.values())])

    if "source_end" in circuit:
        return 3
    has_arrays = any(isinstance(circuit[name], dict) for name in _WIRES[False])
    return max(2 if has_arrays else 1, of_model(circuit["device"]))


def rebuild_circuit(
    circuit: Mapping[str, Any], open_array: Callable[[str], Any]
) -> tuple[Any, Any]:
    """The reverse of `describe_circuit`. `open_array` gives the array in a file."""
    m, n = circuit["shape"]

    def rebuild(value: Any) -> Any:
        if not isinstance(value, dict):
            return None if value is None else float(value)
        if "text" in value:
            return str(value["text"])
        if "file" in value:
            return open_array(value["file"])
        parameters = {name: rebuild(part) for name, part in value["parameters"].items()}
        if not value["rebuildable"]:
            return UnsavedModel(value["model"], parameters, (m, n))
        if value["model"] not in built_in_models():
            raise ValueError(f"this version has no device model {value['model']!r}")
        return built_in_models()[value["model"]](**parameters)

    is_gated = "source_end" in circuit
    names = "device", *_WIRES[is_gated], *_TERMINALS[is_gated]
    parts = {name: rebuild(circuit[name]) for name in names}
    crossbar = (
        GateDriven(**parts, source_end=circuit["source_end"]) if is_gated else Crossbar(**parts)
    )
    if crossbar.shape != (m, n):
        raise ValueError(f"its devices have shape {crossbar.shape}, and its circuit {(m, n)}")
    batch = () if circuit["batch"] is None else (circuit["batch"],)
    if is_gated:
        gates, *supply = (rebuild(circuit["sources"][name]) for name in GateInputs._fields)
        return crossbar, gate_inputs((m, n), np.broadcast_to(gates, (*batch, m)), *supply)
    sources = source_voltages((m, n), *(rebuild(circuit["sources"][e]) for e in Edges._fields))
    return crossbar, Edges(*(np.broadcast_to(v, (*batch, v.shape[-1])) for v in sources))


def json_number(value: Any) -> float | str:
    """Strict JSON has no infinity and no NaN, so they become text that `float` reads."""
    return float(value) if math.isfinite(value) else str(float(value))


def read_run_json(folder: Path) -> dict[str, Any]:
    """Return a folder's run.json, with its version and its list of files checked."""
    if not (folder / RUN_JSON).exists():
        why = f"it has no {RUN_JSON}" if folder.is_dir() else "there is no such folder"
        raise InputError(f"{folder} is not a saved run: {why}")
    with reading_run(folder):
        run = json.loads((folder / RUN_JSON).read_bytes())
        version = run["format_version"]
        if type(version) is not int or version < 1:
            raise ValueError(f"its format_version is {version!r}")
        if version <= FORMAT_VERSION and not all(map(_FILE.fullmatch, run["files"])):
            raise ValueError("its list of files names something other than its own .npy files")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{folder} has format_version {version}, which is newer than this petsc_mca reads "
            f"({FORMAT_VERSION}); upgrade petsc_mca"
        )
    return run


@contextmanager
def reading_run(folder: Path) -> Iterator[None]:
    """Report whatever is wrong with a run as an `InputError` that names it."""
    try:
        yield
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RuntimeError) as error:
        if isinstance(error, KeyError):
            why = f"{RUN_JSON} has no entry {error}"
        elif isinstance(error, json.JSONDecodeError | UnicodeError):
            why = f"{RUN_JSON} is not JSON: {error}"
        else:
            why = str(error)
        raise InputError(f"{folder} is damaged or is not a saved run: {why}") from None


def _dissect(device: Any) -> tuple[str, dict[str, Any], bool]:
    """Return a model's name, the parameters that are data, and whether they make it again."""
    if isinstance(device, UnsavedModel):
        return device.model, device.parameters, False
    kind = type(device)
    fields = dataclasses.fields(device) if dataclasses.is_dataclass(device) else ()
    fields = tuple(field for field in fields if field.init and field.metadata.get("saved", True))
    given = {field.name: getattr(device, field.name, None) for field in fields}
    for field in fields:
        value = given.get(field.name)
        if "dynamics" in field.metadata and isinstance(value, float) and value == field.default:
            del given[field.name]
    if kind is Transistor:
        return kind.__name__, {k: v for k, v in given.items() if v is not None}, True
    rebuildable = built_in_models().get(kind.__name__) is kind and all(
        map(_is_data, given.values())
    )
    if isinstance(named := given.get("parameters"), Mapping):  # as in `Custom`
        given.update(named)
    return kind.__name__, {k: v for k, v in given.items() if _is_data(v)}, rebuildable


def _is_data(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "biuf"
    return value is None or isinstance(value, numbers.Real | LazyArray | Device)
