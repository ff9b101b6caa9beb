/* The linear solves of tracking.c: conjugate gradients, with factors that stay while they serve.
 * With transistors the matrix is not symmetric, and the cycle is just repeated. */
#include "tracking.h"

#include <math.h>
#include <string.h>

static const double MOST_DRIFT = 0.1; /* of any slope, relatively, before the factors are renewed */
/* A device that outweighs its wires ties two lines together. The cycle then shows only a part of
 * their common error, the inverse of the stiffness. Where no wire holds them, the other devices do,
 * and that part is at least the inverse of the slopes' spread. */
static const double MOST_STIFFNESS = 1e4, WIDEST_SPREAD = 1e6;
/* A contraction is trusted less with each solve that does not measure it. */
static const double FADING = 1.1, LEAST_CONTRACTION = 1e-3, MOST_CONTRACTION = 0.9;
enum { MOST_STEPS = 60 };

static void factor_whole(const Linear *l, const Network *net) {
    if (net->bit_device) factor_two_bands(net, l->band, l->upper_band);
    else factor_band(net, l->band);
}

KERNEL int renew_factors(Linear *l) {
    const Network *net = &l->lines.net;
    const Index sides = net->bit_device ? 2 : 1, cells = sides * net->m * net->n;
    double drift = 0.0, extremes[2];
#pragma omp simd reduction(max : drift)
    FOR(k, cells) {
        const double change = fabs(l->slope[k] - l->factored[k]) / (l->factored[k] + 1e-300);
        drift = change > drift ? change : drift;
    }
    l->drift = drift;
    if (l->is_factored && drift <= MOST_DRIFT) return 1;

    memcpy(l->factored, l->slope, cells * sizeof(double));
    device_sums(net, l->line_slopes, l->line_slopes + net->m, extremes);
    for (Index k = cells / sides; k < cells; k++) {
        extremes[0] = fmax(extremes[0], l->factored[k]);
        if (l->factored[k] > 0.0) extremes[1] = fmin(extremes[1], l->factored[k]);
    }
    l->drift = l->stiffness = 0.0;
    if (!l->coarse.m) {
        factor_whole(l, net);
        return l->is_factored = 1;
    }
    const double stiffness = extremes[0] * l->path;
    l->stiffness = fmin(stiffness, MOST_STIFFNESS);
    l->is_factored = stiffness <= MOST_STIFFNESS || extremes[0] <= WIDEST_SPREAD * extremes[1];
    factor_lines(&l->lines, l->chain);
    FOR(side, sides) {
        restrict_rows(&l->rows, net->n, l->factored + side * net->m * net->n, l->half);
        restrict_columns(&l->columns, l->coarse.m, l->half, l->coarse_device + side * l->coarse.m * l->coarse.n);
    }
    factor_whole(l, &l->coarse);
    return l->is_factored;
}

/* Return the voltages of the bit lines' last row, from the currents that elimination left there. */
static const double *solved_ends(const Linear *l, const double *ends) {
    const Index n = l->lines.net.n;
    double *voltages = memcpy(l->chain + 5 * n, ends, 2 * n * sizeof(double));
    solve_chain(1, n, l->chain, voltages, l->chain + 7 * n);
    return voltages;
}

static void precondition(const Linear *l, const double *r, double *z) {
    const Lines *lines = &l->lines;
    const Index m = lines->net.m, n = lines->net.n, few = l->coarse.m * l->coarse.n;
    if (!few) {
        solve_band(m, n, l->band, l->upper_band, r, z, l->band_scratch);
        return;
    }
    double *bit = z + m * n, *ends = l->chain + 3 * n;
    bit_lines_down(lines, r, 1, r + m * n, bit, ends);
    bit_lines_up_restrict(lines, solved_ends(l, ends), bit, NULL, &l->rows, l->half);
    restrict_columns(&l->columns, l->coarse.m, l->half, l->coarse_x);
    memset(l->coarse_x + few, 0, few * sizeof(double));
    solve_band(l->coarse.m, l->coarse.n, l->band, l->upper_band, l->coarse_x, l->coarse_x, l->band_scratch);
    interpolate_columns(&l->columns, l->coarse.m, l->coarse_x, l->half);
    bit_lines_down_correct(lines, &l->rows, l->half, bit, ends);
    bit_lines_up(lines, solved_ends(l, ends), bit, r, z);
}

INLINE double dot(Index count, const double *one, const double *other) {
    double sum = 0.0;
#pragma omp simd reduction(+ : sum) simdlen(16)
    FOR(k, count) sum += one[k] * other[k];
    return sum;
}

INLINE double largest(Index count, const double *values) {
    double most = 0.0;
#pragma omp simd reduction(max : most) simdlen(16)
    FOR(k, count) most = fabs(values[k]) > most ? fabs(values[k]) : most;
    return most;
}

/* Return the error that a step of this size leaves. */
static double error_after(const Linear *l, double size) {
    const double rate = l->coarse.m ? l->contraction : l->drift;
    return size * fmax(rate / (1.0 - rate), l->stiffness > 1.0 ? l->stiffness : 0.0);
}

KERNEL int solve_linear(Linear *l, double *r, double allowed, double share, double *step,
                        double *size) {
    const Index nodes = 2 * l->stencil.m * l->stencil.n;
    double *p = l->p, *q = l->q, *z = l->z;
    precondition(l, r, step);
    double last = *size = largest(nodes, step);
    allowed = fmax(allowed, share * last);
    l->contraction = fmin(FADING * l->contraction, MOST_CONTRACTION);
    if (error_after(l, last) <= allowed) return isfinite(last);

    memcpy(p, step, nodes * sizeof(double));
    memset(step, 0, nodes * sizeof(double));
    double energy = dot(nodes, r, p);
    FOR(count, MOST_STEPS) {
        kirchhoff(&l->stencil, p, l->zeros, l->zeros, NULL, NULL, 0, NULL, q);
        const double length = l->stencil.bit_device ? 1.0 : energy / dot(nodes, p, q);
        if (!(length > 0.0 && length < INFINITY)) return 0;
        VECTOR_FOR(k, nodes) step[k] += length * p[k], r[k] -= length * q[k];
        precondition(l, r, z);
        const double next = largest(nodes, z), rate = fmax(next / last, LEAST_CONTRACTION);
        l->contraction = fmin(count ? fmax(rate, 0.5 * l->contraction) : rate, MOST_CONTRACTION);
        if (error_after(l, last = next) <= allowed) {
            VECTOR_FOR(k, nodes) step[k] += z[k];
            *size = largest(nodes, step);
            return 1;
        }
        const double before = energy, turn = l->stencil.bit_device ? 0.0 : (energy = dot(nodes, r, z)) / before;
        VECTOR_FOR(k, nodes) p[k] = z[k] + turn * p[k];
    }
    return 0;
}
