# cython: language_level=3
"""Python's door to csrc/, which describes the kernel. Its signature is in _kernels.pyi."""

include "buffers.pxi"

cdef extern from "csrc/relax.h":
    enum: WORK_ROWS
    enum: MOST "MOST_LANES"
    ctypedef struct Lanes:
        pass
    ctypedef struct Curve:
        pass

    ctypedef struct Layer:
        Index lines, nodes
        double segment
        const double* each
        const double* terminal[2]
        const double* lumped
        const Lanes* base
        const Lanes* inflow[2]
        Lanes* current[2]

    ctypedef struct Problem:
        Layer word, bit
        const Curve* devices
        Lanes* x
        Lanes* work
        const Lanes* counts
        double accuracy
        Index most_sweeps
        Lanes* leftover
        Lanes* widest

    Index best_lanes()
    Index relax_4(Problem*)
    Index relax_8(Problem*)

LANES, MOST_LANES = best_lanes(), MOST


cdef int _wire(Layer* layer, wires, Index nodes) except -1:
    layer.segment, each, start, end, lumped = wires
    layer.lines, layer.nodes = len(start), nodes
    layer.terminal[0], layer.terminal[1] = _in(start, layer.lines), _in(end, layer.lines)
    layer.each = _in(each, layer.lines * (nodes + 1))
    layer.lumped = _in(lumped, layer.lines)
    return 0


cdef void _drive(Layer* layer, Index lanes, double* base, double* inflow, double* current) noexcept:
    cdef Index end
    layer.base = <Lanes*>base
    for end in range(2):
        layer.inflow[end] = <Lanes*>(inflow + end * layer.lines * lanes)
        layer.current[end] = <Lanes*>(current + end * layer.lines * lanes)


cdef class Relaxation:
    cdef Problem problem
    cdef Index m, n, lanes
    cdef object owned, work
    cdef readonly object x

    def __init__(self, word, bit, double accuracy, Index most_sweeps, Index lanes):
        self.m, self.n, self.owned = len(word[2]), len(bit[2]), (word, bit)
        self.lanes = _width(lanes)
        _wire(&self.problem.word, word, self.n)
        _wire(&self.problem.bit, bit, self.m)
        self.problem.accuracy, self.problem.most_sweeps = accuracy, most_sweeps
        self.x = _aligned(2 * self.m * self.n * lanes).reshape(2, self.m, self.n, lanes)
        self.problem.x, self.work = <Lanes*>_out(self.x, self.x.size), np.empty(0)

    def run(self, devices, base, inflow, counts, currents, leftover, widest):
        cdef Index m = self.m, n = self.n, lanes = self.lanes
        cdef Index work = ((2 + devices.memories) * m * n + WORK_ROWS * n) * lanes
        if devices.cells != m * n or devices.width not in (1, lanes):
            raise ValueError(f"the kernel needs the devices of {m * n} cells in {lanes} lanes")
        if self.work.size != work:
            self.work = _aligned(work)
        cdef double* bases = _out(base, (m + n) * lanes)
        cdef double* inflows = _out(inflow, 2 * (m + n) * lanes)
        cdef double* out = _out(currents, 2 * (m + n) * lanes)
        _drive(&self.problem.word, lanes, bases, inflows, out)
        _drive(&self.problem.bit, lanes, bases + m * lanes, inflows + 2 * m * lanes, out + 2 * m * lanes)
        self.problem.devices = <const Curve*><size_t>devices.address
        self.problem.work = <Lanes*>_out(self.work, work)
        self.problem.counts = <Lanes*>_out(counts, 4 * lanes)
        self.problem.leftover = <Lanes*>_out(leftover, lanes)
        self.problem.widest = <Lanes*>_out(widest, lanes)
        return relax_8(&self.problem) if lanes == 8 else relax_4(&self.problem)
