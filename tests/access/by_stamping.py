"""An independent solver for 1T1R arrays: the node inside each cell is an unknown of its own."""

from types import SimpleNamespace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.special import expit

from tests import reference

UT = 0.025852


def ekv(gate, threshold=0.5, beta=1e-3, slope=1.3):
    """Return the current from `one` terminal to the `other`, and its slopes by the two."""

    def term(volts):
        x = ((np.asarray(gate) - threshold) / slope - volts) / (2 * UT)
        soft, scale = np.logaddexp(0, x), 2 * slope * beta * UT**2
        return scale * soft**2, -scale * soft * expit(x) / UT

    def channel(one, other):
        (near, by_near), (far, by_far) = term(one), term(other)
        return far - near + 1e-22 * (one - other), 1e-22 - by_near, by_far - 1e-22

    return channel


def newton(wires, rhs, curve, channel, side, shape, on=1.0):
    """`wires` and `rhs` are of the word-line and bit-line nodes. The inner ones follow them."""
    cells = np.prod(shape)
    word, bit, inner = np.arange(3 * cells).reshape(3, *shape)
    device, fet = ((word, inner), (inner, bit)) if side == "bit" else ((inner, bit), (word, inner))
    wires = sparse.block_diag([wires, sparse.csr_matrix((cells, cells))]).tocsr()
    rhs, v = np.append(rhs, np.zeros(cells)), np.zeros(3 * cells)
    for _ in range(200):
        current, slope = curve(v[device[0]] - v[device[1]])
        branches = [(device, (current, slope, -slope)), (fet, channel(v[fet[0]], v[fet[1]]))]
        residual, matrix = wires @ v - rhs, wires
        for (one, other), (flow, by_one, by_other) in branches:
            for node, sign in (one, 1.0), (other, -1.0):
                weight = sign * (1.0 if node is inner else on) * np.ones(shape)
                residual[node] += weight * flow
                for column, entry in (one, by_one), (other, by_other):
                    stamps = (weight * entry).ravel(), (node.ravel(), column.ravel())
                    matrix = matrix + sparse.csr_matrix(stamps, shape=wires.shape)
        scale = sparse.diags(1 / matrix.diagonal())
        step = spsolve((scale @ matrix).tocsc(), scale @ residual)
        v -= step * min(1, 0.1 / max(np.abs(step).max(), 1e-300))
        if np.abs(step).max() <= 1e-11:
            across = v[device[0]] - v[device[1]]
            return SimpleNamespace(
                word_line_voltages=v[word],
                bit_line_voltages=v[bit],
                inner_voltages=across,
                device_currents=on * curve(across)[0],
            )
    raise AssertionError("the reference did not converge")


def solve(crossbar, curve, channel, side, left=0.0, right=0.0, top=0.0, bottom=0.0):
    wires, rhs = reference.stamp(crossbar, np.zeros(crossbar.shape), left, right, top, bottom)
    found = newton(wires, rhs, curve, channel, side, crossbar.shape)
    ohms = crossbar.r_bottom + reference.segments(crossbar)[1][-1]
    found.output_currents = (found.bit_line_voltages[-1] - bottom) / ohms
    return found


def rails(array, voltage, bottom):
    """Return the wires' matrix and right-hand side, one segment at a time."""
    m, n = array.shape
    nodes, wires = np.arange(2 * m * n).reshape(2, m, n), sparse.lil_matrix((2 * m * n,) * 2)
    rhs = np.zeros(2 * m * n)
    layers = (
        (array.r_source_line, array.r_source, voltage, -1 if array.source_end == "top" else 1),
        (array.r_bit_line, array.r_bottom, bottom, 1),
    )
    for layer, (ohms, terminal, volts, towards) in zip(nodes, layers, strict=True):
        for (i, j), r in np.ndenumerate(np.broadcast_to(ohms, (m, n))):
            own = layer[i, j]
            if 0 <= i + towards < m:
                other = layer[i + towards, j]
                for a, b in (own, other), (other, own):
                    wires[a, a] += 1 / r
                    wires[a, b] -= 1 / r
            else:
                wires[own, own] += 1 / (r + terminal[j])
                rhs[own] += np.broadcast_to(volts, n)[j] / (r + terminal[j])
    return wires.tocsr(), rhs


def solve_gate_driven(array, curve, channel, side, gates, voltage, bottom=0.0):
    on = np.asarray(gates, float)[:, None]
    found = newton(*rails(array, voltage, bottom), curve, channel, side, array.shape, on)
    found.output_currents = found.device_currents.sum(axis=0)
    return found


def resistor(ohms):
    """In place of a transistor."""
    return lambda one, other: ((one - other) / ohms, 1 / ohms, -1 / ohms)
