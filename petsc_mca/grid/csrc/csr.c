/* A crossbar of equal wires, read straight from a CSR matrix in the paper's ordering. */
#include "kernels.h"

#include <math.h>

/* Of a row's diagonal. What misses this is left to pc/reader.py, which is more lenient. */
static const double EXACT = 1e-12;

typedef struct {
    double before, own, after, crossing;
    int has_others;
} Row;

INLINE Index get(const void *array, int wide, Index at) {
    return wide ? ((const int64_t *)array)[at] : ((const int32_t *)array)[at];
}

/* The neighbours along the line of `node` lie `step` away. */
INLINE Row row_of(const Csr csr, const int wide, Index node, Index step, Index crossing) {
    const Index first = get(csr.starts, wide, node), stop = get(csr.starts, wide, node + 1);
    const double *a = csr.values;
    Row row = {0};
    for (Index k = first; k < stop; k++) {
        const Index column = get(csr.columns, wide, k);
        if (column == crossing) row.crossing += a[k];
        else if (column == node - step) row.before += a[k];
        else if (column == node) row.own += a[k];
        else if (column == node + step) row.after += a[k];
        else row.has_others |= a[k] != 0.0;
    }
    return row;
}

/* At an end of its line a row may sum to a terminal's conductance, which goes to `terminal`. */
INLINE int fits(Row row, double wire, int is_first, int is_last, double *terminal) {
    const double sum = (row.before + row.own) + (row.after + row.crossing), slack = EXACT * row.own;
    const double misfit = fabs(row.before + (is_first ? 0.0 : wire)) + fabs(row.after + (is_last ? 0.0 : wire));
    if (is_first || is_last) *terminal = sum;
    return !row.has_others & (slack < INFINITY) & (misfit <= EXACT * wire) &
           ((is_first || is_last ? -sum : fabs(sum)) <= slack);
}

INLINE int is_mirrored(Row bit, double device) { return fabs(bit.crossing + device) <= EXACT * fabs(device); }

/* The usual case without a branch: `count` nodes inside their lines, each with four entries in
 * rising order. `crossing` is the offset of the other layer's node. */
INLINE int fit_plainly(const Csr csr, const int wide, Index node, Index count, Index step,
                       Index crossing, double wire, double *restrict device) {
    const Index first = get(csr.starts, wide, node), line = crossing < 0, across = line ? 0 : 3;
    if (get(csr.starts, wide, node + count) != first + 4 * count) return 0;
    Index wrong = 0;
    double misfits = 0.0;
#pragma omp simd reduction(| : wrong)
    FOR(k, count) {
        const Index at = first + 4 * k, own = node + k;
        wrong |= (get(csr.starts, wide, own) ^ at) | (get(csr.columns, wide, at + across) ^ (own + crossing));
        FOR(a, 3) wrong |= get(csr.columns, wide, at + line + a) ^ (own + (a - 1) * step);
    }
#pragma omp simd reduction(+ : misfits)
    FOR(k, count) {
        const double *a = csr.values + first + 4 * k;
        const Row row = {a[line], a[line + 1], a[line + 2], a[across]};
        double sum;
        misfits += fits(row, wire, 0, 0, &sum) ? 0.0 : 1.0;
        if (line) misfits += is_mirrored(row, device[k]) ? 0.0 : 1.0;
        else device[k] = -row.crossing;
    }
    return !wrong && misfits == 0.0;
}

INLINE int read_rows(const Csr csr, const int wide, Index m, Index n, const double *wires,
                     double *device, double *ends) {
    const Index cells = m * n;
    int all_fit = 1;
    for (Index i = 0; i < m && all_fit; i++) {
        const Index second = i * n + 1;
        const int is_plain =
            n > 2 && fit_plainly(csr, wide, second, n - 2, 1, cells, wires[0], device + second) &&
            fit_plainly(csr, wide, cells + second, n - 2, n, -cells, wires[1], device + second);
        for (Index j = 0; j < n; j += is_plain && i > 0 && i < m - 1 ? n - 1 : 1) {
            const Index cell = i * n + j;
            const Row word = row_of(csr, wide, cell, 1, cells + cell);
            const Row bit = row_of(csr, wide, cells + cell, n, cell);
            device[cell] = -word.crossing;
            all_fit &= fits(word, wires[0], j == 0, j == n - 1, ends + (j > 0) * m + i);
            all_fit &= fits(bit, wires[1], i == 0, i == m - 1, ends + 2 * m + (i > 0) * n + j);
            all_fit &= is_mirrored(bit, device[cell]);
        }
    }
    return all_fit;
}

KERNEL int read_csr(Csr csr, Index m, Index n, const double *wires, double *device, double *ends) {
    return csr.wide ? read_rows(csr, 1, m, n, wires, device, ends) : read_rows(csr, 0, m, n, wires, device, ends);
}
