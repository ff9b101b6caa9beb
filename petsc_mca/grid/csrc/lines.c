/* Line solves, fused so that each pass reads its arrays once. The steps are in sweeps.h. */
#include "sweeps.h"

/* A cell that conducts `near` on this side and `far` on the other, in series with `wires` there. */
INLINE double through(double near, double far, double wires) { return near * wires / (far + wires + 1e-300); }
INLINE double series(double a, double b) { return through(a, a, b); }

/* The conductance of row i's bit-line nodes to their neighbours and sources. */
INLINE void bit_wires(const Network *net, Index i, double *out) {
    const double *up = bit_weights(net, i), *down = bit_weights(net, i + 1);
    const double g_up = net->bit_segment[i], g_down = net->bit_segment[i + 1];
    VECTOR_FOR(j, net->n) out[j] = g_up * up[j] + g_down * down[j];
    if (i == 0) FOR(j, net->n) out[j] += net->top[j];
    if (i == net->m - 1) FOR(j, net->n) out[j] += net->bottom[j];
}

/* The same for its word-line nodes. */
INLINE void word_wires(const Network *net, Index i, double *out) {
    const double *s = word_segments(net, i), g = net->word_weight[i];
    VECTOR_FOR(j, net->n) out[j] = g * (s[j] + s[j + 1]);
    out[0] += net->left[i];
    out[net->n - 1] += net->right[i];
}

/* The current into row i's word-line nodes if each alone were grounded. */
INLINE void word_inflow(const Network *net, Index i, const double *rhs, const double *w,
                        double *out) {
    const Index n = net->n;
    const double *s = word_segments(net, i), g = net->word_weight[i];
    VECTOR_FOR(j, n - 2) out[j + 1] = rhs[j + 1] + g * (s[j + 1] * w[j] + s[j + 2] * w[j + 2]);
    out[0] = rhs[0] + (n > 1 ? g * s[1] * w[1] : 0.0);
    if (n > 1) out[n - 1] = rhs[n - 1] + g * s[n - 1] * w[n - 2];
}

/* A paired line sees each device in series with the wires of the node behind it. */
KERNEL void factor_lines(const Lines *lines, double *chain) {
    const Network *net = &lines->net;
    const Index m = net->m, n = net->n;
    if (!lines->paired) {
        for (Index first = 0; first < m; first += LANES) {
            const Group group = group_at(lines, first);
            factor_group(lines, &group, net->device + first * n);
            FOR(k, group.count) factor_bit_row(lines, first + k, bit_devices(net) + (first + k) * n, chain);
        }
        return;
    }
    FOR(parity, 2) for (Index first = parity; first < m; first += 2 * LANES) {
        const Group group = group_at(lines, first);
        FOR(k, group.count) {
            const double *d = net->device + group.row[k] * n, *c = bit_devices(net) + group.row[k] * n;
            double *shunt = scratch_row(lines, k);
            bit_wires(net, group.row[k], shunt);
            VECTOR_FOR(j, n) shunt[j] = through(d[j], c[j], shunt[j]);
        }
        factor_group(lines, &group, scratch_row(lines, 0));
    }
    FOR(i, m) {
        double *shunt = scratch_row(lines, 0);
        word_wires(net, i, shunt);
        VECTOR_FOR(j, n) shunt[j] = through(bit_devices(net)[i * n + j], net->device[i * n + j], shunt[j]);
        factor_bit_row(lines, i, shunt, chain);
    }
}

/* Factor the word lines anew, each device in series with the whole bit line behind it, and return
 * those conductances in `shunt`. `beyond` is (2, n): the conductance to ground of the row above the
 * slab with all above it, and of all below the slab. */
