/* A direct solver for small crossbars, held whole by one rank.
 *
 * Nodes are numbered along the shorter side, a cell's two together, so each is joined only to the
 * next w = 2 min(m, n). Row k of `band`, of length w + 1, holds node k's conductance to ground and
 * then those to its successors. Eliminating a node by the star-mesh transform only adds positive
 * numbers, so the factors are accurate however widely the conductances spread. */
#include "kernels.h"

#include <string.h>

INLINE Index width(Index m, Index n) { return 2 * (m < n ? m : n); }
INLINE Index node(Index m, Index n, Index i, Index j) { return 2 * (m < n ? j * m + i : i * n + j); }

/* `band` has w spare rows. */
INLINE void fill_band(const Network *net, const double *device, double *band) {
    const Index m = net->m, n = net->n, w = width(m, n), nodes = 2 * m * n;
    memset(band, 0, (nodes + w) * (w + 1) * sizeof(double));
    FOR(i, m) FOR(j, n) {
        double *word = band + node(m, n, i, j) * (w + 1), *bit = word + w + 1;
        word[0] = (j == 0 ? net->left[i] : 0.0) + (j == n - 1 ? net->right[i] : 0.0);
        bit[0] = (i == 0 ? net->top[j] : 0.0) + (i == m - 1 ? net->bottom[j] : 0.0);
        word[1] = device[i * n + j];
        word[node(m, n, 0, 1)] = net->word_weight[i] * word_segments(net, i)[j + 1];
        bit[node(m, n, 1, 0)] = bit_weights(net, i + 1)[j] * net->bit_segment[i + 1];
    }
}

/* Afterwards a row holds the inverted pivot and the multipliers. */
KERNEL void factor_band(const Network *net, double *band) {
    const Index w = width(net->m, net->n);
    fill_band(net, net->device, band);
    FOR(k, 2 * net->m * net->n) {
        double *own = band + k * (w + 1), pivot = 0.0;
#pragma omp simd reduction(+ : pivot)
        FOR(a, w + 1) pivot += own[a];
        const double f = invert(pivot);
        for (Index a = 1; a <= w; a++) {
            double *other = own + a * (w + 1);
            const double share = own[a] * f;
            own[a] = share;
            if (share == 0.0) continue;
            other[0] += share * own[0];
            VECTOR_FOR(b, w - a) other[1 + b] += share * own[a + 1 + b];
        }
        own[0] = f;
    }
}

/* With transistors: `down` has the currents that a volt on node k drives into its successors, which
 * with its ground make its pivot, and `up` those that theirs drive into it. */
KERNEL void factor_two_bands(const Network *net, double *down, double *up) {
    const Index w = width(net->m, net->n);
    fill_band(net, net->device, down);
    fill_band(net, net->bit_device, up);
    FOR(k, 2 * net->m * net->n) {
        double *out = down + k * (w + 1), *in = up + k * (w + 1), pivot = 0.0;
        FOR(a, w + 1) pivot += out[a];
        const double f = invert(pivot);
        for (Index a = 1; a <= w; a++) {
            double *other_out = out + a * (w + 1), *other_in = in + a * (w + 1);
            out[a] *= f, in[a] *= f;
            other_out[0] += in[a] * out[0];
            VECTOR_FOR(b, w - a) other_out[1 + b] += in[a] * out[a + 1 + b];
            VECTOR_FOR(b, w - a) other_in[1 + b] += out[a] * in[a + 1 + b];
        }
        out[0] = in[0] = f;
    }
}

/* The two bands are the same without transistors. `y` is scratch, with w spare values. */
KERNEL void solve_band(Index m, Index n, const double *down, const double *up, const double *rhs,
                       double *x, double *y) {
    const Index w = width(m, n), cells = m * n;
    memset(y + 2 * cells, 0, w * sizeof(double));
    FOR(layer, 2) FOR(i, m) FOR(j, n) y[node(m, n, i, j) + layer] = rhs[layer * cells + i * n + j];
    FOR(k, 2 * cells) {
        const double *share = down + k * (w + 1) + 1, current = y[k];
        VECTOR_FOR(a, w) y[k + 1 + a] += share[a] * current;
    }
    for (Index k = 2 * cells - 1; k >= 0; k--) {
        const double *own = up + k * (w + 1);
        double sum = 0.0;
#pragma omp simd reduction(+ : sum)
        FOR(a, w) sum += own[1 + a] * y[k + 1 + a];
        y[k] = own[0] * y[k] + sum;
    }
    FOR(layer, 2) FOR(i, m) FOR(j, n) x[layer * cells + i * n + j] = y[node(m, n, i, j) + layer];
}
