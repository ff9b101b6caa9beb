# Included by _kernels.pyx: the door to csrc/access.h.

cdef extern from "csrc/access.h":
    const double THERMAL "THERMAL_VOLTAGE"
    const double OFFSET "DRAIN_OFFSET"

    ctypedef struct Knots:
        Index count
        double first, step

    ctypedef struct Point:
        double* current
        double* by_word
        double* by_bit
        double* inner
        double* share

    ctypedef struct Access:
        void (*evaluate)(const Access*, const Curve*, Index, In, In, double*, Point) noexcept

    ctypedef struct Channel:
        Access access
        int touches_word_line
        In gate, scale, coefficient
        int blends, is_logarithmic
        Index planes
        Knots source, drain

    void evaluate_channels(const Channel*, Index, In, In, In, Point)
    void evaluate_access(const Access*, const Curve*, Index, In, In, double*, Point) noexcept

THERMAL_VOLTAGE, DRAIN_OFFSET = THERMAL, OFFSET


cdef Knots _knots(axis):
    return Knots(len(axis), axis[0], (axis[len(axis) - 1] - axis[0]) / (len(axis) - 1))


cdef class Channels:
    cdef Channel channel
    cdef readonly Index cells
    cdef object owned

    def __init__(self, bint touches_word_line, gate, scale=None, planes=None):
        cdef Channel* channel = &self.channel
        self.cells, self.owned = gate.size, (gate, scale, planes)
        channel.touches_word_line, channel.gate = touches_word_line, _in(gate, self.cells)
        channel.access.evaluate = evaluate_access
        if planes is None:
            channel.scale = _in(scale, self.cells)
            return
        channel.source, channel.drain = _knots(planes.sources), _knots(planes.roots)
        channel.blends, channel.planes = planes.blend, len(planes.coefficients)
        channel.is_logarithmic = planes.is_logarithmic
        channel.coefficient = _in(
            planes.coefficients,
            channel.planes * (channel.source.count + 2) * (channel.drain.count + 2),
        )

    @property
    def address(self):
        return <size_t>&self.channel.access

    def alone(self, across, bit, own, out):
        cdef Index size = self.cells
        cdef double* rows = _out(out, 3 * size)
        evaluate_channels(
            &self.channel, size, _in(across, size), _in(bit, size), _in(own, size),
            Point(rows, rows + size, rows + 2 * size, NULL, NULL),
        )

    def in_series(self, Compiled rest not None, across, bit, memory, out):
        cdef Index size = self.cells
        cdef double* rows = _out(out, 5 * size)
        if rest.cells != size or rest.width != 1:
            raise ValueError(f"the kernel needs the devices of {size} cells")
        evaluate_access(
            &self.channel.access, &rest.law.curve, size, _in(across, size), _in(bit, size),
            _out(memory, (1 + rest.memories) * size),
            Point(rows, rows + size, rows + 2 * size, rows + 3 * size, rows + 4 * size),
        )
