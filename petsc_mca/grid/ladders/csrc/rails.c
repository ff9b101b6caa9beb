/* Linear columns with any segments, and cells that need not be symmetric. Going down, each row's
 * source-line node is eliminated and then its bit-line node. As in grid/csrc/band.c, a pivot is a
 * sum of what leaves its node, so open cells, breaks and ideal wires are all exact. */
#include "ladders.h"

KERNEL void solve_rails(Index m, Index n, const double *wires, const double *slopes, int transposed,
                        double *x, double *work) {
    const Index cells = m * n;
    const double *source = wires, *bit = wires + cells + n;
    double *to_bit = work + 4 * cells, *to_source = to_bit + n;
    double *source_ground = to_source + n, *bit_ground = source_ground + n;
    FOR(j, n) to_bit[j] = to_source[j] = 0.0, source_ground[j] = source[j], bit_ground[j] = bit[j];
    FOR(i, m) {
        const int is_last = i == m - 1;
        VECTOR_FOR(j, n) {
            const Index k = i * n + j;
            const double gs = is_last ? 0.0 : source[k + n], gb = is_last ? 0.0 : bit[k + n];
            const double a = to_bit[j] + slopes[k], c = to_source[j] + slopes[cells + k];
            const double qs = source_ground[j] + (source[k + n] - gs), fs = invert(qs + a + gs);
            const double qb = bit_ground[j] + (bit[k + n] - gb) + c * (qs * fs);
            const double onward = c * (gs * fs), back = a * (gs * fs), fb = invert(qb + onward + gb);
            const double rs = x[k] * fs, rb = (x[cells + k] + (transposed ? c : a) * rs) * fb;
            source_ground[j] = gs * (qs * fs) + back * (qb * fb), bit_ground[j] = gb * (qb * fb);
            to_bit[j] = back * (gb * fb), to_source[j] = onward * (gb * fb);
            work[k] = gs * fs, work[cells + k] = (transposed ? a : c) * fs;
            work[2 * cells + k] = gb * fb, work[3 * cells + k] = (transposed ? onward : back) * fb;
            x[k] = rs, x[cells + k] = rb;
            if (!is_last) x[k + n] += gs * rs + (transposed ? back : onward) * rb, x[cells + k + n] += gb * rb;
        }
    }
    for (Index i = m - 1; i >= 0; i--) FOR(j, n) {
        const Index k = i * n + j;
        const double next = i < m - 1 ? x[k + n] : 0.0, below = i < m - 1 ? x[cells + k + n] : 0.0;
        x[cells + k] += work[2 * cells + k] * below + work[3 * cells + k] * next;
        x[k] += work[k] * next + work[cells + k] * x[cells + k];
    }
}
