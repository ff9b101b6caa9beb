# cython: language_level=3
"""Python's door to csrc/, which describes the kernels. Their signatures are in _kernels.pyi."""

include "buffers.pxi"

from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from libc.stdlib cimport free, malloc

cdef extern from "csrc/merging.h" nogil:
    enum: MOST_LANES
    ctypedef struct Lanes:
        pass
    ctypedef struct Gemm:
        pass
    ctypedef struct Syrk:
        pass
    ctypedef struct Trsm:
        pass

    cdef struct CFront "Front":
        Index k, p, r
        const CFront* half[2]
        const int64_t* place[2]
        Index down, across, factors, nodes

    ctypedef struct Branches:
        Index m, n
        const double* device
        const double* word
        const double* bit

    ctypedef struct Group "Tiles":
        Index count
        Index row[MOST_LANES]
        Index column[MOST_LANES]
        Index p[MOST_LANES]
        Index r[MOST_LANES]
        const int64_t* place[MOST_LANES]
        double* values[MOST_LANES]

    ctypedef struct Passes:
        void (*factor)(const CFront*, const Branches*, const Group*, Lanes*, Lanes*) noexcept nogil
        void (*store)(const CFront*, const Group*, Lanes*) noexcept nogil
        void (*reduce)(CFront*, Branches*, Group*, Lanes*, const double*, Lanes*, Lanes*) noexcept nogil
        void (*expand)(CFront*, Branches*, Group*, Lanes*, Lanes*, double*, Lanes*) noexcept nogil
        void (*differentiate)(CFront*, Branches*, Group*, Lanes*, double*, Lanes*) noexcept nogil

    ctypedef struct Step:
        const CFront* front
        Index row, column
        const int64_t* place
        double* panel

    const Passes passes_4, passes_8
    bint merge_all(
        const CFront*, const Branches*, const Passes*, Index, Lanes*, Index, Lanes*, Index,
        const Step*, double*,
    )
    Index best_lanes()
    void use_blas(Gemm*, Syrk*, Trsm*)
    void merge_blocks(CFront*, const double*, const double*, double*, double*)
    void reduce_front(CFront*, const double*, const double*, const double*, double*)
    void expand_front(CFront*, const double*, double*, double*, double*)
    void differentiate_front(CFront*, const double*, const double*, double*, double*, double*)


LANES = best_lanes()

cdef bint has_blas = False


cdef int _find_blas() except -1:
    """Take SciPy's BLAS when it is first needed, so that building needs no SciPy."""
    global has_blas
    cdef void* functions[3]
    from scipy.linalg.cython_blas import __pyx_capi__ as capsules

    for k, name in enumerate(("dgemm", "dsyrk", "dtrsm")):
        signature = PyCapsule_GetName(capsules[name])
        if b", int *, int *," not in signature:
            raise ImportError("petsc_mca needs a SciPy whose cython_blas has 32-bit integers")
        functions[k] = PyCapsule_GetPointer(capsules[name], signature)
    use_blas(<Gemm*>functions[0], <Syrk*>functions[1], <Trsm*>functions[2])
    has_blas = True
    return 0


cdef class Front:
    cdef CFront front
    cdef readonly Index k, p, r, factors
    cdef Index stack  # what the passes over a tile need, from this merge down
    cdef object owned

    def __init__(self, Index k, Index p, Index r, halves=(), places=(), Index down=0, Index across=0):
        cdef Front half
        self.k, self.p, self.r, self.owned = k, p, r, (halves, places)
        self.front.k, self.front.p, self.front.r = k, p, r
        self.front.down, self.front.across = down, across
        self.front.factors, self.front.nodes = k * (k + p), k
        for which, place in enumerate(places):
            self.front.place[which] = _indices(place, halves[which].p if halves else 4)
        for which, half in enumerate(halves):
            self.front.half[which] = &half.front
            self.front.factors += half.front.factors
            self.front.nodes += half.front.nodes
            self.stack = max(self.stack, half.stack)
        self.factors = self.front.factors
        self.stack += 2 * (k + p) ** 2

    cdef inline Index matrix_size(self, int which):
        return self.front.half[which].r * self.front.half[which].p

    cdef inline const double* panel(self, panel) except NULL:
        return _in(panel, self.k * (self.k + self.p))

    def merge(self, first, second):
        if not has_blas:
            _find_blas()
        panel, matrix = np.empty((self.k, self.k + self.p)), np.empty((self.r, self.p))
        merge_blocks(
            &self.front, _in(first, self.matrix_size(0)), _in(second, self.matrix_size(1)),
            _out(panel, panel.size), _out(matrix, matrix.size),
        )
        return panel, matrix

    def reduce(self, panel, first, second):
        currents = np.empty(self.k + self.p)
        reduce_front(
            &self.front, self.panel(panel), _in(first, self.front.half[0].p),
            _in(second, self.front.half[1].p), _out(currents, self.k + self.p),
        )
        return currents

    def expand(self, panel, voltages):
        first, second = np.empty(self.front.half[0].p), np.empty(self.front.half[1].p)
        expand_front(
            &self.front, self.panel(panel), _out(voltages, self.k + self.p),
            _out(first, first.size), _out(second, second.size),
        )
        return first, second

    def differentiate(self, panel, derivative):
        first = np.empty((self.front.half[0].r, self.front.half[0].p))
        second = np.empty((self.front.half[1].r, self.front.half[1].p))
        work = np.empty(self.k * (self.k + 2 * self.p))
        cdef const double* factors = self.panel(panel)
        cdef const double* given = _in(derivative, self.r * self.p)
        cdef double* out[3]
        out[:] = [_out(first, first.size), _out(second, second.size), _out(work, work.size)]
        with nogil:
            differentiate_front(&self.front, factors, given, out[0], out[1], out[2])
        return first, second


