# cython: language_level=3
"""Python's door to csrc/, which describes the kernels. Their signatures are in _kernels.pyi."""

include "buffers.pxi"

ctypedef const double* In

cdef extern from "csrc/laws.h":
    enum: FIRST_VOLTAGE, SECOND_VOLTAGE, SEARCH_ROWS, MOST_DIVIDER_STEPS
    const double NEAR_ROUNDING
    ctypedef enum Kind:
        SERIES

    ctypedef struct Span:
        Index first, cells, width
        double* memory
        Index all_cells
        double near

    ctypedef struct Curve:
        void (*evaluate)(const Curve*, Span, In, double*, double*) noexcept
        Index memories

    ctypedef struct Parameter:
        In values
        Index width

    cdef struct Law:
        Curve curve
        Kind kind
        Parameter parameter[3]
        const Law* part[2]
        Index memory, curves, knots
        In knot, origin, coefficient

    void evaluate_law(const Curve*, Span, In, double*, double*) noexcept
    void begin_division(Index, In, In, double*)
    bint improve_division(Index, double, In, In, In, In, In, double*)
    void end_division(Index, In, In, In, In, double*, double*, double*)


cdef class Compiled:
    cdef Law law
    cdef readonly Index cells, width
    cdef object owned

    def __init__(self, int kind, Index cells, parameters, parts, cubics, Index first_memory):
        """Each parameter has one value, one for each cell, or one for each cell and lane."""
        cdef Compiled part
        cdef Index width
        self.cells, self.width, self.owned = cells, 1, (parameters, parts, cubics)
        self.law.kind, self.law.curve.evaluate = <Kind>kind, evaluate_law
        for k, values in enumerate(parameters):
            width = 0 if values.ndim == 0 else 1 if values.size == cells else _width(values.size // cells)
            self.law.parameter[k] = Parameter(_in(values, cells * width if width else 1), width)
            self.width = max(self.width, width)
        for k, part in enumerate(parts):
            self.law.part[k] = &part.law
            self.law.curve.memories += part.law.curve.memories
            self.width = max(self.width, part.width)
        self.law.memory = first_memory + self.law.curve.memories
        self.law.curve.memories += kind == SERIES
        if cubics is not None:
            self.law.knots, self.law.curves = len(cubics.knots), cubics.coefficients.shape[1]
            self.law.knot = _in(cubics.knots, self.law.knots)
            self.law.origin = _in(cubics.origins, self.law.knots + 1)
            self.law.coefficient = _in(
                cubics.coefficients, 4 * self.law.curves * (self.law.knots + 1)
            )

    @property
    def memories(self):
        return self.law.curve.memories

    @property
    def address(self):
        return <size_t>&self.law.curve

    def evaluate(self, voltage, current, slope, memory=None):
        cdef Index cells = self.cells, size = cells * self.width
        cdef double* kept = _out(memory, self.memories * size)
        cdef Span span = Span(0, cells, self.width, kept, cells, NEAR_ROUNDING)
        evaluate_law(
            &self.law.curve, span, _in(voltage, size), _out(current, size), _out(slope, size)
        )


def divide(first, second, voltage):
    """`first` and `second` give two contiguous arrays of the voltages' shape."""
    cdef Index count = voltage.size
    cdef In whole = _in(voltage, count)
    rows = np.empty((SEARCH_ROWS, *voltage.shape))
    cdef double* search = _out(rows, SEARCH_ROWS * count)
    begin_division(count, whole, NULL, search)
    for step in range(1, MOST_DIVIDER_STEPS + 1):
        (f, df), (g, dg) = first(rows[FIRST_VOLTAGE, ...]), second(rows[SECOND_VOLTAGE, ...])
        if step == MOST_DIVIDER_STEPS or not improve_division(
            count, NEAR_ROUNDING, whole, _in(f, count), _in(df, count), _in(g, count),
            _in(dg, count), search,
        ):
            break
    current, slope = np.empty(voltage.shape), np.empty(voltage.shape)
    end_division(
        count, _in(f, count), _in(df, count), _in(g, count), _in(dg, count), search,
        _out(current, count), _out(slope, count),
    )
    return current, slope, rows[FIRST_VOLTAGE], rows[SECOND_VOLTAGE]
