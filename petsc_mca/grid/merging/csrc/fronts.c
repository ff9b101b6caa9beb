/* Merges of large blocks, on BLAS. A factored panel is minus the rows of the Cholesky factor: its
 * diagonal is negative, and all else positive. */
#include "merging.h"

#include <math.h>
#include <string.h>

enum { FEW_ROWS = 8 }; /* are eliminated without BLAS */

static Gemm *gemm;
static Syrk *syrk;
static Trsm *trsm;

void use_blas(Gemm *dgemm, Syrk *dsyrk, Trsm *dtrsm) { gemm = dgemm, syrk = dsyrk, trsm = dtrsm; }

/* c = a b + keep c, all row by row; (m, n) from (m, k) and (k, n), or their transposes for 'T'. */
static void multiply(char form_a, char form_b, int m, int n, int k, const double *a, int step_a,
                     const double *b, int step_b, double keep, double *c, int step_c) {
    double one = 1.0;
    if (m && n) gemm(&form_b, &form_a, &n, &m, &k, &one, b, &step_b, a, &step_a, &keep, c, &step_c);
}

/* Factor rows `first` to `stop` of a panel of width `f`, on which all earlier rows have acted. */
KERNEL static void eliminate(double *panel, Index f, Index first, Index stop) {
    if (stop - first > FEW_ROWS) {
        const Index middle = (first + stop) / 2;
        const double *done = panel + first * f + middle;
        eliminate(panel, f, first, middle);
        multiply('T', 'N', stop - middle, f - middle, middle - first, done, f, done, f, 1.0,
                 panel + middle * f + middle, f);
        eliminate(panel, f, middle, stop);
        return;
    }
    for (Index a = first; a < stop; a++) {
        const Index width = f - a - 1;
        double *restrict row = panel + a * f + a + 1, pivot = 0.0;
        for (Index c = first; c < a; c++) {
            const double *restrict earlier = panel + c * f + a + 1, share = earlier[-1];
            VECTOR_FOR(b, width) row[b] += share * earlier[b];
        }
#pragma omp simd reduction(+ : pivot)
        FOR(b, width) pivot += row[b];
        const double root = pivot > 0.0 ? sqrt(pivot) : 1.0, scale = 1.0 / root;
        VECTOR_FOR(b, width) row[b] *= scale;
        row[-1] = -root;
    }
}

/* Add a half's matrix, whose ports lie in a few runs among the front's nodes. */
INLINE void add_half(const Front *front, int which, const double *values, double *panel,
                     double *matrix) {
    const Index k = front->k, p = front->p, ports = front->half[which]->p;
    const int64_t *place = front->place[which];
    Index ends[8], runs = 0;
    FOR(b, ports) if (b == ports - 1 || place[b + 1] != place[b] + 1) ends[runs++] = b + 1;
    FOR(a, front->half[which]->r) {
        const Index x = place[a];
        double *row = x < k ? panel + x * (k + p) : matrix + (x - k) * p;
        for (Index run = 0, b = a + 1; run < runs; run++) {
            if (ends[run] <= b) continue;
            double *restrict to = row + place[b] - (x < k ? 0 : k);
            const double *restrict from = values + a * ports + b;
            VECTOR_FOR(c, ends[run] - b) to[c] += from[c];
            b = ends[run];
        }
    }
}

KERNEL void merge_blocks(const Front *front, const double *first, const double *second,
                         double *panel, double *matrix) {
    int k = front->k, p = front->p, r = front->r, f = k + p;
    double one = 1.0, *ports = panel + k;
    memset(panel, 0, (size_t)k * f * sizeof(double));
    FOR(a, r) memset(matrix + a * p + a, 0, (p - a) * sizeof(double));
    add_half(front, 0, first, panel, matrix);
    add_half(front, 1, second, panel, matrix);
    eliminate(panel, f, 0, k);
    syrk("L", "N", &r, &k, &one, ports, &f, &one, matrix, &p);
    multiply('T', 'N', r, p - r, k, ports, f, ports + r, f, 1.0, matrix + r, p);
}

/* Pass the halves' port currents on to ours. `currents` has a value for each node. */
KERNEL void reduce_front(const Front *front, const double *panel, const double *first,
                         const double *second, double *currents) {
    const Index f = front->k + front->p;
    memset(currents, 0, f * sizeof(double));
    FOR(b, front->half[0]->p) currents[front->place[0][b]] += first[b];
    FOR(b, front->half[1]->p) currents[front->place[1][b]] += second[b];
    FOR(a, front->k) {
        const double *row = panel + a * f + a, y = currents[a] /= -row[0];
        VECTOR_FOR(b, f - a - 1) currents[a + 1 + b] += row[1 + b] * y;
    }
}

/* `voltages` holds what `reduce_front` left for the eliminated nodes, and then the ports'. */
KERNEL void expand_front(const Front *front, const double *panel, double *voltages, double *first,
                         double *second) {
    const Index f = front->k + front->p;
    for (Index a = front->k - 1; a >= 0; a--) {
        const double *row = panel + a * f + a;
        double sum = 0.0;
#pragma omp simd reduction(+ : sum)
        FOR(b, f - a - 1) sum += row[1 + b] * voltages[a + 1 + b];
        voltages[a] = (voltages[a] + sum) / -row[0];
    }
    FOR(b, front->half[0]->p) first[b] = voltages[front->place[0][b]];
    FOR(b, front->half[1]->p) second[b] = voltages[front->place[1][b]];
}

/* From a function's symmetric `derivative` by our nodal matrix, (r, p), to those by the halves'.
 * With X the eliminated nodes' voltages for 1 V on each port, their rows are X C and X C X'.
 * `work` has k (k + 2 p) values. */
KERNEL void differentiate_front(const Front *front, const double *panel, const double *derivative,
                                double *first, double *second, double *work) {
    int k = front->k, p = front->p, r = front->r, f = k + p;
    double minus_one = -1.0, *rows = work, *x = work + (Index)k * f;
    FOR(a, k) memcpy(x + a * p, panel + a * f + k, p * sizeof(double));
    trsm("R", "L", "N", "N", &p, &k, &minus_one, panel, &f, x, &p);
    multiply('N', 'N', k, p, r, x, p, derivative, p, 0.0, rows + k, f);
    if (p > r) multiply('N', 'T', k, r, p - r, x + r, p, derivative + r, p, 1.0, rows + k, f);
    multiply('N', 'T', k, k, p, rows + k, f, x, p, 0.0, rows, f);

    FOR(which, 2) {
        const Index ports = front->half[which]->p;
        const int64_t *place = front->place[which];
        FOR(a, front->half[which]->r) {
            double *out = (which ? second : first) + a * ports;
            if (a < k) {
                FOR(b, ports) out[b] = rows[a * f + place[b]];
                continue;
            }
            const double *row = derivative + (place[a] - k) * p;
            FOR(b, k) out[b] = rows[b * f + place[a]];
            for (Index b = k; b < ports; b++) out[b] = row[place[b] - k];
        }
    }
}
