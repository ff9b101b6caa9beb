/* Newton's method from an extrapolation of the last solutions, and then the rates. */
#include "tracking.h"

#include <math.h>
#include <string.h>

/* A step leaves an error of `bend` times its square, all in spans. That is measured whenever a
 * second step follows, and doubles whenever none does. The most is that of a current which grows
 * e-fold in 1/2,000 of the span. */
static const double MOST_BEND = 1e3, LEAST_BEND = 0.1, CAUTION = 4.0;
static const double LONG_STEP = 1e-2, ROUGH = 1e-2; /* after a long step, so rough a solve will do */
static const double WILDEST = 25.0; /* the sum of an extrapolation's weights, in magnitude */
static const double NEAR = 1e-6;    /* as in a Span */
static const double SAME_TIME = 1e-14; /* shares of the interval that differ by rounding alone */
static const double IDEAL = 1e100;     /* siemens, as in grid/network.py */
enum { MOST_STEPS = 25 };

/* A line's two terminals, and where its sources and its end nodes are. */
typedef struct {
    double siemens[2];
    Index source[2], node[2];
} Ends;

/* Word lines come first. */
INLINE Ends ends_of(const Network *net, Index line) {
    const Index m = net->m, n = net->n, j = line - m;
    if (j < 0) {
        return (Ends){{net->left[line], net->right[line]}, {line, m + line},
                      {line * n, line * n + n - 1}};
    }
    return (Ends){{net->top[j], net->bottom[j]}, {2 * m + j, 2 * m + n + j},
                  {m * n + j, 2 * m * n - n + j}};
}

INLINE int main_end(const Ends *ends) { return ends->siemens[1] > ends->siemens[0]; }

/* Set the sources and the lines' bases, and the `range` of the sources that are connected. */
static void drive(const Tracker *t, double share, double *range) {
    const Network *net = &t->linear.stencil;
    const Index lines = net->m + net->n;
    const double *before = t->corners, *after = before + 2 * lines;
    FOR(k, 2 * lines) t->source[k] = share < 1.0 ? before[k] + share * (after[k] - before[k]) : after[k];
    range[0] = INFINITY, range[1] = -INFINITY;
    FOR(line, lines) {
        const Ends ends = ends_of(net, line);
        FOR(end, 2) if (ends.siemens[end] > 0.0) {
            const double volts = t->source[ends.source[end]];
            if (volts < range[0]) range[0] = volts;
            if (volts > range[1]) range[1] = volts;
        }
    }
    FOR(line, lines) {
        const Ends ends = ends_of(net, line);
        const int end = main_end(&ends), floats = ends.siemens[end] == 0.0;
        t->base[line] = floats ? 0.5 * (range[0] + range[1]) : t->source[ends.source[end]];
    }
}

/* Set `x` to the polynomial through as many earlier solutions as keep it tame. */
INLINE void extrapolate(const Tracker *t, Index nodes, double share) {
    double weight[HISTORY] = {0};
    for (Index count = t->known; count > 0; count--) {
        double total = 0.0;
        FOR(a, count) {
            weight[a] = 1.0;
            FOR(b, count) if (b != a) {
                weight[a] *= (share - t->earlier_share[b]) / (t->earlier_share[a] - t->earlier_share[b]);
            }
            total += fabs(weight[a]);
        }
        if (total <= WILDEST) break;
        weight[count - 1] = 0.0;
    }
    const double *first = t->earlier[0], *second = t->earlier[1], *third = t->earlier[2];
    double *x = t->x;
    VECTOR_FOR(k, nodes) x[k] = weight[0] * first[k] + weight[1] * second[k] + weight[2] * third[k];
}

/* Make `x` the latest solution, in place of the oldest or of one at the same time. */
static void remember(Tracker *t, double share) {
    Index place = 0;
    while (place < t->known && fabs(t->earlier_share[place] - share) > SAME_TIME) place++;
    if (place == t->known && t->known < HISTORY) t->known++;
    if (place == HISTORY) place--;
    double *spare = t->earlier[place];
    for (; place > 0; place--) {
        t->earlier[place] = t->earlier[place - 1], t->earlier_share[place] = t->earlier_share[place - 1];
    }
    t->earlier[0] = t->x, t->earlier_share[0] = share, t->x = spare;
}

