"""Gate-driven columns of equal wires and two-terminal cells: outputs, fields and derivatives."""

from __future__ import annotations

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from petsc_mca.checks import NON_NEGATIVE, Array, first_true
from petsc_mca.circuit.gated_columns import GatedColumns, Supply
from petsc_mca.devices.formula.compiling import call_curve, curve_of, sensitivity_of
from petsc_mca.devices.law import Law, conductance_of, filled
from petsc_mca.devices.protocol import Device
from petsc_mca.errors import ConvergenceError
from petsc_mca.grid.ladders._kernels import Ladders
from petsc_mca.solver.gradient_checks import falling_branch

ACCURACY = 1e-9  # costs Newton's method at most a step more than 1e-6


class Fields(NamedTuple):
    """Each is (p, m, n), but for the (p, n) outputs."""

    output_currents: Array
    source_line_voltages: Array
    bit_line_voltages: Array
    device_voltages: Array
    device_currents: Array


class Columns:
    def __init__(self, array: GatedColumns) -> None:
        self._array, m = array, array.shape[0]
        terminals = map(np.ascontiguousarray, (array.r_source, array.r_bottom))
        wires: Any = array.r_source_line, array.r_bit_line, *terminals
        self._kernel = Ladders(self._devices(), m, wires, array.source_end == "top", ACCURACY)
        self.strips = self._kernel.strips

    def solve(
        self, gates: Array, supply: Supply, items: range, outputs: Array, *fields: Array
    ) -> int:
        """Fill these strips of the (p, n) `outputs`, and return the most Newton steps of one."""
        voltage = supply.voltage - supply.bottom
        with np.errstate(all="ignore"):
            steps = self._kernel.solve(gates, voltage, items.start, items.stop, outputs, *fields)
        first, stop = items.start // self.strips, math.ceil(items.stop / self.strips)
        check_outputs(
            self._array.device, outputs[first:stop], supply, first if len(gates) > 1 else None
        )
        return steps

    def fields(self, gates: Array, supply: Supply) -> Fields:
        """Solve (p, m) `gates`. The lines' voltages follow from the cells' currents."""
        array: Any = self._array
        voltage = supply.voltage
        outputs = np.zeros((len(gates), len(voltage)))
        across, currents = np.zeros((2, len(gates), *array.shape))
        self.solve(gates, supply, range(len(gates) * self.strips), outputs, across, currents)
        below = _from_bottom(np.cumsum(currents, axis=1))  # the bit line's segments, summed
        drops = np.cumsum(_from_bottom(currents), axis=1) if array.source_end == "top" else below
        total = outputs[:, None]
        source = voltage - total * array.r_source - array.r_source_line * drops
        bit = supply.bottom + total * array.r_bottom + array.r_bit_line * below
        np.subtract(source, bit, out=across, where=gates[..., None] == 0)
        return Fields(outputs, source, bit, across, currents)

    def gradient(self, gates: Array, supply: Supply, weights: Array) -> tuple[Array, Array, Array]:
        """Return the derivatives of ``weights * outputs`` by states, (p, m) gates and supply."""
        shape, device = self._array.shape, self._array.device
        voltage = supply.voltage - supply.bottom
        sensitivity = sensitivity_of(device, slice(0, shape[0]))
        by_state, by_gate, by_supply = np.zeros(shape), np.zeros(gates.shape), 0 * voltage
        gates, weights = np.ascontiguousarray(gates), np.ascontiguousarray(weights)
        differentiate, outputs = self._kernel.differentiate, np.zeros(len(voltage))
        if getattr(device, "linear", False):
            differentiate(gates, voltage, weights, outputs, by_gate, by_supply, by_state, None)
            return by_state * sensitivity(np.ones(shape)), by_gate, by_supply
        by_current, across = np.empty((2, *shape))
        for k in range(len(gates)):  # a sensitivity may be the user's own Python
            one = slice(k, k + 1)
            with np.errstate(all="ignore"):
                falling = differentiate(
                    gates[one],
                    voltage,
                    weights[one],
                    outputs,
                    by_gate[one],
                    by_supply,
                    by_current,
                    across,
                )
            check_outputs(device, outputs[None], supply, k if len(gates) > 1 else None)
            if falling:
                raise falling_branch(falling)
            by_state += by_current * sensitivity(across)
        return by_state, by_gate, by_supply

    def _devices(self) -> Any:
        device, shape = self._array.device, self._array.shape
        curve = curve_of(device, slice(0, shape[0]))
        if getattr(device, "linear", False):
            known = conductance_of(curve)
            slopes = (
                call_curve(curve, np.zeros(shape))[1] if known is None else filled(known, shape)
            )
            NON_NEGATIVE.check("conductance", slopes)
            return slopes
        if isinstance(curve, Law):
            return curve.compiled(shape)
        row = cache(lambda i: device.curve(slice(i, i + 1)))
        return lambda i, voltage: call_curve(row(i), voltage)


def check_outputs(device: Device, outputs: Array, supply: Supply, first: int | None) -> None:
    """In a batch, `outputs` are of the patterns from the `first` on."""
    if failed := first_true(~np.isfinite(outputs)):
        k, j = failed
        pattern = "" if first is None else f" of gate pattern {first + k}"
        hint, volts = (
            getattr(device, "convergence_hint", None),
            supply.voltage[j] - supply.bottom[j],
        )
        raise ConvergenceError(
            f"the solve did not converge in column {j}{pattern}; "
            f"{hint or f'a device there may not be finite at up to {volts:g} V'}"
        )


def _from_bottom(values: Array) -> Array:
    """Sum each row of (p, m, n) with all below it."""
    return np.cumsum(values[:, ::-1], axis=1)[:, ::-1]
