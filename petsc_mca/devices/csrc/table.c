/* Measured curves, as cubics in pieces. Fused multiply-adds are off, so that a table gives the same
 * currents on every processor. */
#ifdef __clang__
#pragma STDC FP_CONTRACT OFF
#else
#pragma GCC optimize("fp-contract=off")
#endif

#include "laws.h"

INLINE void cubic(const Law *law, Index count, const double *curve, Index next, const int *piece,
                  const double *x, double *current, double *slope) {
    const int pieces = law->knots + 1, step = law->curves * pieces;
    const double *c = law->coefficient + next * pieces;
    VECTOR_FOR(k, count) {
        const int at = (int)curve[k] * pieces + piece[k];
        const double c1 = c[at + step], c2 = c[at + 2 * step], c3 = c[at + 3 * step];
        current[k] = c[at] + x[k] * (c1 + x[k] * (c2 + x[k] * c3));
        slope[k] = c1 + x[k] * (2 * c2 + x[k] * (3 * c3));
    }
}

KERNEL void evaluate_table(const Law *law, Index count, const double *curve, const double *weight,
                           const double *v, double *current, double *slope) {
    int piece[CHUNK] = {0}; /* becomes the number of knots at or below the voltage */
    Chunk x, upper, upper_slope;
    for (int left = law->knots + 1; left > 1; left -= left / 2) {
        VECTOR_FOR(k, count) piece[k] += law->knot[piece[k] + left / 2 - 1] <= v[k] ? left / 2 : 0;
    }
    VECTOR_FOR(k, count) x[k] = v[k] - law->origin[piece[k]];
    cubic(law, count, curve, 0, piece, x, current, slope);
    if (law->curves == 1) return;
    cubic(law, count, curve, 1, piece, x, upper, upper_slope);
    VECTOR_FOR(k, count) {
        current[k] = (1.0 - weight[k]) * current[k] + weight[k] * upper[k];
        slope[k] = (1.0 - weight[k]) * slope[k] + weight[k] * upper_slope[k];
    }
}