INLINE void find_bit_voltages(const Tracker *t) {
    const Index m = t->linear.stencil.m, n = t->linear.stencil.n;
    FOR(i, m) VECTOR_FOR(j, n) t->bit[i * n + j] = t->base[m + j] + t->x[(m + i) * n + j];
}

/* Evaluate the devices at `x`, and tell whether all are finite and rise. */
INLINE int linearise(const Tracker *t, double *across) {
    const Index m = t->linear.stencil.m, n = t->linear.stencil.n, cells = m * n;
    double *slope = t->linear.slope, *current = t->current, faults = 0.0, open = 0.0;
    device_voltages(m, n, t->x, t->x + cells, t->base, t->base + m, across);
    if (t->access) {
        const Point point = {current, slope, slope + cells, t->inner, t->inner + cells};
        find_bit_voltages(t);
        t->access->evaluate(t->access, t->curve, cells, across, t->bit, t->curve_memory, point);
    } else {
        t->curve->evaluate(t->curve, (Span){0, cells, 1, t->curve_memory, cells, NEAR}, across, current, slope);
    }
#pragma omp simd reduction(+ : faults, open)
    FOR(k, cells) {
        faults += (slope[k] >= 0.0) & (slope[k] + fabs(current[k]) < 1e100) ? 0.0 : 1.0;
        open += slope[k] == 0.0 ? 1.0 : 0.0;
    }
    if (open > 0.0) guard_slopes(cells, across, current, slope, slope);
    if (open > 0.0 && t->access) guard_slopes(cells, across, current, slope + cells, slope + cells);
    return faults == 0.0 && open <= t->open_cells;
}

static void find_residual(const Tracker *t) {
    const Network *net = &t->linear.stencil;
    memcpy(t->residual, t->current, net->m * net->n * sizeof(double));
    kirchhoff(net, t->x, t->linear.zeros, t->linear.zeros, NULL, NULL, 1, NULL, t->residual);
    FOR(line, net->m + net->n) {
        const Ends ends = ends_of(net, line);
        FOR(end, 2) {
            t->residual[ends.node[end]] -= ends.siemens[end] * (t->source[ends.source[end]] - t->base[line]);
        }
    }
}

/* No node lies beyond the sources. */
static void keep_in_range(const Tracker *t, const double *range) {
    const Index m = t->linear.stencil.m, n = t->linear.stencil.n;
    FOR(layer, 2) FOR(i, m) FOR(j, n) {
        const double base = t->base[layer ? m + j : i];
        double *x = t->x + (layer * m + i) * n + j;
        if (*x < range[0] - base) *x = range[0] - base;
        if (*x > range[1] - base) *x = range[1] - base;
    }
}

/* The last step moves `across` and the currents along their tangents. */
INLINE int converge(Tracker *t, const double *range, double *across) {
    const Index cells = t->linear.stencil.m * t->linear.stencil.n;
    /* Half of the accuracy is for the linear solve, and half for the bend that it leaves out. */
    const double span = range[1] - range[0], allowed = 0.5 * t->accuracy;
    double *x = t->x, *step = t->step, *current = t->current, size, last = 0.0;
    FOR(count, MOST_STEPS) {
        if (!linearise(t, across) || !renew_factors(&t->linear)) return 0;
        find_residual(t);
        const double share = last > LONG_STEP ? ROUGH : 0.0;
        if (!solve_linear(&t->linear, t->residual, allowed * span, share, step, &size)) return 0;
        size /= span;
        VECTOR_FOR(k, 2 * cells) x[k] -= step[k];
        if (size > LONG_STEP) keep_in_range(t, range);
        t->bend = count ? CAUTION * size / (last * last) : 2.0 * t->bend;
        t->bend = fmin(fmax(t->bend, LEAST_BEND), MOST_BEND);
        if (t->bend * size * size <= allowed && share * size <= allowed) {
            VECTOR_FOR(k, cells) {
                const double fall = step[k] - step[cells + k];
                across[k] -= fall, current[k] -= t->linear.slope[k] * fall;
            }
            if (t->access) {
                const double *by_word = t->linear.slope, *by_bit = by_word + cells;
                VECTOR_FOR(k, cells) current[k] -= (by_word[k] - by_bit[k]) * step[cells + k];
                find_bit_voltages(t);
            }
            return 1;
        }
        last = size;
    }
    return 0;
}

