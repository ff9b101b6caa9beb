# cython: language_level=3
"""Python's door to the C kernels: checks each buffer's type and size, and passes it on.

The kernels are described in csrc/, and their signatures in _kernels.pyi.
"""

include "buffers.pxi"

from libc.math cimport INFINITY
from libc.string cimport memcmp, memcpy, memset

cimport petsc_mca.grid._c as c


def instruction_set():
    return c.instruction_set().decode()


def huge_page_allocator(size_t wrapped):
    return c.huge_page_allocator(wrapped)


def device_voltages(word, bit, word_base, bit_base, out):
    cdef Index m = len(word_base), n = len(bit_base)
    c.device_voltages(
        m, n, _in(word, m * n), _in(bit, m * n), _in(word_base, m), _in(bit_base, n),
        _out(out, m * n),
    )


def have_same_bits(one, other):
    cdef Index size = one.size
    return memcmp(_in(one, size), _in(other, size), size * sizeof(double)) == 0


def guard_slopes(voltage, current, slope, out):
    cdef Index size = out.size
    c.guard_slopes(
        size, _in(voltage, size), _in(current, size), _in(slope, size), _out(out, size)
    )


def read_csr(starts, columns, values, wires, device, ends):
    cdef Index m = device.shape[0], n = device.shape[1], width = starts.itemsize
    cdef Index entries = starts[len(starts) - 1]
    cdef c.Csr csr = c.Csr(
        _bytes(starts, 2 * m * n + 1, width, False, 0), _bytes(columns, entries, width, False, 0),
        _in(values, entries), width == 8,
    )
    return c.read_csr(csr, m, n, _in(wires, 2), _out(device, m * n), _out(ends, 2 * (m + n)))


def sum_paths(device, word, bit, double accuracy, Index most, matrix):
    cdef Index m = device.shape[0], n = device.shape[1], sweeps
    cdef c.Segments net = c.Segments(
        m, n, _in(device, m * n), _in(word, m * (n + 1)), _in(bit, (m + 1) * n)
    )
    cdef double* out = _out(matrix, m * n)
    with nogil:
        sweeps = c.sum_paths(&net, accuracy, most, out)
    return sweeps


def solve_chain(chain, ends):
    cdef Index links = chain.shape[0], n = chain.shape[2]
    scratch = np.empty((links + 1) * n)
    c.solve_chain(
        links, n, _in(chain, 3 * links * n), _out(ends, 2 * links * n),
        _out(scratch, (links + 1) * n),
    )


cdef class Cells:
    cdef c.Network net
    cdef Index m, n, size
    cdef object arrays

    def __init__(
        self, device, word_weight, word_segment, bit_weight, bit_segment, left, right, top, bottom,
        bit_device=None, bint transposed=False,
    ):
        cdef Index m = len(word_weight), n = len(top)
        cdef bint by_row = word_segment.ndim == 2, by_column = bit_weight.ndim == 2
        self.m, self.n, self.size = m, n, m * n
        self.arrays = (
            device, word_weight, word_segment, bit_weight, bit_segment, left, right, top, bottom,
            bit_device,
        )
        self.net = c.Network(
            m, n, _in(device, m * n), _in(word_weight, m),
            _in(word_segment, (n + 1) * (m if by_row else 1)),
            _in(bit_weight, n * (m + 1 if by_column else 1)), _in(bit_segment, m + 1),
            _in(left, m), _in(right, m), _in(top, n), _in(bottom, n),
            (n + 1) * by_row, n * by_column, _in(bit_device, m * n), transposed,
        )

    def kirchhoff(
        self, x, above, below, out, *, word_base=None, bit_base=None, bint currents_given=False,
        rhs=None,
    ):
        c.kirchhoff(
            &self.net, _in(x, 2 * self.size), _in(above, self.n), _in(below, self.n),
            _in(word_base, self.m), _in(bit_base, self.n), currents_given,
            _in(rhs, 2 * self.size), _out(out, 2 * self.size),
        )

    def device_sums(self, row_sums, column_sums):
        cdef double extremes[2]
        c.device_sums(&self.net, _out(row_sums, self.m), _out(column_sums, self.n), extremes)
        return extremes[0], extremes[1]

    @property
    def entries(self):
        return 8 * self.size - 2 * self.m - 2 * self.n if self.m else 0

    def csr_columns(self, columns):
        cdef Index width = columns.itemsize
        c.csr_columns(
            self.m, self.n, width == 8, _bytes(columns, self.entries, width, False, PyBUF_WRITABLE)
        )

    def csr_values(self, values):
        c.csr_values(&self.net, _out(values, self.entries))


