"""An independent solver: each element stamped into a sparse matrix, which is solved directly.

It shares no code with the package. Nodes are in the paper's ordering.
"""

from types import SimpleNamespace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

FIELDS = (
    "word_line_voltages",
    "bit_line_voltages",
    "device_currents",
    "word_line_currents",
    "bit_line_currents",
    "left_currents",
    "right_currents",
    "top_currents",
    "output_currents",
)


def stamp(crossbar, conductance, left=0.0, right=0.0, top=0.0, bottom=0.0):
    """Return the nodal matrix and right-hand side, with `conductance` as the devices."""
    m, n = conductance.shape
    word, bit = np.arange(2 * m * n).reshape(2, m, n)
    rows, columns, values, rhs = [], [], [], np.zeros(2 * m * n)

    def add(a, b, g):
        rows.append(a.ravel())
        columns.append(b.ravel())
        values.append(np.broadcast_to(g, a.shape).ravel())

    for a, b, g in (
        (word, bit, conductance),
        (word[:, :-1], word[:, 1:], 1 / crossbar.r_word_line),
        (bit[:-1], bit[1:], 1 / crossbar.r_bit_line),
    ):
        add(a, a, g), add(b, b, g), add(a, b, -g), add(b, a, -g)
    for nodes, resistance, voltage in (
        (word[:, 0], crossbar.r_left + crossbar.r_word_line, left),
        (word[:, -1], crossbar.r_right + crossbar.r_word_line, right),
        (bit[0], crossbar.r_top + crossbar.r_bit_line, top),
        (bit[-1], crossbar.r_bottom + crossbar.r_bit_line, bottom),
    ):
        add(nodes, nodes, 1 / resistance)
        rhs[nodes] += voltage / resistance
    entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
    return sparse.csr_matrix(entries, shape=(rhs.size, rhs.size)), rhs


def ohmic(conductance):
    return lambda v: (conductance * v, conductance)


def yakopcic(state, a1, a2, b):
    def curve(v):
        scale = np.where(v >= 0, a1, a2) * state
        return scale * np.sinh(b * v), scale * b * np.cosh(b * v)

    return curve


def solve(crossbar, curve, left=0.0, right=0.0, top=0.0, bottom=0.0):
    """Return every field, by Newton's method with a direct solver."""
    shape = crossbar.shape
    wires, rhs = stamp(crossbar, np.zeros(shape), left, right, top, bottom)
    v = np.zeros((2, *shape))
    for _ in range(200):
        current, slope = curve(v[0] - v[1])
        residual = wires @ v.ravel() - rhs + np.concatenate([current.ravel(), -current.ravel()])
        step = spsolve(stamp(crossbar, slope)[0].tocsc(), residual).reshape(v.shape)
        v -= step * min(1, 1 / max(np.abs(step).max(), 1e-300))
        if np.abs(step).max() <= 1e-10 * np.abs(v).max():
            break
    else:
        raise AssertionError("the reference did not converge")
    word, bit = v
    r_word, r_bit = crossbar.r_word_line, crossbar.r_bit_line
    into_left = (left - word[:, 0]) / (crossbar.r_left + r_word)
    outputs = (bit[-1] - bottom) / (crossbar.r_bottom + r_bit)
    return SimpleNamespace(
        word_line_voltages=word,
        bit_line_voltages=bit,
        device_currents=curve(word - bit)[0],
        word_line_currents=np.column_stack([into_left, -np.diff(word, axis=1) / r_word]),
        bit_line_currents=np.vstack([-np.diff(bit, axis=0) / r_bit, outputs]),
        left_currents=into_left,
        right_currents=(word[:, -1] - right) / (crossbar.r_right + r_word),
        top_currents=(top - bit[0]) / (crossbar.r_top + r_bit),
        output_currents=outputs,
    )


def assert_close(actual, expected, tolerance=1e-6, what=""):
    """Every value is within `tolerance` of the largest expected one."""
    assert np.shape(actual) == np.shape(expected), what
    np.testing.assert_allclose(
        actual, expected, rtol=0, atol=tolerance * np.nanmax(np.abs(expected)), err_msg=what
    )


def assert_same_state(solution, expected, tolerance=1e-6):
    """Outputs agree relative to the largest output; other fields, to the largest of their kind."""
    whole = solution.gather()
    assert_close(whole.output_currents, expected.output_currents, tolerance, "output_currents")
    for kind in ("voltages", "currents"):
        names = [name for name in FIELDS if name.endswith(kind)]
        scale = max(np.nanmax(np.abs(getattr(expected, name))) for name in names)
        for name in names:
            np.testing.assert_allclose(
                getattr(whole, name),
                getattr(expected, name),
                rtol=0,
                atol=tolerance * scale,
                err_msg=name,
            )
