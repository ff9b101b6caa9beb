"""A crossbar and its sources as a netlist for ngspice."""

from __future__ import annotations

import re

import numpy as np
from numpy.typing import ArrayLike

from petsc_mca.circuit.crossbar import Crossbar
from petsc_mca.circuit.gated_columns import (
    UNSET,
    GatedColumns,
    Supply,
    gate_inputs,
    in_place_of_sources,
    refuse_gate_inputs,
)
from petsc_mca.circuit.sources import Edges, source_voltages
from petsc_mca.circuit.waveform import waveform_of
from petsc_mca.devices.protocol import Shape
from petsc_mca.spice.cells import CellWriter
from petsc_mca.spice.crossbar import crossbar_elements
from petsc_mca.spice.elements import check_finished, check_size, commands
from petsc_mca.spice.gated_columns import gated_elements
from petsc_mca.spice.transient import transient_netlist


def netlist(
    crossbar: Crossbar | GatedColumns,
    left: ArrayLike = UNSET,
    right: ArrayLike = UNSET,
    top: ArrayLike = UNSET,
    bottom: ArrayLike = UNSET,
    *,
    times: ArrayLike | None = None,
    gates: ArrayLike | None = None,
    voltage: ArrayLike | None = None,
) -> str:
    """Return a netlist that ``ngspice -b`` runs, printing the current of each connected terminal.

    The sources are those of `solve`, batches included, and the currents have the signs of a
    `Solution`'s. Not collective: the caller reads the whole array.

    Parameters
    ----------
    crossbar : Crossbar or GateDriven
        Its models are built in, or NumPy formulas of your own.
    left, right : volts; a scalar, (m,) or (p, m)
    top, bottom : volts; a scalar, (n,) or (p, n)
    times : (k,) seconds, optional
        Makes it a `transient`, with the sources of that function. It prints the final states.
    gates, voltage
        With `bottom`, in their place for a `GateDriven` array. Only its outputs are printed.

    Returns
    -------
    str
        The whole netlist.

    Examples
    --------
    >>> import petsc_mca as mca
    >>> print(mca.netlist(*mca.gallery.make("typical", (2, 3))))
    * Memristor crossbar, 2 word lines by 3 bit lines, from petsc_mca
    ...
    .end
    """
    edges = left, right, top, bottom
    if times is not None:
        return transient_netlist(crossbar, waveform_of(crossbar, times, edges, gates, voltage))
    if isinstance(crossbar, GatedColumns):
        check_size(crossbar.shape)
        inputs = gate_inputs(crossbar.shape, *in_place_of_sources(edges, gates, voltage))
        patterns = np.atleast_2d(inputs.gates)
        supply = Supply(*(np.tile(volts, (len(patterns), 1)) for volts in inputs.supply))
        text, outputs, switches = gated_elements(
            crossbar, patterns, supply, CellWriter(crossbar.shape[1])
        )
        return "\n".join([*text, *commands(outputs, len(patterns), switches), ".end", ""])
    refuse_gate_inputs(gates, voltage)
    sources = Edges(*map(np.atleast_2d, source_voltages(crossbar.shape, left, right, top, bottom)))
    check_size(crossbar.shape)
    text, ends = crossbar_elements(crossbar, sources, CellWriter(crossbar.shape[1]))
    return "\n".join([*text, *commands(ends, len(sources.left)), ".end", ""])


def printed_currents(output: str, shape: Shape) -> Edges:
    """Return the terminal currents in ngspice's `output` for a `netlist`, with 0 at open ends."""
    parts = re.split(r"(?m)^input vector \d+$", output)[1:]
    check_finished(output, bool(parts))
    m, n = shape
    currents = Edges(*(np.zeros((len(parts), count)) for count in (m, m, n, n)))
    for k, part in enumerate(parts):
        for edge, line, value in re.findall(r"(?m)^(left|right|top|bottom)_(\d+) = (\S+)$", part):
            getattr(currents, edge)[k, int(line)] = float(value)
    return currents.member(0) if len(parts) == 1 else currents
