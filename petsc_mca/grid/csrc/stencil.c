/* The crossbar's equations: applied as a stencil, or written out as a CSR matrix. */
#include "kernels.h"

#include <math.h>
#include <string.h>

const char *instruction_set(void) {
#if defined(MCA_CLONED)
    if (__builtin_cpu_supports("avx512f")) return "AVX-512";
    if (__builtin_cpu_supports("avx2")) return "AVX2";
    return "SSE2";
#elif defined(__aarch64__)
    return "NEON";
#else
    return "the compiler's baseline";
#endif
}

/* Wire currents come from differences of neighbours. The matrix form, 2g v - g v' - g v'', would
 * round away a device that is 1e16 times weaker than its wire. */
INLINE double word_node(const Network *net, Index i, const double *w, Index j) {
    const Index n = net->n;
    const double *s = word_segments(net, i), g = net->word_weight[i];
    return (j > 0 ? g * s[j] * (w[j] - w[j - 1]) : net->left[i] * w[j]) +
           (j < n - 1 ? g * s[j + 1] * (w[j] - w[j + 1]) : net->right[i] * w[j]);
}

/* The current that leaves each node, or `rhs` minus that. Device currents are the conductances
 * times the voltages, to which each line's base adds, unless `out` holds them on entry. */
KERNEL void kirchhoff(const Network *net, const double *x, const double *above, const double *below,
                      const double *word_base, const double *bit_base, int currents_given,
                      const double *rhs, double *out) {
    const Index m = net->m, n = net->n, cells = m * n;
    FOR(i, m) {
        const double *s = word_segments(net, i);
        const double *w_up = bit_weights(net, i), *w_down = bit_weights(net, i + 1);
        const double *w = x + i * n, *b = w + cells, *d = net->device + i * n;
        const double *up = i > 0 ? b - n : above, *down = i < m - 1 ? b + n : below;
        const double g = net->word_weight[i];
        const double g_up = net->bit_segment[i], g_down = net->bit_segment[i + 1];
        double *word = out + i * n, *bit = word + cells;

        FOR_STRIPS(strip, n) {
            const double *next[] = {w, b + n, d, word, bit};
            FOR(k, 5) fetch(next[k] + n, strip);
            if (net->word_stride) fetch(s + n, strip);
            if (net->bit_stride) fetch(w_down + n, strip);
            double unlike[STRIP];
            const double *arriving = word + strip.start;
            if (net->bit_device && !currents_given) {
                const double *c = net->bit_device + i * n, base = word_base ? word_base[i] : 0.0;
                for (Index j = strip.start; j < strip.stop; j++) {
                    const double level = word_base ? bit_base[j] : 0.0, u = (base - level) + (w[j] - b[j]);
                    word[j] = net->transposed ? d[j] * u : d[j] * (base + w[j]) - c[j] * (level + b[j]);
                    unlike[j - strip.start] = net->transposed ? c[j] * u : word[j];
                }
                arriving = unlike;
            } else if (word_base) {
                const double base = word_base[i];
                STRIP_FOR(j, strip) word[j] = d[j] * ((base - bit_base[j]) + (w[j] - b[j]));
            } else if (!currents_given) {
                STRIP_FOR(j, strip) word[j] = d[j] * (w[j] - b[j]);
            }
            STRIP_FOR(j, strip) {
                const double upward = g_up * w_up[j] * (b[j] - up[j]);
                bit[j] = (upward + g_down * w_down[j] * (b[j] - down[j])) - arriving[j - strip.start];
            }
            const Strip inner = {strip.start + (strip.start == 0), strip.stop - (strip.stop == n)};
            STRIP_FOR(j, inner) {
                word[j] += g * (s[j] * (w[j] - w[j - 1]) + s[j + 1] * (w[j] - w[j + 1]));
            }
        }
        if (i == 0) FOR(j, n) bit[j] += net->top[j] * b[j];
        if (i == m - 1) FOR(j, n) bit[j] += net->bottom[j] * b[j];
        word[0] += word_node(net, i, w, 0);
        if (n > 1) word[n - 1] += word_node(net, i, w, n - 1);

        if (rhs) {
            VECTOR_FOR(j, n) word[j] = rhs[i * n + j] - word[j];
            VECTOR_FOR(j, n) bit[j] = rhs[cells + i * n + j] - bit[j];
        }
    }
}

