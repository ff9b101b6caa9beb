# The part of _kernels.pyx that opens csrc/tracking.h.

cdef extern from "csrc/tracking.h":
    enum: HISTORY
    ctypedef struct Curve:
        pass

    ctypedef struct Access:
        pass

    ctypedef struct Linear:
        c.Network stencil, coarse
        c.Lines lines
        c.Axis rows, columns
        c.Out slope, factored, coarse_device, line_slopes
        c.Out band, upper_band, band_scratch, half, coarse_x, chain, zeros, z, p, q
        double path, contraction
        int is_factored

    ctypedef struct CTracker "Tracker":
        Linear linear
        const Curve* curve
        const Curve* rate
        const Access* access
        c.Out bit, inner
        c.Out curve_memory, rate_memory, corners, source, base, current, drawn, x, residual, step
        c.Out earlier[HISTORY]
        double earlier_share[HISTORY]
        double accuracy, bend, power
        int is_pinned
        Index open_cells, known

    bint track(CTracker*, double, c.Out, c.Out, c.Out)
    void adopt_voltages(CTracker*, double, c.In)
    void evaluate_rates(CTracker*, c.In, c.In, c.Out)


cdef double* _slopes(Cells cells, Index sides) except NULL:
    if cells.net.bit_device != (cells.net.device + cells.size if sides == 2 else NULL):
        raise ValueError("a tracker needs the bit lines' slopes right after the word lines'")
    return _out(cells.arrays[0], cells.size)


cdef class Tracker:
    cdef CTracker t
    cdef Index m, n, size
    cdef object shape, owned, laws

    def __init__(self, Cells stencil not None, Cells cells not None, grid, double path, bint is_pinned):
        cdef Linear* linear = &self.t.linear
        cdef Cells coarse = cells
        cdef Axis rows, columns
        cdef Lines lines
        cdef Index m = cells.m, n = cells.n, size = m * n
        cdef Index sides = 1 if cells.net.bit_device == NULL else 2
        self.m, self.n, self.size, self.owned = m, n, size, [stencil, cells, grid]
        self.shape = m, n
        if (stencil.m, stencil.n) != self.shape:
            raise ValueError("a tracker needs two networks of one shape")
        linear.stencil, linear.lines.net, linear.path = stencil.net, cells.net, path
        linear.slope, linear.factored = _slopes(stencil, sides), _slopes(cells, sides)
        if grid is not None:
            coarse, rows, columns = grid
            self.owned.append(lines := Lines(cells, False, np.empty(3 * n)))
            linear.lines, linear.coarse = lines.lines, coarse.net
            linear.rows, linear.columns = rows.axis, columns.axis
            linear.coarse_device = _slopes(coarse, sides)
            linear.half, linear.coarse_x = self._room(coarse.m * n), self._room(2 * coarse.size)
        cdef Index width = 2 * min(coarse.m, coarse.n), band_rows = 2 * coarse.size + width
        linear.band, linear.band_scratch = self._room(band_rows * (width + 1)), self._room(band_rows)
        linear.upper_band = linear.band if sides == 1 else self._room(band_rows * (width + 1))
        if sides == 2:
            self.t.bit, self.t.inner = self._room(size), self._room(2 * size)
        linear.line_slopes, linear.chain, linear.zeros = self._room(m + n), self._room(9 * n), self._room(n)
        linear.z, linear.p, linear.q = self._room(2 * size), self._room(2 * size), self._room(2 * size)
        self.t.is_pinned = is_pinned
        self.t.corners, self.t.source = self._room(4 * (m + n)), self._room(2 * (m + n))
        self.t.base, self.t.drawn, self.t.current = self._room(m + n), self._room(m + n), self._room(size)
        self.t.x, self.t.residual, self.t.step = self._room(2 * size), self._room(2 * size), self._room(2 * size)
        for k in range(HISTORY):
            self.t.earlier[k] = self._room(2 * size)

    cdef double* _room(self, Index count) except NULL:
        self.owned.append(_aligned(count))
        self.owned[-1].fill(0.0)
        return _out(self.owned[-1], count)

    def start(self, curve, rate, channels, double accuracy, Index open_cells):
        if {(law.cells, law.width) for law in (curve, rate)} != {(self.size, 1)}:
            raise ValueError(f"the kernel needs the devices of {self.size} cells")
        if (0 if channels is None else channels.cells) != (self.size if self.t.bit else 0):
            raise ValueError("a tracker has transistors in all cells, or in none")
        rows = curve.memories + (channels is not None), rate.memories
        memories = [np.zeros(count * self.size + 1) for count in rows]
        self.laws = curve, rate, channels, memories
        self.t.access = <const Access*><size_t>(0 if channels is None else channels.address)
        self.t.curve, self.t.rate = <const Curve*><size_t>curve.address, <const Curve*><size_t>rate.address
        self.t.curve_memory, self.t.rate_memory = _out(memories[0], len(memories[0])), _out(memories[1], len(memories[1]))
        self.t.accuracy, self.t.open_cells, self.t.known = accuracy, open_cells, 0
        self.t.linear.is_factored, self.t.linear.contraction = False, 0.5
        memset(self.t.linear.line_slopes, 0, (self.m + self.n) * sizeof(double))

    def begin_interval(self, corners):
        cdef Index count = 4 * (self.m + self.n)
        memcpy(self.t.corners, _in(corners, count), count * sizeof(double))
        self.t.known, self.t.earlier_share[0], self.t.bend = min(self.t.known, 1), 0.0, INFINITY

    def solve(self, double share):
        self._check_started()
        across, rates, outputs = np.empty(self.shape), np.empty(self.shape), np.empty(self.n)
        if not track(&self.t, share, _out(across, self.size), _out(rates, self.size), _out(outputs, self.n)):
            return None
        bit = None
        if self.t.bit:
            bit = np.empty(self.shape)
            memcpy(_out(bit, self.size), self.t.bit, self.size * sizeof(double))
        return outputs, self.t.power, across, rates, bit

    def rates(self, across, bit, rates):
        self._check_started()
        cdef c.In level = _in(bit, self.size) if self.t.access else NULL
        evaluate_rates(&self.t, _in(across, self.size), level, _out(rates, self.size))

    def adopt(self, double share, voltages):
        adopt_voltages(&self.t, share, _in(voltages, 2 * self.size))

    def last_deviations(self, out):
        if self.t.known:
            memcpy(_out(out, 2 * self.size), self.t.earlier[0], 2 * self.size * sizeof(double))
        return self.t.known > 0

    cdef _check_started(self):
        if self.laws is None:
            raise ValueError("a tracker needs devices")
