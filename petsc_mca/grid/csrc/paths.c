/* The conductances from the left to the bottom of a lightly loaded array, as a sum over paths.
 *
 * The direct path has one cell, and each sweep adds the paths with two cells more. All terms are
 * positive, and their sum over the inputs is at most `ratio` times the one before, so the sweeps are
 * counted in advance. They add little to the direct paths, so single precision serves for them. */
#include "kernels.h"

#include <float.h>
#include <stdlib.h>
#include <string.h>

enum { WIDTH = 8, VECTORS = 2, INPUTS = WIDTH * VECTORS }; /* that are swept together */
enum { LINES = 8 };                                        /* that are factored together */
#define WIDEST_STEP 1e12                                   /* from a wire to the rest of its node */

typedef float Floats __attribute__((vector_size(WIDTH * sizeof(float)), aligned(4), may_alias));
typedef Floats Volts[VECTORS];

/* A node of a factored line. On the way out it takes `own` of the voltage across its cell and
 * `before` of the node before it, and on the way back it adds `after` of the next. */
typedef struct {
    float own, before, after;
} Node;

/* All word or all bit lines, in the order of elimination. */
typedef struct {
    Index count, length;
    Index first, along, across; /* the first cell, and the steps to the next node and line */
    const double *segments;     /* from the one before the first node */
    Index segments_across;
} Family;

typedef struct {
    Node *word, *bit[2]; /* from the right; from the top and from the bottom */
    double *from_left;   /* each word node's voltage for 1 V on its input, and 0 on the bit lines */
    double *to_bottom;   /* the share of a current into each bit node that leaves at its output */
    float *weight;       /* of each word node's voltage in its column's output */
    Volts *field;        /* (m + 2, n): the bit lines on their way, between rows of zeros */
    Volts *rows;         /* (3, n): the outputs, and one row of each layer */
} Work;

/* Set `reach` to the nodes' voltages for 1 V beyond the last. Tell whether floats hold the nodes,
 * which they do not where an ideal wire meets a resistor. */
static int factor(Family lines, const double *device, Node *nodes, double *reach) {
    int fits = 1;
    for (Index start = 0; start < lines.count; start += LINES) {
        const Index count = lines.count - start < LINES ? lines.count - start : LINES;
        double held[LINES]; /* the share of the last pivot that leads to 0 V */
        FOR(l, count) held[l] = 1.0;
        FOR(k, lines.length) FOR(l, count) {
            const Index line = start + l, place = k * lines.along;
            const Index cell = lines.first + line * lines.across + place;
            const double *wire = lines.segments + line * lines.segments_across + place;
            const double leak = device[cell] + wire[0] * held[l], next = wire[lines.along];
            const double inverse = invert(leak + next);
            held[l] = leak * inverse, reach[cell] = next * inverse;
            nodes[cell] = (Node){device[cell] * inverse, wire[0] * inverse, next * inverse};
            fits &= wire[0] * inverse < WIDEST_STEP;
        }
        for (Index k = lines.length - 2; k >= 0; k--) FOR(l, count) {
            const Index cell = lines.first + (start + l) * lines.across + k * lines.along;
            reach[cell] *= reach[cell + lines.along];
        }
    }
    return fits;
}

/* Return a bound on the word nodes' voltages after a sweep from 1 V on all. */
static double ratio_of(Index m, Index n, const Work *work) {
    float *out = (float *)work->rows, largest = 0.0f;
    FOR(i, m) {
        const Node *word = work->word + i * n;
        float volts = 0.0f;
        for (Index j = n - 1; j >= 0; j--) {
            const float bit = 1.0 - work->to_bottom[i * n + j];
            out[j] = volts = word[j].own * bit + word[j].before * volts;
        }
        volts = 0.0f;
        FOR(j, n) {
            volts = out[j] + word[j].after * volts;
            largest = volts > largest ? volts : largest;
        }
    }
    return largest;
}

/* Take the bit lines' way back, solve the word lines, and unless it `is_last` take the bit lines'
 * next way out, all in one pass over the rows. */