KERNEL void factor_reduced_word_lines(const Lines *lines, const double *beyond, double *shunt) {
    const Network *net = &lines->net;
    const Index m = net->m, n = net->n;
    const double *segment = net->bit_segment, *weight = net->bit_weight;
    const Index stride = net->bit_stride;
    double *seen = scratch_row(lines, 0);
    FOR(j, n) seen[j] = net->top[j] + series(segment[0] * weight[j], beyond[j]);
    FOR(i, m) VECTOR_FOR(j, n) {
        shunt[i * n + j] = seen[j];
        seen[j] = series(segment[i + 1] * weight[(i + 1) * stride + j], seen[j] + net->device[i * n + j]);
    }
    FOR(j, n) seen[j] = net->bottom[j] + beyond[n + j];
    for (Index i = m - 1; i >= 0; i--) VECTOR_FOR(j, n) {
        /* The smoother subtracts this from the device's, so it must not vanish in rounding. */
        const double d = net->device[i * n + j];
        shunt[i * n + j] = series(d, shunt[i * n + j] + seen[j] + 1e-9 * d);
        seen[j] = series(segment[i] * weight[i * stride + j], seen[j] + d);
    }
    for (Index first = 0; first < m; first += LANES) {
        const Group group = group_at(lines, first);
        factor_group(lines, &group, shunt + first * n);
    }
}

/* The ladder of the slabs' last rows: `chain` is (links, 3, n) and `ends` (links, 2, n). */
KERNEL void solve_chain(Index links, Index n, const double *chain, double *ends, double *scratch) {
    double *carried = scratch + links * n;
    memset(carried, 0, n * sizeof(double));
    FOR(p, links) {
        const int last = p == links - 1;
        const double *own = chain + 3 * p * n, *next = own + 3 * n;
        double *u = ends + (2 * p + 1) * n, *ratio = scratch + p * n;
        FOR(j, n) {
            const double q = own[n + j] + carried[j] + (last ? 0.0 : next[j]);
            const double g = last ? 0.0 : next[2 * n + j], f = invert(q + g);
            const double from_above = p > 0 ? own[2 * n + j] * u[j - 2 * n] : 0.0;
            u[j] = f * (u[j] + (last ? 0.0 : u[n + j]) + from_above);
            ratio[j] = g * f;
            carried[j] = q * ratio[j];
        }
    }
    for (Index p = links - 2; p >= 0; p--) {
        double *x = ends + (2 * p + 1) * n;
        FOR(j, n) x[n + j] = x[j] += scratch[p * n + j] * x[2 * n + j];
    }
}

KERNEL void solve_word_lines(const Lines *lines, const double *rhs, double *x) {
    const Index n = lines->net.n;
    for (Index first = 0; first < lines->net.m; first += LANES) {
        const Group group = group_at(lines, first);
        solve_group(lines, &group, rhs + first * n, n, x + first * n, n,
                    rhs + (first + LANES) * n, 1);
    }
}

INLINE void take_tail(const Lines *lines, const double *u, double *ends) {
    const Index m = lines->net.m, n = lines->net.n;
    if (m > 0) memcpy(ends + n, u + (m - 1) * n, n * sizeof(double));
}

/* Eliminate the bit lines, with the currents that the `word` lines' voltages, if any, drive through
 * the devices. With `solve_word`, `word` is their right-hand side, and they are solved first. */
KERNEL void bit_lines_down(const Lines *lines, const double *word, int solve_word,
                           const double *bit_rhs, double *u, double *ends) {
    const Index n = lines->net.n;
    memset(ends, 0, n * sizeof(double));
    for (Index first = 0; first < lines->net.m; first += LANES) {
        const Group group = group_at(lines, first);
        if (solve_word) {
            const double *rhs = word + first * n;
            solve_group(lines, &group, rhs, n, scratch_row(lines, 0), n, rhs + LANES * n, 1);
        }
        FOR(k, group.count) FOR_STRIPS(strip, n) {
            const Index i = first + k;
            const double *b = bit_rhs + i * n, *d = into_bit(&lines->net) + i * n;
            fetch(b + n, strip);
            fetch(u + (i + 1) * n, strip);
            if (word) {
                double *sum = scratch_row(lines, k);
                const double *voltage = solve_word ? sum : word + i * n;
                fetch(d + n, strip);
                if (!solve_word) fetch(voltage + n, strip);
                STRIP_FOR(j, strip) sum[j] = b[j] + d[j] * voltage[j];
                b = sum;
            }
            eliminate_bit_row(lines, i, strip, b, u + (i - 1) * n, u + i * n, ends);
        }
    }
    take_tail(lines, u, ends);
}

