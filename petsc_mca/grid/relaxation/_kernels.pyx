# cython: language_level=3
"""Python's door to csrc/, which describes the kernel. Its signature is in _kernels.pyi."""

include "buffers.pxi"

cdef extern from "csrc/relax.h":
    enum: REPORT
    enum: MOST "MOST_LANES"
    ctypedef struct Lanes:
        pass
    ctypedef struct Curve:
        pass

    ctypedef struct Layer:
        Index lines, nodes
        double segment
        const Lanes* each
        const Lanes* terminal[2]
        const double* lumped

    ctypedef struct Member:
        const double* base
        const double* offset
        const double* counts
        const double* range
        double* currents
        double* report
        double* deviation

    ctypedef struct Problem:
        Layer word, bit
        const Curve* devices
        double accuracy
        Index spacing
        int is_floating
        Index members
        Member member[MOST]
        Lanes* work

    Index best_lanes()
    Index relax_room(Index, Index, Index, Index)
    void relax_4(Problem*)
    void relax_8(Problem*)

LANES, MOST_LANES = best_lanes(), MOST


def room(Index m, Index n, Index memories, Index spacing):
    return relax_room(m, n, memories, spacing)


cdef int _wire(Layer* layer, wires, Index lines, Index nodes, Index lanes) except -1:
    layer.segment, each, start, end, lumped = wires
    layer.lines, layer.nodes = lines, nodes
    layer.terminal[0] = <const Lanes*>_in(start, lines * lanes)
    layer.terminal[1] = <const Lanes*>_in(end, lines * lanes)
    layer.each = <const Lanes*>_in(each, lines * (nodes + 1) * lanes)
    layer.lumped = _in(lumped, lines)
    return 0


cdef class Relaxation:
    cdef Problem problem
    cdef Index m, n, lanes
    cdef object work

    def __init__(
        self, Index m, Index n, Index lanes, double accuracy, Index spacing, bint is_floating
    ):
        if spacing < 0 or (spacing and min(m, n) < 2):
            raise ValueError("a coarse grid needs two lines each way")
        self.m, self.n, self.lanes, self.work = m, n, _width(lanes), np.empty(0)
        self.problem.accuracy, self.problem.spacing = accuracy, spacing
        self.problem.is_floating = is_floating

    def run(self, devices, word, bit, drive, currents, report, deviations):
        cdef Problem* problem = &self.problem
        cdef Index m = self.m, n = self.n, lanes = self.lanes, count = len(report), first, k
        cdef Index work = relax_room(m, n, devices.memories, problem.spacing) * lanes
        if devices.cells != m * n or devices.width not in (1, lanes):
            raise ValueError(f"the kernel needs the devices of {m * n} cells in {lanes} lanes")
        if self.work.size < work:
            self.work = _aligned(work)
        _wire(&problem.word, word, m, n, lanes)
        _wire(&problem.bit, bit, n, m, lanes)
        problem.devices = <const Curve*><size_t>devices.address
        problem.work = <Lanes*>_out(self.work, self.work.size)
        cdef Index lines = m + n, nodes = 2 * m * n
        cdef Member whole = Member(
            _in(drive[0], count * lines), _in(drive[1], count * 2 * lines), _in(drive[2], count * 4),
            _in(drive[3], count * 2), _out(currents, count * 2 * lines),
            _out(report, count * REPORT), _out(deviations, count * nodes),
        )
        if whole.deviation == NULL:
            nodes = 0
        for first in range(0, count, lanes):
            problem.members = min(lanes, count - first)
            for k in range(first, first + problem.members):
                problem.member[k - first] = Member(
                    whole.base + k * lines, whole.offset + k * 2 * lines, whole.counts + k * 4,
                    whole.range + k * 2, whole.currents + k * 2 * lines, whole.report + k * REPORT,
                    whole.deviation + k * nodes,
                )
            if lanes == 8:
                relax_8(problem)
            else:
                relax_4(problem)
