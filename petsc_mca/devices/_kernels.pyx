# cython: language_level=3
"""Python's door to csrc/, which describes the kernels. Their signatures are in _kernels.pyi."""

include "buffers.pxi"

from cpython.mem cimport PyMem_Free, PyMem_Malloc

from types import SimpleNamespace

ctypedef const double* In

cdef extern from "csrc/laws.h":
    enum: FIRST_VOLTAGE, SECOND_VOLTAGE, SEARCH_ROWS, MOST_DIVIDER_STEPS, CHUNK
    const double NEAR_ROUNDING
    ctypedef enum Kind:
        FORMULA, SERIES, BLOCKS, INNER
    enum: SINH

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

    ctypedef struct Step:
        pass

    cdef struct Law:
        Curve curve
        Kind kind
        Index cells, parts
        const Parameter* parameter
        const Law** part
        Index memory, curves, knots
        In knot, origin, coefficient
        Index steps, registers
        const Step* step
        int by_state, may_have_corner

    void evaluate_law(const Curve*, Span, In, double*, double*) noexcept
    void begin_division(Index, In, In, double*)
    bint improve_division(Index, double, In, In, In, In, In, double*)
    void end_division(Index, In, In, In, In, double*, double*, double*)


cdef void* _allocate(size_t size) except NULL:
    cdef void* room = PyMem_Malloc(size)
    if room == NULL:
        raise MemoryError
    return room


cdef class Compiled:
    cdef Law law
    cdef readonly Index cells, width
    cdef object owned

    def __init__(
        self, int kind, Index cells, parameters, parts, cubics, steps, Index first_memory
    ):
        """Each parameter has one value, one for each cell, or one for each cell and lane."""
        self.cells, self.width, self.owned = cells, 1, [parameters, parts, cubics, steps]
        self.law.kind, self.law.cells, self.law.curve.evaluate = <Kind>kind, cells, evaluate_law
        self._take_parameters(parameters)
        self._take_parts(parts)
        self.law.memory = first_memory + self.law.curve.memories
        self.law.curve.memories += kind in (SERIES, INNER)
        if steps is not None:
            self.law.steps, self.law.registers = len(steps.rows), steps.registers
            self.law.step = <const Step*>_indices(steps.rows, self.law.steps * sizeof(Step) // 8)
            self.law.by_state, self.law.may_have_corner = steps.by_state, steps.may_have_corner
        if cubics is not None:
            self.law.knots, self.law.curves = len(cubics.knots), cubics.coefficients.shape[1]
            self.law.knot = _in(cubics.knots, self.law.knots)
            self.law.origin = _in(cubics.origins, self.law.knots + 1)
            self.law.coefficient = _in(
                cubics.coefficients, 4 * self.law.curves * (self.law.knots + 1)
            )

    def __dealloc__(self):
        PyMem_Free(<void*>self.law.parameter)
        PyMem_Free(self.law.part)

    cdef _take_parameters(self, parameters):
        cdef Parameter* taken = <Parameter*>_allocate(len(parameters) * sizeof(Parameter))
        cdef Index width, k, j, numbers = sum([isinstance(v, float) for v in parameters])
        cdef double number
        self.law.parameter = taken
        self.owned.append(_aligned(numbers * CHUNK) if numbers else None)
        cdef double* chunk = _out(self.owned[-1], numbers * CHUNK)
        for k, values in enumerate(parameters):
            if isinstance(values, float):
                number, taken[k] = values, Parameter(chunk, 0)
                for j in range(CHUNK):
                    chunk[j] = number
                chunk += <Index>CHUNK
            else:
                width = 1 if values.size == self.cells else _width(values.size // self.cells)
                taken[k] = Parameter(_in(values, self.cells * width), width)
                self.width = max(self.width, width)

    cdef _take_parts(self, parts):
        cdef Compiled part
        cdef Curve* curve = &self.law.curve
        self.law.parts = len(parts)
        self.law.part = <const Law**>_allocate(len(parts) * sizeof(Law*))
        for k, part in enumerate(parts):
            self.law.part[k] = &part.law
            self.width = max(self.width, part.width)
            if self.law.kind == BLOCKS:  # which keep their memories in different cells
                curve.memories = max(curve.memories, part.law.curve.memories)
            else:
                curve.memories += part.law.curve.memories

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


include "access.pxi"


cdef bint _gives_known_values():
    """The vector loops are other code than `arithmetic_is_strict`, so one of them runs too."""
    rows = np.array([[SINH, 2, 0, 1, 1, 1]], np.int64)  # sinh(V), with factors of 1
    steps = SimpleNamespace(rows=rows, registers=3, by_state=False, may_have_corner=False)
    voltage = np.tile([1e-30, -0.75, 30.0, np.inf], 8)
    current, slope = np.empty((2, voltage.size))
    Compiled(FORMULA, voltage.size, [], [], None, steps, 0).evaluate(voltage, current, slope)
    return np.allclose([current, slope], [np.sinh(voltage), np.cosh(voltage)], 1e-14, 0.0)


_require(_gives_known_values())