/* Finish the bit lines in place. With `word_rhs`, then solve the word lines against them. */
KERNEL void bit_lines_up(const Lines *lines, const double *ends, double *u, const double *word_rhs,
                         double *word) {
    const Index n = lines->net.n;
    for (Index i = lines->net.m - 1; i >= 0; i--) {
        double *x = u + i * n, *b = scratch_row(lines, i % LANES);
        FOR_STRIPS(strip, n) {
            substitute_bit_row(lines, i, strip, ends, x, x + n, x);
            if (!word_rhs) continue;
            const double *d = into_word(&lines->net) + i * n, *rhs = word_rhs + i * n;
            fetch(d - n, strip);
            fetch(rhs - n, strip);
            STRIP_FOR(j, strip) b[j] = rhs[j] + d[j] * x[j];
        }
        if (word_rhs && i % LANES == 0) {
            const Group group = group_at(lines, i);
            solve_group(lines, &group, b, n, word + i * n, n, word + (i - LANES) * n, -1);
        }
    }
}

/* Restrict the word lines' residual, and leave `u` as it is. That residual is each device times the
 * change of its bit-line voltage: from `before`, against which they were solved, or else from 0. */
KERNEL void bit_lines_up_restrict(const Lines *lines, const double *ends, const double *u,
                                  const double *before, const Axis *rows, double *half) {
    const Index n = lines->net.n;
    double *x = scratch_row(lines, 0), *zeros = memset(scratch_row(lines, 1), 0, n * sizeof(double));
    memset(half, 0, rows->coarse * n * sizeof(double));
    for (Index i = lines->net.m - 1; i >= 0; i--) FOR_STRIPS(strip, n) {
        const double *d = into_word(&lines->net) + i * n, w = rows->weight[i];
        double *lower = half + rows->lower[i] * n, *upper = lower + rows->step * n;
        const double *old = before ? before + i * n : zeros;
        fetch(d - n, strip);
        if (before) fetch(old - n, strip);
        substitute_bit_row(lines, i, strip, ends, u + i * n, x, x);
        STRIP_FOR(j, strip) {
            const double current = d[j] * (x[j] - old[j]);
            lower[j] += (1.0 - w) * current;
            upper[j] += w * current;
        }
    }
}

/* Add to `u` the elimination of the currents that the word lines' interpolated correction drives.
 * `ends` still holds the currents of the first elimination. */
KERNEL void bit_lines_down_correct(const Lines *lines, const Axis *rows, const double *half,
                                   double *u, double *ends) {
    const Index n = lines->net.n;
    double *b = scratch_row(lines, 0), *change = scratch_row(lines, 1);
    FOR(i, lines->net.m) FOR_STRIPS(strip, n) {
        const double *d = into_bit(&lines->net) + i * n, w = rows->weight[i];
        const double *lower = half + rows->lower[i] * n, *upper = lower + rows->step * n;
        fetch(d + n, strip);
        fetch(u + (i + 1) * n, strip);
        STRIP_FOR(j, strip) b[j] = d[j] * (lower[j] + w * (upper[j] - lower[j]));
        eliminate_bit_row(lines, i, strip, b, change, change, ends);
        STRIP_FOR(j, strip) u[i * n + j] += change[j];
    }
    take_tail(lines, u, ends);
}

