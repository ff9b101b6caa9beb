"""An independent solver for circuits of extreme values: elimination in 120 digits.

A wire of 0 ohm is one of 1e-40 ohm. A line with no source comes out at 0 V.
"""

from collections import defaultdict
from decimal import Decimal, localcontext
from itertools import product
from types import SimpleNamespace

import numpy as np

from tests.reference import segments


def solve(crossbar, conductance, left=0.0, right=0.0, top=0.0, bottom=0.0):
    with localcontext() as context:
        context.prec = 120
        return _solve(crossbar, *map(_decimals, (conductance, 0.0, left, right, top, bottom)))


def refine(crossbar, curve, voltage, *sources):
    """Return the solution for the devices' `curve`, by Newton's method from these `voltage`s.

    Monotone devices have one solution, so a guess from the code under test does not bias it.
    """
    voltage = np.nan_to_num(voltage).astype(np.longdouble)
    current, slope = curve(voltage)
    with localcontext() as context:
        context.prec = 120
        for _ in range(100):
            # A saturated diode's true slope would turn the rounding of its current into volts.
            slope = _decimals(np.maximum(slope, 1e-15 * np.abs(current)))
            offset = _long_decimals(current) - slope * _long_decimals(voltage)
            found = _solve(crossbar, slope, offset, *map(_decimals, sources))
            step = found.exact_device_voltages - voltage
            voltage += step * min(1, 0.05 / max(np.abs(step).max(), 1e-300))
            current, slope = curve(voltage)
            # No terminal's current is further off than the sum of the devices' misfits.
            misfit = np.abs(current - found.device_currents).sum()
            rounding = 1e-15 * np.abs(current).sum() + 1e-32
            if misfit <= 1e-11 * np.abs(found.output_currents).max() + rounding:
                return found
    raise AssertionError("the reference did not converge")


def _long_decimals(values):
    leading = values.astype(float)
    return _decimals(leading) + _decimals(values - leading)


def _decimals(values):
    return np.vectorize(lambda value: Decimal(float(value)), otypes=[object])(values)


def _solve(crossbar, conductance, offset, left, right, top, bottom):
    """A device's current is ``conductance * voltage + offset``."""
    m, n = crossbar.shape
    word, bit = np.moveaxis(np.arange(2 * m * n).reshape(m, n, 2), 2, 0)
    r_word, r_bit = (_decimals(np.where(r == 0, 1e-40, r)) for r in segments(crossbar))
    matrix = [defaultdict(Decimal, {k: Decimal("1e-60")}) for k in range(2 * m * n)]
    v = np.full(2 * m * n, Decimal(0))
    v[word], v[bit] = -offset, offset

    for first, second, g in (
        (word, bit, conductance),
        (word[:, :-1], word[:, 1:], 1 / r_word[:, 1:-1]),
        (bit[:-1], bit[1:], 1 / r_bit[1:-1]),
    ):
        for a, b, value in np.broadcast(first, second, g):
            matrix[a][a] += value
            matrix[b][b] += value
            matrix[a][b] -= value  # the upper triangle is enough
    ends = (word[:, 0], word[:, -1], bit[0], bit[-1])
    outer = {"left": r_word[:, 0], "right": r_word[:, -1], "top": r_bit[0], "bottom": r_bit[-1]}
    terminals = [
        1 / (_decimals(getattr(crossbar, f"r_{edge}")) + wire) for edge, wire in outer.items()
    ]
    for nodes, g, voltage in zip(ends, terminals, (left, right, top, bottom), strict=True):
        for node, value, source in np.broadcast(nodes, g, voltage):
            matrix[node][node] += value
            v[node] += value * source

    for k, row in enumerate(matrix):
        later = {column: entry / row[k] for column, entry in row.items() if column > k}
        for a, b in product(later, later):
            if a <= b:
                matrix[a][b] -= later[a] * row[b]
        for a in later:
            v[a] -= later[a] * v[k]
    for k in reversed(range(v.size)):
        row = matrix[k]
        v[k] = (v[k] - sum(entry * v[a] for a, entry in row.items() if a > k)) / row[k]

    word, bit = v[word], v[bit]
    into_left, outputs = terminals[0] * (left - word[:, 0]), terminals[3] * (bit[-1] - bottom)
    fields = {
        "word_line_voltages": word,
        "bit_line_voltages": bit,
        "device_currents": conductance * (word - bit) + offset,
        "word_line_currents": np.column_stack(
            [into_left, (word[:, :-1] - word[:, 1:]) / r_word[:, 1:-1]]
        ),
        "bit_line_currents": np.vstack([(bit[:-1] - bit[1:]) / r_bit[1:-1], outputs]),
        "left_currents": into_left,
        "right_currents": terminals[1] * (word[:, -1] - right),
        "top_currents": terminals[2] * (top - bit[0]),
        "output_currents": outputs,
    }
    fields = {name: values.astype(float) for name, values in fields.items()}
    across = (word - bit).astype(float)
    rest = (word - bit - _decimals(across)).astype(float)
    return SimpleNamespace(**fields, exact_device_voltages=across.astype(np.longdouble) + rest)
