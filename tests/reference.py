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


def segments(crossbar, shape=None):
    """Return the ohms left of each word-line node and above each bit-line node, and at the ends."""
    m, n = shape or crossbar.shape
    word, bit = np.asarray(crossbar.r_word_line), np.asarray(crossbar.r_bit_line)
    if word.shape[1:] != (n + 1,):
        word = np.pad(np.broadcast_to(word, (m, n)), ((0, 0), (0, 1)), "edge")
    if bit.shape[:1] != (m + 1,):
        bit = np.pad(np.broadcast_to(bit, (m, n)), ((1, 0), (0, 0)), "edge")
    return np.broadcast_to(word, (m, n + 1)), np.broadcast_to(bit, (m + 1, n))


def stamp(crossbar, conductance, left=0.0, right=0.0, top=0.0, bottom=0.0):
    """Return the nodal matrix and right-hand side, with `conductance` as the devices."""
    m, n = conductance.shape
    word, bit = np.arange(2 * m * n).reshape(2, m, n)
    r_word, r_bit = segments(crossbar, (m, n))
    rows, columns, values, rhs = [], [], [], np.zeros(2 * m * n)

    def add(a, b, g):
        rows.append(a.ravel())
        columns.append(b.ravel())
        values.append(np.broadcast_to(g, a.shape).ravel())

    for a, b, g in (
        (word, bit, conductance),
        (word[:, :-1], word[:, 1:], 1 / r_word[:, 1:-1]),
        (bit[:-1], bit[1:], 1 / r_bit[1:-1]),
    ):
        add(a, a, g), add(b, b, g), add(a, b, -g), add(b, a, -g)
    for nodes, resistance, voltage in (
        (word[:, 0], crossbar.r_left + r_word[:, 0], left),
        (word[:, -1], crossbar.r_right + r_word[:, -1], right),
        (bit[0], crossbar.r_top + r_bit[0], top),
        (bit[-1], crossbar.r_bottom + r_bit[-1], bottom),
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
    r_word, r_bit = segments(crossbar)
    into_left = (left - word[:, 0]) / (crossbar.r_left + r_word[:, 0])
    outputs = (bit[-1] - bottom) / (crossbar.r_bottom + r_bit[-1])
    return SimpleNamespace(
        word_line_voltages=word,
        bit_line_voltages=bit,
        device_currents=curve(word - bit)[0],
        word_line_currents=np.column_stack([into_left, -np.diff(word, axis=1) / r_word[:, 1:-1]]),
        bit_line_currents=np.vstack([-np.diff(bit, axis=0) / r_bit[1:-1], outputs]),
        left_currents=into_left,
        right_currents=(word[:, -1] - right) / (crossbar.r_right + r_word[:, -1]),
        top_currents=(top - bit[0]) / (crossbar.r_top + r_bit[0]),
        output_currents=outputs,
    )


def solve_gate_driven(array, curve, gates, voltage):
    """Return the outputs and fields of one pattern, by damped Newton steps."""
    m, n = array.shape
    source, bit = np.arange(2 * m * n).reshape(2, m, n)
    entry, on = source[0 if array.source_end == "top" else -1], np.asarray(gates)[:, None]
    supply, outlet = (
        1 / (array.r_source + array.r_source_line),
        1 / (array.r_bottom + array.r_bit_line),
    )

    def between(a, b, g):
        edges = np.arange(a.size)
        entries = np.repeat([1.0, -1.0], a.size), (np.tile(edges, 2), np.append(a, b))
        incidence = sparse.csr_matrix(entries, shape=(a.size, 2 * m * n))
        return incidence.T @ sparse.diags(np.broadcast_to(g, a.shape).ravel()) @ incidence

    ends, rhs, v = np.zeros((3, 2 * m * n))
    ends[entry], ends[bit[-1]], rhs[entry] = supply, outlet, supply * voltage
    wires = sparse.diags(ends) + between(source[:-1], source[1:], 1 / array.r_source_line)
    wires = wires + between(bit[:-1], bit[1:], 1 / array.r_bit_line)
    for _ in range(2000):
        current, slope = (on * part for part in curve(v[source] - v[bit]))
        residual = wires @ v - rhs + np.append(current, -current)
        step = spsolve((wires + between(source, bit, slope)).tocsc(), residual)
        v -= step * min(1, 0.05 / max(np.abs(step).max(), 1e-300))
        if np.abs(step).max() <= 1e-12 * np.abs(v).max():
            currents = on * curve(v[source] - v[bit])[0]
            return SimpleNamespace(
                output_currents=currents.sum(axis=0),
                source_line_voltages=v[source],
                bit_line_voltages=v[bit],
                device_voltages=v[source] - v[bit],
                device_currents=currents,
            )
    raise AssertionError("the reference did not converge")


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
