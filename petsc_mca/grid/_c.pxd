# Cython's view of csrc/kernels.h.
from libc.stdint cimport int64_t

ctypedef const double* In
ctypedef double* Out

cdef extern from "csrc/kernels.h":
    ctypedef Py_ssize_t Index
    enum: LANES

    ctypedef struct Network:
        Index m, n
        In device, word_weight, word_segment, bit_weight, bit_segment, left, right, top, bottom
        Index word_stride, bit_stride
        In bit_device
        int transposed

    ctypedef struct Lines:
        Network net
        int paired
        Out word_pivot, word_link, bit_pivot, spike, scratch

    ctypedef struct Axis:
        Index fine, coarse, step
        const int64_t* lower
        In weight

    size_t huge_page_allocator(size_t)
    const char* instruction_set()
    void kirchhoff(Network*, In, In, In, In, In, int, In, Out)
    void device_voltages(Index, Index, In, In, In, In, Out)
    void guard_slopes(Index, In, In, In, Out)
    void device_sums(Network*, Out, Out, Out)
    void csr_columns(Index, Index, int, void*)
    void csr_values(Network*, Out)

    void factor_lines(Lines*, Out)
    void factor_reduced_word_lines(Lines*, In, Out)
    void solve_chain(Index, Index, In, Out, Out)
    void solve_word_lines(Lines*, In, Out)
    void bit_lines_down(Lines*, In, int, In, Out, Out)
    void bit_lines_up(Lines*, In, Out, In, Out)
    void bit_lines_up_restrict(Lines*, In, In, In, Axis*, Out)
    void bit_lines_down_correct(Lines*, Axis*, In, Out, Out)
    void relax_rows(Lines*, Index, In, Out, In, In)
    void relax_columns_down(Lines*, In, In, Out, Out)
    void relax_columns_up(Lines*, Index, In, Out, Out, In)

    void restrict_rows(Axis*, Index, In, Out)
    void interpolate_rows(Axis*, Index, In, Out)
    void restrict_columns(Axis*, Index, In, Out)
    void interpolate_columns(Axis*, Index, In, Out)

    void factor_band(Network*, Out)
    void factor_two_bands(Network*, Out, Out)
    void solve_band(Index, Index, In, In, In, Out, Out)

    ctypedef struct Segments:
        Index m, n
        In device, word, bit

    Index sum_paths(const Segments*, double, Index, Out) nogil

    ctypedef struct Csr:
        const void* starts
        const void* columns
        const double* values
        int wide

    bint read_csr(Csr, Index, Index, const double*, double*, double*)