/* A terminal that outweighs its line's devices carries what they draw, since the voltage across
 * it has few digits. The others obey Ohm's law. */
INLINE void find_terminal_currents(Tracker *t, const double *range, double *outputs) {
    Network currents = t->linear.stencil;
    const Index m = currents.m;
    double unused[2];
    currents.device = t->current;
    device_sums(&currents, t->drawn, t->drawn + m, unused);
    t->power = 0.0;
    FOR(line, m + currents.n) {
        const Ends ends = ends_of(&currents, line);
        const int end = main_end(&ends);
        double entering[2];
        FOR(e, 2) {
            entering[e] = ends.siemens[e] * ((t->source[ends.source[e]] - t->base[line]) - t->x[ends.node[e]]);
        }
        if (ends.siemens[end] > t->linear.line_slopes[line]) {
            entering[end] = (line < m ? t->drawn[line] : -t->drawn[line]) - entering[!end];
        }
        FOR(e, 2) t->power += (t->source[ends.source[e]] - range[0]) * entering[e];
        if (line >= m) outputs[line - m] = 0.0 - entering[1];
    }
}

void evaluate_rates(const Tracker *t, const double *across, const double *bit, double *rates) {
    const Index cells = t->linear.stencil.m * t->linear.stencil.n;
    if (bit) {
        const Point point = {t->step, t->residual, t->residual + cells, t->inner, t->inner + cells};
        t->access->evaluate(t->access, t->curve, cells, across, bit, t->curve_memory, point);
        across = t->inner;
    }
    t->rate->evaluate(t->rate, (Span){0, cells, 1, t->rate_memory, cells, NEAR}, across, rates, t->step);
}

KERNEL int track(Tracker *t, double share, double *across, double *rates, double *outputs) {
    const Index cells = t->linear.stencil.m * t->linear.stencil.n;
    double range[2], faults = 0.0;
    drive(t, share, range);
    const int is_plain = t->is_pinned || range[0] == range[1];
    if (is_plain) memset(t->x, 0, 2 * cells * sizeof(double));
    else extrapolate(t, 2 * cells, share);
    if (!(is_plain ? linearise(t, across) : converge(t, range, across))) {
        memset(t->x, 0, 2 * cells * sizeof(double));
        memset(t->curve_memory, 0, (t->curve->memories + (t->access != NULL)) * cells * sizeof(double));
        t->bend = MOST_BEND, t->linear.is_factored = 0;
        return 0;
    }
    find_terminal_currents(t, range, outputs);
    remember(t, share);
    evaluate_rates(t, across, t->bit, rates);
#pragma omp simd reduction(+ : faults)
    FOR(k, cells) faults += rates[k] != rates[k] ? 1.0 : 0.0;
    return faults == 0.0;
}

void adopt_voltages(Tracker *t, double share, const double *voltages) {
    const Index m = t->linear.stencil.m, n = t->linear.stencil.n;
    double range[2];
    drive(t, share, range);
    FOR(layer, 2) FOR(i, m) FOR(j, n) {
        const Index k = (layer * m + i) * n + j, line = layer ? m + j : i;
        const Ends ends = ends_of(&t->linear.stencil, line);
        const int is_pinned = ends.siemens[main_end(&ends)] >= IDEAL;
        t->x[k] = is_pinned ? 0.0 : voltages[k] - t->base[line];
    }
    t->known = 0;
    remember(t, share);
}
