# Included by each Cython module: checks its arithmetic, and each buffer's type and size.
from cpython.buffer cimport (
    PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer,
)
from libc.stdint cimport int64_t

import numpy as np

ctypedef Py_ssize_t Index

cdef extern from "strict.h":
    bint arithmetic_is_strict()


cdef _require(bint gives_known_values):
    if not gives_known_values:
        raise ImportError(
            f"{__name__} fails a known value, so its results would be wrong. Its compiler bends "
            "the rules of floating point, as with -ffast-math; build it again without such flags, "
            "or with CC=gcc"
        )


_require(arithmetic_is_strict())


cdef void* _bytes(array, Index count, Index itemsize, bint real, int flags) except? NULL:
    """The address of an array that the caller keeps alive; NULL for None."""
    cdef Py_buffer view
    if array is None:
        return NULL
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | flags)
    cdef void* address = view.buf
    cdef bint fits = (
        view.itemsize == itemsize
        and view.len == count * itemsize
        and (view.format[0] == b"d") == real
    )
    PyBuffer_Release(&view)
    if not fits:
        raise ValueError(f"a kernel needs {count} numbers of {itemsize} bytes")
    return address


cdef inline const double* _in(array, Index count) except? NULL:
    return <const double*>_bytes(array, count, 8, True, 0)


cdef inline double* _out(array, Index count) except? NULL:
    return <double*>_bytes(array, count, 8, True, PyBUF_WRITABLE)


cdef inline const int64_t* _indices(array, Index count) except? NULL:
    return <const int64_t*>_bytes(array, count, 8, False, 0)


def _aligned(Index count):
    """Room for `count` numbers that starts on a cache line."""
    room = np.empty(count + 7)
    cdef Index skip = (-<size_t>_out(room, count + 7) % 64) // 8
    return room[skip : skip + count]


cdef inline Index _width(Index lanes) except -1:
    if lanes not in (4, 8):
        raise ValueError("a kernel has 4 or 8 lanes")
    return lanes