KERNEL void device_voltages(Index m, Index n, const double *word, const double *bit,
                            const double *word_base, const double *bit_base, double *out) {
    FOR(i, m) {
        const double base = word_base[i];
        VECTOR_FOR(j, n) {
            out[i * n + j] = (base - bit_base[j]) + (word[i * n + j] - bit[i * n + j]);
        }
    }
}

/* Slopes that keep the Jacobian positive definite; they do not alter the answer. A flat or falling
 * branch gets a small share of its secant. A rising one keeps its slope, or Newton's method would
 * creep, until that is so small that rounding in the current would move a floating line far. */
KERNEL void guard_slopes(Index cells, const double *voltage, const double *current,
                         const double *slope, double *out) {
    VECTOR_FOR(k, cells) {
        const double share = slope[k] > 0.0 ? 1e-12 : 1e-6;
        const double least = share * fabs(current[k]) / (fabs(voltage[k]) + 1e-300);
        out[k] = slope[k] < least ? least : slope[k];
    }
}

/* Sums along both axes, the largest conductance and the smallest that is not zero. */
KERNEL void device_sums(const Network *net, double *row_sums, double *column_sums,
                        double *extremes) {
    const Index n = net->n;
    double most = 0.0, least = 1e300;
    memset(column_sums, 0, n * sizeof(double));
    FOR(i, net->m) {
        const double *d = net->device + i * n;
        double sum = 0.0;
#pragma omp simd reduction(+ : sum) reduction(max : most) reduction(min : least)
        FOR(j, n) {
            const double closed = d[j] > 0.0 ? d[j] : 1e300;
            sum += d[j];
            column_sums[j] += d[j];
            most = d[j] > most ? d[j] : most;
            least = closed < least ? closed : least;
        }
        row_sums[i] = sum;
    }
    extremes[0] = most;
    extremes[1] = least;
}

INLINE void put(void *array, int wide, Index at, Index value) {
    if (wide) ((int64_t *)array)[at] = value;
    else ((int32_t *)array)[at] = (int32_t)value;
}

INLINE void pattern(Index m, Index n, int wide, void *columns) {
    const Index cells = m * n;
    Index at = 0;
    FOR(i, m) FOR(j, n) {
        const Index node = i * n + j;
        if (j > 0) put(columns, wide, at++, node - 1);
        put(columns, wide, at++, node);
        if (j < n - 1) put(columns, wide, at++, node + 1);
        put(columns, wide, at++, node + cells);
    }
    FOR(i, m) FOR(j, n) {
        const Index node = cells + i * n + j;
        put(columns, wide, at++, node - cells);
        if (i > 0) put(columns, wide, at++, node - n);
        put(columns, wide, at++, node);
        if (i < m - 1) put(columns, wide, at++, node + n);
    }
}

/* The block of the Jacobian that joins this rank's nodes, with 32-bit or `wide` indices. */
KERNEL void csr_columns(Index m, Index n, int wide, void *columns) {
    if (wide) pattern(m, n, 1, columns);
    else pattern(m, n, 0, columns);
}

KERNEL void csr_values(const Network *net, double *restrict values) {
    const Index m = net->m, n = net->n;
    const double *to_word = into_word(net), *to_bit = into_bit(net), *bit_device = bit_devices(net);
    FOR(i, m) FOR(j, n) {
        const double d = net->device[i * n + j], g = net->word_weight[i];
        const double before = j > 0 ? g * word_segments(net, i)[j] : net->left[i];
        const double after = j < n - 1 ? g * word_segments(net, i)[j + 1] : net->right[i];
        if (j > 0) *values++ = -before;
        *values++ = before + after + d;
        if (j < n - 1) *values++ = -after;
        *values++ = -to_word[i * n + j];
    }
    FOR(i, m) FOR(j, n) {
        const double d = bit_device[i * n + j];
        const double up = bit_weights(net, i)[j], down = bit_weights(net, i + 1)[j];
        const double before = up * net->bit_segment[i] + (i > 0 ? 0.0 : net->top[j]);
        const double after = down * net->bit_segment[i + 1] + (i < m - 1 ? 0.0 : net->bottom[j]);
        *values++ = -to_bit[i * n + j];
        if (i > 0) *values++ = -before;
        *values++ = before + after + d;
        if (i < m - 1) *values++ = -after;
    }
}