cdef class Axis:
    cdef c.Axis axis
    cdef object arrays

    def __init__(self, lower, weight, Index coarse):
        cdef Index fine = len(lower)
        self.arrays = lower, weight
        self.axis = c.Axis(
            fine, coarse, coarse > 1, _indices(lower, fine),
            _in(weight, fine),
        )

    def restrict_rows(self, fine, half):
        cdef Index n = half.shape[1]
        c.restrict_rows(
            &self.axis, n, _in(fine, self.axis.fine * n), _out(half, self.axis.coarse * n)
        )

    def interpolate_rows(self, half, fine):
        cdef Index n = half.shape[1]
        c.interpolate_rows(
            &self.axis, n, _in(half, self.axis.coarse * n), _out(fine, self.axis.fine * n)
        )

    def restrict_columns(self, half, coarse):
        cdef Index m = len(half)
        c.restrict_columns(
            &self.axis, m, _in(half, m * self.axis.fine), _out(coarse, m * self.axis.coarse)
        )

    def interpolate_columns(self, coarse, half):
        cdef Index m = len(half)
        c.interpolate_columns(
            &self.axis, m, _in(coarse, m * self.axis.coarse), _out(half, m * self.axis.fine)
        )


cdef class Lines:
    cdef c.Lines lines
    cdef Index n, size
    cdef object arrays

    def __init__(self, Cells cells not None, bint paired, chain):
        cdef Index m = cells.m, n = cells.n, pair = 2 * c.LANES
        cdef Index padded = (m + pair - 1) // pair * pair * n, spare = (pair + 4) * n
        word_pivot, bit_pivot, scratch = _aligned(padded), _aligned(m * n), _aligned(spare)
        spike = _aligned(m * n) if cells.net.bit_segment[0] > 0 else None
        word_link = _aligned(padded) if cells.net.word_stride else None
        self.n, self.size = n, m * n
        self.arrays = cells, word_pivot, word_link, bit_pivot, spike, scratch
        self.lines = c.Lines(
            cells.net, paired, _out(word_pivot, padded), _out(word_link, padded),
            _out(bit_pivot, m * n), _out(spike, m * n), _out(scratch, spare),
        )
        c.factor_lines(&self.lines, _out(chain, 3 * n))

    def solve_word_lines(self, rhs, x):
        c.solve_word_lines(&self.lines, _in(rhs, self.size), _out(x, self.size))

    def factor_reduced_word_lines(self, beyond, shunt):
        c.factor_reduced_word_lines(&self.lines, _in(beyond, 2 * self.n), _out(shunt, self.size))

    def down(self, word, bit_rhs, u, ends, bint solve_word=False):
        c.bit_lines_down(
            &self.lines, _in(word, self.size), solve_word, _in(bit_rhs, self.size),
            _out(u, self.size), _out(ends, 2 * self.n),
        )

    def up(self, ends, u, word_rhs=None, word=None):
        c.bit_lines_up(
            &self.lines, _in(ends, 2 * self.n), _out(u, self.size), _in(word_rhs, self.size),
            _out(word, self.size),
        )

    def up_restrict(self, ends, u, before, Axis rows not None, half):
        c.bit_lines_up_restrict(
            &self.lines, _in(ends, 2 * self.n), _in(u, self.size), _in(before, self.size),
            &rows.axis, _out(half, rows.axis.coarse * self.n),
        )

    def down_correct(self, Axis rows not None, half, u, ends):
        c.bit_lines_down_correct(
            &self.lines, &rows.axis, _in(half, rows.axis.coarse * self.n), _out(u, self.size),
            _out(ends, 2 * self.n),
        )

    def relax_rows(self, Index first, rhs, x, above, below):
        c.relax_rows(
            &self.lines, first, _in(rhs, 2 * self.size), _out(x, 2 * self.size),
            _in(above, self.n), _in(below, self.n),
        )

    def relax_columns_down(self, rhs, x, u, ends):
        c.relax_columns_down(
            &self.lines, _in(rhs, 2 * self.size), _in(x, 2 * self.size), _out(u, self.size),
            _out(ends, 2 * self.n),
        )

    def relax_columns_up(self, Index first, rhs, x, u, ends):
        c.relax_columns_up(
            &self.lines, first, _in(rhs, 2 * self.size), _out(x, 2 * self.size),
            _out(u, self.size), _in(ends, 2 * self.n),
        )


cdef class Band:
    cdef Index m, n
    cdef object down, up, scratch

    def __init__(self, Cells cells not None):
        cdef Index width = 2 * min(cells.m, cells.n), rows = 2 * cells.size + width
        self.m, self.n = cells.m, cells.n
        self.down = self.up = np.empty((rows, width + 1))
        self.scratch = np.empty(rows)
        if cells.net.bit_device == NULL:
            c.factor_band(&cells.net, _out(self.down, self.down.size))
            return
        self.up = np.empty((rows, width + 1))
        c.factor_two_bands(&cells.net, _out(self.down, self.down.size), _out(self.up, self.up.size))
        if cells.net.transposed:
            self.down, self.up = self.up, self.down

    def solve(self, rhs, x):
        cdef Index nodes = 2 * self.m * self.n
        c.solve_band(
            self.m, self.n, _in(self.down, self.down.size), _in(self.up, self.up.size),
            _in(rhs, nodes), _out(x, nodes), _out(self.scratch, self.scratch.size),
        )


include "tracking.pxi"
