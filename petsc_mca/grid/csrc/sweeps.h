/* The steps of tridiagonal solves, a group of word lines or one row of the bit lines at a time.
 *
 * A line is a ladder: node k has conductance q_k to ground, counting the nodes eliminated before
 * it, and g_k to the next. Its pivot is q_k + g_k, and q_{k+1} gains q_k g_k / (q_k + g_k). Nothing
 * is subtracted, so the factors are accurate at any ratio of wire to device. With f the inverted
 * pivot, elimination is u_k = f_k (b_k + g_{k-1} u_{k-1}) and substitution x_k = u_k + f_k g_k x_{k+1}.
 *
 * On the bit lines, a slab's last row is not eliminated: it and the last row of the slab above are
 * unknowns of the chain that joins the ranks. `ends` is (2, n): on the way down it collects the
 * currents that reach those two rows, and on the way up it holds their voltages. */
#include "kernels.h"

#include <string.h>

enum { CHUNK = 64 }; /* columns that are transposed at a time, within the first-level cache */

/* Up to LANES word lines. Spare lanes repeat the last line, so they need no special case. */
typedef struct {
    Index count, row[LANES];
    double weight[LANES];
    double *pivot, *link;
} Group;

INLINE Group group_at(const Lines *lines, Index first) {
    const Network *net = &lines->net;
    const Index step = lines->paired ? 2 : 1, left = (net->m - first + step - 1) / step;
    const Index number = first / (LANES * step) * step + first % step;
    Group group = {.count = left < LANES ? left : LANES};
    group.pivot = lines->word_pivot + number * net->n * LANES;
    group.link = lines->word_link ? lines->word_link + number * net->n * LANES : NULL;
    FOR(k, LANES) {
        group.row[k] = first + step * (k < group.count ? k : group.count - 1);
        group.weight[k] = net->word_weight[group.row[k]];
    }
    return group;
}

INLINE double *scratch_row(const Lines *lines, Index k) {
    return lines->scratch + (LANES + k) * lines->net.n; /* the first LANES rows are the tile */
}

/* A group's lines lie `stride` apart in `rows`, and side by side in `tile`. */
INLINE void interleave(const Group *group, const double *rows, Index stride, Index width,
                       double *restrict tile) {
    const double *lane[LANES];
    FOR(k, LANES) lane[k] = rows + stride * (k < group->count ? k : group->count - 1);
    VECTOR_FOR(j, width) {
#pragma GCC unroll 8
        FOR(k, LANES) tile[j * LANES + k] = lane[k][j];
    }
}

INLINE void separate(const Group *group, const double *restrict tile, Index width, double *rows,
                     Index stride) {
    double *lane[LANES];
    FOR(k, LANES) lane[k] = rows + stride * (k < group->count ? k : group->count - 1);
    VECTOR_FOR(j, width) {
#pragma GCC unroll 8
        FOR(k, LANES) lane[k][j] = tile[j * LANES + k];
    }
}

INLINE void factor_group(const Lines *lines, const Group *group, const double *shunt) {
    const Network *net = &lines->net;
    const Index n = net->n;
    double *restrict f = group->pivot, carried[LANES], right[LANES];
    FOR(k, LANES) carried[k] = net->left[group->row[k]], right[k] = net->right[group->row[k]];
    interleave(group, shunt, n, n, f);
    if (group->link) {
        const Index stride = net->word_stride * (lines->paired ? 2 : 1);
        interleave(group, word_segments(net, group->row[0]) + 1, stride, n, group->link);
        FOR(j, n - 1) VECTOR_FOR(k, LANES) {
            const double q = f[j * LANES + k] + carried[k], g = group->link[j * LANES + k];
            f[j * LANES + k] = invert(q + g);
            carried[k] = q * g * f[j * LANES + k];
        }
    } else {
        FOR(j, n - 1) VECTOR_FOR(k, LANES) {
            const double q = f[j * LANES + k] + carried[k];
            const double g = group->weight[k] * net->word_segment[j + 1];
            f[j * LANES + k] = 1.0 / (q + g);
            carried[k] = q * g * f[j * LANES + k];
        }
    }
    f += (n - 1) * LANES;
    FOR(k, LANES) f[k] = invert(f[k] + carried[k] + right[k]);
}

/* Half of the lanes, which stay in a register without AVX-512 too. */
typedef double Half __attribute__((vector_size(sizeof(Lanes) / 2), aligned(8), may_alias));

