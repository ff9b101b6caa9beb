# cython: language_level=3
"""Python's door to csrc/, which describes the kernel. Its signature is in _kernels.pyi."""

include "buffers.pxi"

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport NAN
from libc.string cimport memcpy

cdef extern from "csrc/ladders.h":
    enum: CELL_ARRAYS, COLUMN_ARRAYS

    ctypedef struct Span:
        Index first, cells

    ctypedef struct Curve:
        void (*evaluate)(const Curve*, Span, const double*, double*, double*) noexcept
        Index memories

    ctypedef struct Circuit "Ladders":
        Index m, n
        double source_line, bit_line
        const double* r_source
        const double* r_bottom
        int from_top
        const double* conductance
        const Curve* devices
        double accuracy
        double* work
        double* memory

    ctypedef struct Part:
        const int64_t* on
        Index count, first, width

    Index solve_ladders(Circuit*, Part, const double*, double*, double*, double*)

    ctypedef struct Derivatives:
        const double* gates
        const double* weights
        double* by_gate
        double* by_supply
        double* by_state
        double* across

    Index differentiate_ladders(Circuit*, Part, const int64_t*, const double*, double*, Derivatives)

    void rails "solve_rails"(Index, Index, const double*, const double*, int, double*, double*)

cdef enum:
    STRIP = 64  # columns, whose work stays in the second-level cache


def solve_rails(wires, slopes, bint transposed, x):
    cdef Index m = x.shape[1], n = x.shape[2]
    work = np.empty((4 * m + 4) * n)
    rails(
        m, n, _in(wires, 2 * (m + 1) * n), _in(slopes, 2 * m * n), transposed, _out(x, 2 * m * n),
        _out(work, work.size),
    )


cdef struct PythonCurve:
    Curve curve
    void* owner


cdef void _ask_python(
    const Curve* curve, Span span, const double* voltage, double* current, double* slope
) noexcept:
    cdef Ladders owner = <Ladders>(<const PythonCurve*>curve).owner
    cdef Index size = span.cells * sizeof(double), j
    if owner.failure is None:
        try:
            volts = np.empty((1, span.cells))
            memcpy(_out(volts, span.cells), voltage, size)
            amperes, siemens = owner.devices(span.first // span.cells, volts)
            memcpy(current, _in(amperes, span.cells), size)
            memcpy(slope, _in(siemens, span.cells), size)
            return
        except BaseException as error:
            owner.failure = error
    for j in range(span.cells):
        current[j] = slope[j] = NAN


cdef Index _rows_that_are_on(const double* gates, Index m, int64_t* on) noexcept:
    cdef Index i, count = 0
    for i in range(m):
        on[count] = i
        count += gates[i] != 0
    return count


cdef class Ladders:
    cdef Circuit circuit
    cdef PythonCurve python
    cdef Index width
    cdef readonly Index strips
    cdef object owned, devices, failure

    def __init__(self, devices, Index m, wires, bint from_top, double accuracy):
        cdef Circuit* circuit = &self.circuit
        circuit.source_line, circuit.bit_line, r_source, r_bottom = wires
        cdef Index n = len(r_source), memories = 0
        circuit.m, circuit.n, circuit.from_top, circuit.accuracy = m, n, from_top, accuracy
        circuit.r_source, circuit.r_bottom = _in(r_source, n), _in(r_bottom, n)
        self.devices, self.width = devices, min(n, STRIP)
        if isinstance(devices, np.ndarray):
            circuit.conductance = _in(devices, m * n)
        elif callable(devices):  # which takes whole rows
            self.python.curve.evaluate, self.python.owner = _ask_python, <void*>self
            circuit.devices, self.width = &self.python.curve, n
        elif devices.cells != m * n or devices.width != 1:
            raise ValueError(f"the kernel needs the devices of {m * n} cells")
        else:
            circuit.devices, memories = <const Curve*><size_t>devices.address, devices.memories
        self.strips = (n + self.width - 1) // self.width
        work, memory = _aligned((CELL_ARRAYS * m + COLUMN_ARRAYS) * self.width), np.empty(memories * m * n)
        circuit.work, circuit.memory = _out(work, work.size), _out(memory, memory.size)
        self.owned = wires, work, memory

    def solve(self, gates, voltage, Index first, Index stop, outputs, across=None, currents=None):
        cdef Index m = self.circuit.m, n = self.circuit.n, p = len(gates), steps = 0
        cdef Index item, pattern, i, last = -1
        cdef const double* switches = _in(gates, p * m)
        cdef const double* volts = _in(voltage, n)
        cdef double* out = _out(outputs, p * n)
        cdef double* u = _out(across, p * m * n)
        cdef double* c = _out(currents, p * m * n)
        if first < 0 or stop > p * self.strips or (u == NULL) != (c == NULL):
            raise ValueError("the kernel needs strips of its patterns, and both fields or none")
        rows = np.empty(m, np.int64)
        cdef int64_t* on = <int64_t*>_indices(rows, m)
        cdef Part part = Part(on, 0, 0, 0)
        for item in range(first, stop):
            pattern, part.first = item // self.strips, item % self.strips * self.width
            part.width = min(self.width, n - part.first)
            if pattern != last:
                PyErr_CheckSignals()
                last, part.count = pattern, _rows_that_are_on(switches + pattern * m, m, on)
            i = pattern * m * n
            steps = max(steps, solve_ladders(
                &self.circuit, part, volts, out + pattern * n, u + i if u else NULL, c + i if c else NULL
            ))
            self._raise_failure()
        return steps

    def differentiate(self, gates, voltage, weights, outputs, by_gate, by_supply, by_state, across):
        cdef Index m = self.circuit.m, n = self.circuit.n, p = len(gates), pattern, strip, falling
        cdef const double* volts = _in(voltage, n)
        cdef double* found = _out(outputs, n)
        cdef Derivatives out = Derivatives(
            _in(gates, p * m), _in(weights, p * n), _out(by_gate, p * m), _out(by_supply, n),
            _out(by_state, m * n), _out(across, m * n),
        )
        if self.circuit.conductance == NULL and (p != 1 or across is None):
            raise ValueError("nonlinear cells take one pattern at a time")
        rows, every = np.empty(m, np.int64), np.arange(m, dtype=np.int64)
        cdef int64_t* on = <int64_t*>_indices(rows, m)
        cdef const int64_t* every_row = _indices(every, m)
        cdef Part part = Part(on, 0, 0, 0)
        for pattern in range(p):
            PyErr_CheckSignals()
            part.count = _rows_that_are_on(out.gates, m, on)
            for strip in range(self.strips):
                part.first = strip * self.width
                part.width = min(self.width, n - part.first)
                falling = differentiate_ladders(&self.circuit, part, every_row, volts, found, out)
                self._raise_failure()
                if falling >= 0:
                    return divmod(falling, n)
            out.gates += m
            out.by_gate += m
            out.weights += n
        return None

    cdef _raise_failure(self):
        if self.failure is not None:
            failure, self.failure = self.failure, None
            raise failure