INLINE void sweep(Index m, Index n, const Work *work, int is_up, int is_last) {
    Volts *outputs = work->rows, *bit = outputs + n, *word = bit + n;
    memset(bit, 0, n * sizeof(Volts));
    FOR(k, m) {
        const Index cell = (is_up ? m - 1 - k : k) * n;
        const Node *along = work->word + cell, *back = work->bit[!is_up] + cell;
        const Node *out = work->bit[is_up] + cell;
        Volts *row = work->field + n + cell, *last = is_up ? row + n : row - n, volts = {{0}};
        for (Index j = n - 1; j >= 0; j--) {
            const Node node = along[j];
            const float after = back[j].after;
            FOR(h, VECTORS) {
                const Floats across = bit[j][h] = row[j][h] + after * bit[j][h];
                word[j][h] = volts[h] = node.own * across + node.before * volts[h];
            }
        }
        FOR(h, VECTORS) volts[h] = (Floats){0};
        FOR(j, n) {
            const Node node = out[j];
            const float after = along[j].after, weight = work->weight[cell + j];
            FOR(h, VECTORS) {
                volts[h] = word[j][h] + after * volts[h];
                outputs[j][h] += weight * volts[h];
                if (!is_last) row[j][h] = node.own * volts[h] + node.before * last[j][h];
            }
        }
    }
}

/* Add the sweeps of the inputs from `first` on. */
KERNEL static void add_paths(Index m, Index n, const Work *work, Index first, Index sweeps,
                             double unit, double *matrix) {
    memset(work->field, 0, (first + 1) * n * sizeof(Volts));
    for (Index i = first; i < m; i++) {
        const Node *down = work->bit[0] + i * n;
        Volts *row = work->field + (i + 1) * n;
        FOR(j, n) FOR(h, VECTORS) row[j][h] = down[j].before * row[j - n][h];
        if (i >= first + INPUTS) continue;
        FOR(j, n) ((float *)row[j])[i - first] = down[j].own * work->from_left[i * n + j];
    }
    memset(work->rows, 0, n * sizeof(Volts));
    FOR(k, sweeps - 1) sweep(m, n, work, k % 2 == 0, 0);
    sweep(m, n, work, sweeps % 2, 1);
    for (Index i = first; i < m && i < first + INPUTS; i++) {
        FOR(j, n) matrix[i * n + j] += unit * ((float *)work->rows[j])[i - first];
    }
}

static Index sum_with(const Segments *net, const Work *work, double accuracy, Index most,
                      double *matrix) {
    const Index m = net->m, n = net->n;
    const Family leftward = {m, n, n - 1, -1, n, net->word + n, n + 1};
    const Family downward = {n, m, 0, n, 1, net->bit, 1};
    const Family upward = {n, m, (m - 1) * n, -n, 1, net->bit + m * n, 1};
    if (!factor(leftward, net->device, work->word, work->from_left)) return -1;
    if (!factor(downward, net->device, work->bit[0], work->to_bottom)) return -1;

    const double ratio = ratio_of(m, n, work);
    Index sweeps = 0;
    for (double left_out = ratio; left_out > accuracy * (1 - ratio); left_out *= ratio) {
        if (++sweeps > most) return -1;
    }

    if (!factor(upward, net->device, work->bit[1], matrix)) return -1; /* `matrix` is scratch */
    double unit = DBL_MIN; /* which keeps the weights in range */
    FOR(cell, m * n) unit = net->device[cell] > unit ? net->device[cell] : unit;
    FOR(cell, m * n) {
        const double weight = net->device[cell] * work->to_bottom[cell];
        matrix[cell] = weight * work->from_left[cell], work->weight[cell] = weight / unit;
    }
    memset(work->field + (m + 1) * n, 0, n * sizeof(Volts));
    for (Index first = 0; sweeps && first < m; first += INPUTS) {
        add_paths(m, n, work, first, sweeps, unit, matrix);
    }
    return sweeps;
}

Index sum_paths(const Segments *net, double accuracy, Index most, double *matrix) {
    const Index n = net->n, cells = net->m * n;
    Node *nodes = malloc(3 * cells * sizeof(Node));
    double *shares = malloc(2 * cells * sizeof(double));
    float *weight = malloc(cells * sizeof(float));
    Volts *volts = aligned_alloc(sizeof(Volts), (cells + 5 * n) * sizeof(Volts));
    Index sweeps = -1;
    if (nodes && shares && weight && volts) {
        const Work work = {
            nodes, {nodes + cells, nodes + 2 * cells}, shares, shares + cells, weight, volts + 3 * n, volts,
        };
        sweeps = sum_with(net, &work, accuracy, most, matrix);
    }
    free(nodes), free(shares), free(weight), free(volts);
    return sweeps;
}