/* Solve both layers of every second row, from row `start`, for the rows between them. */
KERNEL void relax_rows(const Lines *lines, Index start, const double *rhs, double *x,
                       const double *above, const double *below) {
    const Network *net = &lines->net;
    const Index m = net->m, n = net->n, cells = m * n;
    for (Index first = start; first < m; first += 2 * LANES) {
        const Group group = group_at(lines, first);
        FOR(k, group.count) {
            const Index i = group.row[k];
            const double *d = bit_devices(net) + i * n, *b = rhs + i * n;
            const double *to_word = into_word(net) + i * n, *to_bit = into_bit(net) + i * n;
            const double g_up = net->bit_segment[i], g_down = net->bit_segment[i + 1];
            double *word = x + i * n, *bit = word + cells, *share = scratch_row(lines, k);
            const double *up = i > 0 ? bit - n : above, *down = i < m - 1 ? bit + n : below;
            const double *w_up = bit_weights(net, i), *w_down = bit_weights(net, i + 1);
            bit_wires(net, i, share);
            VECTOR_FOR(j, n) {
                const double inflow =
                    b[cells + j] + (g_up * w_up[j] * up[j] + g_down * w_down[j] * down[j]);
                const double f = invert(d[j] + share[j]);
                share[j] = to_bit[j] * f;
                bit[j] = inflow * f;
                word[j] = b[j] + to_word[j] * f * inflow;
            }
        }
        solve_group(lines, &group, x + first * n, 2 * n, x + first * n, 2 * n,
                    x + (first + 2 * LANES) * n, 2);
        FOR(k, group.count) {
            const double *share = scratch_row(lines, k);
            double *word = x + group.row[k] * n;
            VECTOR_FOR(j, n) word[cells + j] += share[j] * word[j];
        }
    }
}

/* Eliminate both layers of every column, for its two neighbours. Half of the columns are wanted,
 * but whole vectors cost no more than gathering every second value. */
KERNEL void relax_columns_down(const Lines *lines, const double *rhs, const double *x, double *u,
                               double *ends) {
    const Network *net = &lines->net;
    const Index n = net->n, cells = net->m * n;
    double *b = scratch_row(lines, 0), *wires = scratch_row(lines, 1);
    memset(ends, 0, n * sizeof(double));
    FOR(i, net->m) {
        const double *d = net->device + i * n, *to_bit = into_bit(net) + i * n;
        word_wires(net, i, wires);
        word_inflow(net, i, rhs + i * n, x + i * n, b);
        FOR_STRIPS(strip, n) {
            const double *bit_rhs = rhs + cells + i * n;
            const double *next[] = {d, bit_rhs, rhs + i * n, x + i * n, u + i * n};
            FOR(k, 5) fetch(next[k] + n, strip);
            STRIP_FOR(j, strip) b[j] = bit_rhs[j] + to_bit[j] * invert(d[j] + wires[j]) * b[j];
            eliminate_bit_row(lines, i, strip, b, u + (i - 1) * n, u + i * n, ends);
        }
    }
    take_tail(lines, u, ends);
}

/* Finish them, and keep every second column from column `first`. */
KERNEL void relax_columns_up(const Lines *lines, Index first, const double *rhs, double *x,
                             double *u, const double *ends) {
    const Network *net = &lines->net;
    const Index n = net->n, cells = net->m * n;
    double *inflow = scratch_row(lines, 0), *wires = scratch_row(lines, 1);
    for (Index i = net->m - 1; i >= 0; i--) {
        const double *d = net->device + i * n, *to_word = into_word(net) + i * n;
        double *word = x + i * n, *bit = word + cells, *solved = u + i * n;
        word_wires(net, i, wires);
        word_inflow(net, i, rhs + i * n, word, inflow);
        FOR_STRIPS(strip, n) {
            const double *next[] = {d, word, bit, rhs + i * n};
            FOR(k, 4) fetch(next[k] - n, strip);
            substitute_bit_row(lines, i, strip, ends, solved, solved + n, solved);
            STRIP_FOR(j, strip) {
                const double behind = (inflow[j] + to_word[j] * solved[j]) * invert(d[j] + wires[j]);
                const double old_word = word[j], old_bit = bit[j], new_bit = solved[j];
                word[j] = (j & 1) == first ? behind : old_word;
                bit[j] = (j & 1) == first ? new_bit : old_bit;
            }
        }
    }
}
