/* Linear interpolation and its transpose, one axis at a time. A "half" array has the coarse rows
 * and the fine columns. */
#include "kernels.h"

#include <string.h>

KERNEL void restrict_rows(const Axis *rows, Index n, const double *fine, double *half) {
    memset(half, 0, rows->coarse * n * sizeof(double));
    FOR(i, rows->fine) {
        const double w = rows->weight[i];
        double *lower = half + rows->lower[i] * n, *upper = lower + rows->step * n;
        VECTOR_FOR(j, n) {
            lower[j] += (1.0 - w) * fine[i * n + j];
            upper[j] += w * fine[i * n + j];
        }
    }
}

/* Adds to `fine`. */
KERNEL void interpolate_rows(const Axis *rows, Index n, const double *half, double *fine) {
    FOR(i, rows->fine) {
        const double w = rows->weight[i];
        const double *lower = half + rows->lower[i] * n, *upper = lower + rows->step * n;
        VECTOR_FOR(j, n) fine[i * n + j] += lower[j] + w * (upper[j] - lower[j]);
    }
}

KERNEL void restrict_columns(const Axis *columns, Index m, const double *half, double *coarse) {
    const Index n = columns->fine;
    memset(coarse, 0, m * columns->coarse * sizeof(double));
    FOR(i, m) for (Index j = 0; j < n;) {
        const Index at = columns->lower[j];
        double lower = 0.0, upper = 0.0;
        for (; j < n && columns->lower[j] == at; j++) {
            lower += (1.0 - columns->weight[j]) * half[i * n + j];
            upper += columns->weight[j] * half[i * n + j];
        }
        coarse[i * columns->coarse + at] += lower;
        coarse[i * columns->coarse + at + columns->step] += upper;
    }
}

KERNEL void interpolate_columns(const Axis *columns, Index m, const double *coarse, double *half) {
    const Index n = columns->fine, step = columns->step;
    FOR(i, m) FOR(j, n) {
        const double *lower = coarse + i * columns->coarse + columns->lower[j];
        half[i * n + j] = lower[0] + columns->weight[j] * (lower[step] - lower[0]);
    }
}
