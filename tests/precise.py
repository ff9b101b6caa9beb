"""An independent solver for linear circuits of extreme values: elimination in 120 digits.

A wire of 0 ohm is one of 1e-40 ohm. A line with no source comes out at 0 V.
"""

from collections import defaultdict
from decimal import Decimal, localcontext
from itertools import product
from types import SimpleNamespace

import numpy as np


def solve(crossbar, conductance, left=0.0, right=0.0, top=0.0, bottom=0.0):
    with localcontext() as context:
        context.prec = 120
        return _solve(crossbar, *map(_decimals, (conductance, left, right, top, bottom)))


def _decimals(values):
    return np.vectorize(lambda value: Decimal(float(value)), otypes=[object])(values)


def _solve(crossbar, conductance, left, right, top, bottom):
    m, n = crossbar.shape
    word, bit = np.moveaxis(np.arange(2 * m * n).reshape(m, n, 2), 2, 0)
    r_word, r_bit = (Decimal(r or 1e-40) for r in (crossbar.r_word_line, crossbar.r_bit_line))
    matrix = [defaultdict(Decimal, {k: Decimal("1e-60")}) for k in range(2 * m * n)]
    v = np.full(2 * m * n, Decimal(0))

    for first, second, g in (
        (word, bit, conductance),
        (word[:, :-1], word[:, 1:], 1 / r_word),
        (bit[:-1], bit[1:], 1 / r_bit),
    ):
        for a, b, value in np.broadcast(first, second, g):
            matrix[a][a] += value
            matrix[b][b] += value
            matrix[a][b] -= value  # the upper triangle is enough
    ends = (word[:, 0], word[:, -1], bit[0], bit[-1])
    terminals = [
        1 / (_decimals(getattr(crossbar, f"r_{edge}")) + wire)
        for edge, wire in {"left": r_word, "right": r_word, "top": r_bit, "bottom": r_bit}.items()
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
        "device_currents": conductance * (word - bit),
        "word_line_currents": np.column_stack([into_left, (word[:, :-1] - word[:, 1:]) / r_word]),
        "bit_line_currents": np.vstack([(bit[:-1] - bit[1:]) / r_bit, outputs]),
        "left_currents": into_left,
        "right_currents": terminals[1] * (word[:, -1] - right),
        "top_currents": terminals[2] * (top - bit[0]),
        "output_currents": outputs,
    }
    return SimpleNamespace(**{name: values.astype(float) for name, values in fields.items()})
