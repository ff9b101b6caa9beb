# cython: language_level=3
"""Python's door to csrc/, which describes the kernels. Their signatures are in _kernels.pyi."""

include "buffers.pxi"

cdef extern from "csrc/shares.h":
    void place_states(Index, const double*, double, double, double*, double*)
    bint shares_differ(Index, const double*, const double*)
    void find_speeds(Index, const double*, double, double, const double*, double*)

cdef object _empty = np.empty


def place(shares, double low, double high, states):
    cdef Index count = len(shares)
    kept = _empty(count)
    place_states(count, _in(shares, count), low, high, _out(kept, count), _out(states, count))
    return kept


def differ(shares, known):
    cdef Index count = len(shares)
    return shares_differ(count, _in(shares, count), _in(known, count))


def speeds(rates, double span, double fastest, held, out):
    cdef Index count = len(held)
    if out is None:
        out = _empty(count)
    find_speeds(count, _in(rates, count), span, fastest, _in(held, count), _out(out, count))
    return out
