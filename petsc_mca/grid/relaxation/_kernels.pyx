# cython: language_level=3
"""Python's door to csrc/, which describes the kernel. Its signature is in _kernels.pyi."""

include "buffers.pxi"

cdef extern from "csrc/relax.h":
    enum: WORK_ROWS
    enum: WIDTH "LANES"
    ctypedef struct Lanes:
        pass
    ctypedef struct Curve:
        pass

    ctypedef struct Layer:
        Index lines, nodes
        double segment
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

    Index relax(Problem*)

LANES = WIDTH


cdef inline Lanes* _lanes(array, Index count) except NULL:
    return <Lanes*>_out(array, WIDTH * count)


cdef int _wire(Layer* layer, wires, Index nodes) except -1:
    layer.segment, start, end, lumped = wires
    layer.lines, layer.nodes = len(start), nodes
    layer.terminal[0], layer.terminal[1] = _in(start, layer.lines), _in(end, layer.lines)
    layer.lumped = _in(lumped, layer.lines)
    return 0


cdef void _drive(Layer* layer, Lanes* base, Lanes* inflow, Lanes* current) noexcept:
    cdef Index end
    layer.base = base
    for end in range(2):
        layer.inflow[end], layer.current[end] = inflow + end * layer.lines, current + end * layer.lines


cdef class Relaxation:
    cdef Problem problem
    cdef Index m, n
    cdef object owned, work
    cdef readonly object x

    def __init__(self, word, bit, double accuracy, Index most_sweeps):
        self.m, self.n, self.owned = len(word[1]), len(bit[1]), (word, bit)
        _wire(&self.problem.word, word, self.n)
        _wire(&self.problem.bit, bit, self.m)
        self.problem.accuracy, self.problem.most_sweeps = accuracy, most_sweeps
        self.x = _aligned(2 * self.m * self.n * WIDTH).reshape(2, self.m, self.n, WIDTH)
        self.problem.x, self.work = _lanes(self.x, 2 * self.m * self.n), np.empty(0)

    def run(self, devices, base, inflow, counts, currents, leftover):
        cdef Index m = self.m, n = self.n, work = (2 + devices.memories) * m * n + WORK_ROWS * n
        if devices.cells != m * n:
            raise ValueError(f"the kernel needs the devices of {m * n} cells")
        if self.work.size != WIDTH * work:
            self.work = _aligned(WIDTH * work)
        cdef Lanes* bases = _lanes(base, m + n)
        cdef Lanes* inflows = _lanes(inflow, 2 * (m + n))
        cdef Lanes* out = _lanes(currents, 2 * (m + n))
        _drive(&self.problem.word, bases, inflows, out)
        _drive(&self.problem.bit, bases + m, inflows + 2 * m, out + 2 * m)
        self.problem.devices = <const Curve*><size_t>devices.address
        self.problem.work, self.problem.counts = _lanes(self.work, work), _lanes(counts, 4)
        self.problem.leftover = _lanes(leftover, 1)
        return relax(&self.problem)