cdef class Tiles:
    cdef Front tile
    cdef Branches net
    cdef Group group
    cdef Lanes* stack
    cdef list leaves
    cdef object owned, factors, kept
    cdef bint keeps
    cdef Index lanes
    cdef const Passes* passes

    def __init__(self, Front tile not None, list leaves, device, word, bit, bint keep, Index lanes):
        self.lanes, self.passes = _width(lanes), &passes_8 if lanes == 8 else &passes_4
        cdef Index m = device.shape[0], n = device.shape[1]
        cdef Index groups = (len(leaves) + self.lanes - 1) // self.lanes if keep else 1
        self.tile, self.leaves, self.keeps = tile, leaves, keep
        self.net = Branches(m, n, _in(device, m * n), _in(word, m * (n + 1)), _in(bit, (m + 1) * n))
        stack = _aligned(self.lanes * tile.stack)
        self.stack, self.owned = <Lanes*>_out(stack, stack.size), (stack, device, word, bit)
        self.factors = _aligned(groups * self.lanes * tile.factors).reshape(groups, -1)
        self.kept = _aligned(keep * groups * self.lanes * tile.front.nodes).reshape(groups, -1)

    cdef Lanes* select(self, Index first, list values, bint are_matrices) except NULL:
        """Make `group` the tiles from `first` on, and return their factors."""
        cdef Front block
        cdef Index lane
        self.group.count = min(self.lanes, len(self.leaves) - first)
        for lane in range(self.group.count):
            self.group.row[lane], self.group.column[lane], block, place = self.leaves[first + lane]
            self.group.p[lane], self.group.r[lane] = block.p, block.r
            self.group.place[lane] = _indices(place, self.tile.p)
            size = block.p * (block.r if are_matrices else 1)
            self.group.values[lane] = _out(values[first + lane], size)
        return <Lanes*>_out(self.factors[self.keeps * first // self.lanes], self.lanes * self.tile.factors)

    cdef Lanes* kept_of(self, Index first) except NULL:
        return <Lanes*>_out(self.kept[first // self.lanes], self.lanes * self.tile.front.nodes)

    def merge(self, list fronts, bint keep_panels):
        if not has_blas and len(fronts) > 1:
            _find_blas()
        cdef Index count = len(fronts), k, size = self.lanes * self.tile.factors
        cdef Lanes* factors = <Lanes*>_out(self.factors, self.factors.size)
        cdef Step* steps = <Step*>malloc(count * sizeof(Step))
        cdef Front front
        cdef double* out
        cdef bint has_memory = steps != NULL
        panels, leaves = [], iter(self.leaves)
        try:
            for k in range(count * has_memory):
                steps[k] = Step(NULL, 0, 0, NULL, NULL)
                if fronts[k] is None:
                    steps[k].row, steps[k].column, front, place = next(leaves)
                    steps[k].place = _indices(place, self.tile.p)
                else:
                    front = fronts[k]
                    if keep_panels:
                        panels.append(np.empty((front.k, front.k + front.p)))
                        steps[k].panel = _out(panels[-1], front.k * (front.k + front.p))
                steps[k].front = &front.front
            if has_memory:
                matrix = np.empty((front.r, front.p))
                out = _out(matrix, matrix.size)
                with nogil:
                    has_memory = merge_all(
                        &self.tile.front, &self.net, self.passes, self.lanes, factors,
                        self.keeps * size, self.stack, count, steps, out,
                    )
        finally:
            free(steps)
        if not has_memory:
            raise MemoryError
        return panels, matrix

    def reduce(self, rhs):
        cdef const double* given = _in(rhs, 2 * self.net.m * self.net.n)
        currents = [np.empty(block.p) for _, _, block, _ in self.leaves]
        for first in range(0, len(currents), self.lanes):
            factors, kept = self.select(first, currents, False), self.kept_of(first)
            self.passes.reduce(&self.tile.front, &self.net, &self.group, factors, given, kept, self.stack)
        return currents

    def expand(self, list voltages, x):
        cdef double* out = _out(x, 2 * self.net.m * self.net.n)
        for first in range(0, len(voltages), self.lanes):
            factors, kept = self.select(first, voltages, False), self.kept_of(first)
            self.passes.expand(&self.tile.front, &self.net, &self.group, factors, kept, out, self.stack)

    def differentiate(self, list derivatives, gradient):
        cdef double* out = _out(gradient, self.net.m * self.net.n)
        for first in range(0, len(derivatives), self.lanes):
            factors = self.select(first, derivatives, True)
            with nogil:
                if not self.keeps:  # factoring again, in cache, costs less than fetching would
                    self.passes.factor(&self.tile.front, &self.net, &self.group, factors, self.stack)
                self.passes.differentiate(&self.tile.front, &self.net, &self.group, factors, out, self.stack)