/* `linked` is constant, so that neither kind of wire pays for the other. */
INLINE void solve_group_of(const int linked, const Lines *lines, const Group *group,
                           const double *rhs, Index rhs_stride, double *x, Index x_stride,
                           const double *ahead, Index direction) {
    const Index n = lines->net.n, next = direction * n * LANES;
    const double *segment = lines->net.word_segment;
    const Half(*f)[2] = (const Half(*)[2])group->pivot, *weights = (const Half *)group->weight;
    const Half(*link)[2] = (const Half(*)[2])group->link, weight[2] = {weights[0], weights[1]};
    Half(*u)[2] = (Half(*)[2])lines->scratch, last[2] = {{0}};
    for (Index start = 0; start < n; start += CHUNK) {
        const Index stop = start + CHUNK < n ? start + CHUNK : n;
        interleave(group, rhs + start, rhs_stride, stop - start, (double *)(u + start));
        for (Index j = start; j < stop; j++) {
            fetch_line(ahead + j * LANES);
            FOR(h, 2) {
                const Half ratio =
                    linked ? f[j][h] * link[j - (j > 0)][h] : f[j][h] * weight[h] * segment[j];
                u[j][h] = last[h] = ratio * last[h] + f[j][h] * u[j][h];
            }
        }
    }
    for (Index stop = n; stop > 0; stop -= CHUNK) {
        const Index start = stop > CHUNK ? stop - CHUNK : 0;
        for (Index j = stop - 1; j >= start; j--) {
            fetch_line(group->pivot + next + (n - 1 - j) * LANES);
            if (linked) fetch_line(group->link + next + (n - 1 - j) * LANES);
            FOR(h, 2) {
                const Half ratio =
                    linked ? f[j][h] * link[j][h] : f[j][h] * weight[h] * segment[j + 1];
                u[j][h] = last[h] = ratio * last[h] + u[j][h];
            }
        }
        separate(group, (double *)(u + start), stop - start, x + start, x_stride);
    }
}

/* The next group, `direction` groups on, will need its pivots and the LANES rows at `ahead`. */
INLINE void solve_group(const Lines *lines, const Group *group, const double *rhs, Index rhs_stride,
                        double *x, Index x_stride, const double *ahead, Index direction) {
    if (group->link) solve_group_of(1, lines, group, rhs, rhs_stride, x, x_stride, ahead, direction);
    else solve_group_of(0, lines, group, rhs, rhs_stride, x, x_stride, ahead, direction);
}

/* `chain` is (3, n): what the slab adds to the ground of the row above it, the ground of its own
 * last row, and the conductance between the two. The latter two carry the elimination down. */
INLINE void factor_bit_row(const Lines *lines, Index i, const double *shunt, double *chain) {
    const Network *net = &lines->net;
    const Index n = net->n;
    double *head = chain, *q = chain + n, *link = chain + 2 * n, *f = lines->bit_pivot + i * n;
    double *spike = lines->spike ? lines->spike + i * n : NULL;
    const double segment = net->bit_segment[i + 1], *weight = bit_weights(net, i + 1);
    if (i == 0) {
        FOR(j, n) head[j] = 0, q[j] = net->top[j], link[j] = net->bit_segment[0] * net->bit_weight[j];
    }
    if (i == net->m - 1) {
        FOR(j, n) q[j] += shunt[j] + net->bottom[j], f[j] = 1.0;
        if (spike) memset(spike, 0, n * sizeof(double));
    } else if (spike) {
        VECTOR_FOR(j, n) {
            const double ground = q[j] + shunt[j], g = segment * weight[j];
            f[j] = invert(ground + link[j] + g);
            const double share = link[j] * f[j];
            spike[j] = share > 1e-200 ? share : 0.0; /* subnormal numbers are slow */
            head[j] += spike[j] * ground;
            link[j] = spike[j] * g;
            q[j] = ground * g * f[j];
        }
    } else {
        VECTOR_FOR(j, n) {
            const double ground = q[j] + shunt[j], g = segment * weight[j];
            f[j] = invert(ground + g);
            q[j] = ground * g * f[j];
        }
    }
}

/* Eliminate a strip of row i, whose right-hand side is `b`. `before` is the row above's result. */
INLINE void eliminate_bit_row(const Lines *lines, Index i, Strip strip, const double *b,
                              const double *before, double *u, double *head) {
    const Index n = lines->net.n;
    const double *f = lines->bit_pivot + i * n, *weight = bit_weights(&lines->net, i);
    const double segment = i > 0 ? lines->net.bit_segment[i] : 0.0;
    if (lines->net.bit_stride) fetch(weight + n, strip);
    if (i == 0) before = b;
    fetch(f + n, strip);
    if (lines->spike) {
        const double *spike = lines->spike + i * n;
        fetch(spike + n, strip);
        STRIP_FOR(j, strip) {
            const double current = b[j] + segment * weight[j] * before[j];
            head[j] += spike[j] * current;
            u[j] = f[j] * current;
        }
    } else {
        STRIP_FOR(j, strip) u[j] = f[j] * (b[j] + segment * weight[j] * before[j]);
    }
}

/* Solve a strip of row i into `x`, given the row below, `after`. */
INLINE void substitute_bit_row(const Lines *lines, Index i, Strip strip, const double *ends,
                               const double *u, const double *after, double *x) {
    const Index n = lines->net.n;
    const double *f = lines->bit_pivot + i * n, *weight = bit_weights(&lines->net, i + 1);
    const double segment = lines->net.bit_segment[i + 1];
    if (lines->net.bit_stride) fetch(weight - n, strip);
    fetch(u - n, strip);
    fetch(f - n, strip);
    if (i == lines->net.m - 1) {
        STRIP_FOR(j, strip) x[j] = ends[n + j];
    } else if (lines->spike) {
        const double *spike = lines->spike + i * n;
        fetch(spike - n, strip);
        STRIP_FOR(j, strip) {
            x[j] = u[j] + f[j] * (segment * weight[j]) * after[j] + spike[j] * ends[j];
        }
    } else {
        STRIP_FOR(j, strip) x[j] = u[j] + f[j] * (segment * weight[j]) * after[j];
    }
}
