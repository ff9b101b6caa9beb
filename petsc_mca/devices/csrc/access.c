/* An n-channel transistor with its body at 0 V. Its lower terminal is the source. */
#include "access.h"
#include "elementary.h"

#include <string.h>

/* Siemens beside each channel: at 1 V, an electron in half an hour. Without them, the voltage of a
 * line that floats between closed transistors would hang on 1e-50 A. */
static const double LEAK = 1e-22;
/* Beyond this exponent expm1 is about to overflow, and the two L of `ekv` are far apart anyway. */
static const double FAR_APART = 600.0;

/* The current from drain to source, and its derivatives by Vd and by -Vs. */
typedef struct {
    Chunk current, by_drain, by_source;
} Flow;

/* With L(x) = log(1 + exp(x)), the current is in proportion to L(a)^2 - L(b)^2. The difference of
 * the two L comes from their arguments' own, so that it keeps its digits near 0 V. */
INLINE void ekv(const Channel *channel, Index first, Index count, const double *source,
                const double *drain, Flow *out) {
    const double *pinch_off = channel->gate + first, *scale = channel->scale + first;
    Chunk a, apart, lower, opening, grown;
    VECTOR_FOR(k, count) {
        a[k] = (pinch_off[k] - source[k]) / (2 * THERMAL_VOLTAGE);
        const double whole = drain[k] / (2 * THERMAL_VOLTAGE), far = pick(a[k] > 0.0, a[k], 0.0) + 100;
        apart[k] = pick(whole > far, far, whole); /* beyond, the drain is of no account */
    }
    VECTOR_FOR(k, count) {
        const double b = a[k] - apart[k], small = exponential(-fabs(b)).exp;
        lower[k] = pick(b > 0.0, b, 0.0) + logarithm_1p(small);
        opening[k] = pick(b > 0.0, 1.0, small) / (1.0 + small);
    }
    VECTOR_FOR(k, count) {
        grown[k] = opening[k] * exponential(pick(apart[k] > FAR_APART, FAR_APART, apart[k])).expm1;
    }
    VECTOR_FOR(k, count) {
        const double difference = pick(apart[k] > FAR_APART, a[k] - lower[k], logarithm_1p(grown[k]));
        const double upper = lower[k] + difference, siemens = scale[k] / THERMAL_VOLTAGE;
        out->current[k] = scale[k] * difference * (upper + lower[k]);
        out->by_drain[k] = siemens * lower[k] * opening[k];
        out->by_source[k] = siemens * upper * (opening[k] + grown[k]) / (1.0 + grown[k]);
    }
}

typedef double Four __attribute__((vector_size(32), aligned(8), may_alias));

/* The four cubic B-splines at a place, and their derivatives by it. Outside, the end's value holds.
 * Within 1e-6 of a step, which rounding may add, so does its slope. */
typedef struct {
    Index first;
    Four value, slope;
} Basis;

INLINE void find_basis(double place, Index knots, Basis *out) {
    const double last = knots - 1, within = place > 0.0 ? (place < last ? place : last) : 0.0;
    out->first = within < last ? (Index)within : knots - 2;
    const double t = within - out->first;
    const Four c0 = {1.0 / 6, 4.0 / 6, 1.0 / 6, 0}, c1 = {-0.5, 0, 0.5, 0};
    const Four c2 = {0.5, -1, 0.5, 0}, c3 = {-1.0 / 6, 0.5, -0.5, 1.0 / 6};
    out->value = c0 + t * (c1 + t * (c2 + t * c3));
    out->slope = (c1 + t * (2 * c2 + t * (3 * c3))) * (fabs(place - within) < 1e-6 ? 1.0 : 0.0);
}

#define DOT(a, b) (((a)[0] * (b)[0] + (a)[1] * (b)[1]) + ((a)[2] * (b)[2] + (a)[3] * (b)[3]))

/* The current is exp(z) (1 - exp(-Vds / Ut)), where z is the spline; or has z in place of exp(z). */
INLINE void table(const Channel *channel, Index first, Index count, const double *source,
                  const double *drain, Flow *out) {
    const Knots s = channel->source, d = channel->drain;
    const Index row = d.count + 2, plane = row * (s.count + 2);
    const int is_logarithmic = channel->is_logarithmic;
    Chunk root, z, along_source, along_root;
    VECTOR_FOR(k, count) root[k] = sqrt(drain[k] + DRAIN_OFFSET);
    FOR(k, count) {
        Basis down, across, gate = {(Index)channel->gate[first + k], {1.0}, {0.0}};
        find_basis((source[k] - s.first) * (1 / s.step), s.count, &down);
        find_basis((root[k] - d.first) * (1 / d.step), d.count, &across);
        if (channel->blends) find_basis(channel->gate[first + k], channel->planes - 2, &gate);
        const double *corner = channel->coefficient + gate.first * plane + down.first * row + across.first;
        Four value = {0}, slope = {0};
        FOR(g, channel->blends ? 4 : 1) FOR(i, 4) {
            const Four line = *(const Four *)(corner + g * plane + i * row) * gate.value[g];
            value += down.value[i] * line, slope += down.slope[i] * line;
        }
        z[k] = DOT(value, across.value);
        along_source[k] = DOT(slope, across.value), along_root[k] = DOT(value, across.slope);
    }
    VECTOR_FOR(k, count) {
        const Exponential reverse = exponential(-drain[k] / THERMAL_VOLTAGE);
        const double saturated = pick(is_logarithmic, exponential(z[k]).exp, z[k]);
        const double current = -saturated * reverse.expm1, by_z = pick(is_logarithmic, current, -reverse.expm1);
        const double rise = along_root[k] / (2 * d.step * root[k]), fall = -along_source[k] / s.step;
        out->current[k] = current; /* rounding aside, `rise` and `fall` are not negative */
        out->by_drain[k] = by_z * pick(rise > 0.0, rise, 0.0) + saturated * reverse.exp / THERMAL_VOLTAGE;
        out->by_source[k] = out->by_drain[k] + by_z * pick(fall > 0.0, fall, 0.0);
    }
}

KERNEL static void channels(const Channel *channel, Index first, Index count, const double *across,
                            const double *bit, const double *own, double *current, double *by_word,
                            double *by_bit) {
    Chunk source, drain;
    Flow flow;
    const int is_high = channel->touches_word_line;
    VECTOR_FOR(k, count) {
        const double near_bit = bit[k] + pick(is_high, across[k] - own[k], 0.0);
        source[k] = near_bit + pick(own[k] < 0.0, own[k], 0.0), drain[k] = fabs(own[k]);
    }
    if (channel->coefficient) table(channel, first, count, source, drain, &flow);
    else ekv(channel, first, count, source, drain, &flow);
    VECTOR_FOR(k, count) {
        current[k] = copysign(flow.current[k], own[k]) + LEAK * own[k];
        by_word[k] = pick(own[k] < 0.0, flow.by_source[k], flow.by_drain[k]) + LEAK;
        by_bit[k] = pick(own[k] < 0.0, flow.by_drain[k], flow.by_source[k]) + LEAK;
    }
}

void evaluate_channels(const Channel *channel, Index cells, const double *across, const double *bit,
                       const double *own, Point out) {
    for (Index at = 0; at < cells; at += CHUNK) {
        channels(channel, at, cells - at < CHUNK ? cells - at : CHUNK, across + at, bit + at, own + at,
                 out.current + at, out.by_word + at, out.by_bit + at);
    }
}

void evaluate_access(const Access *access, const Curve *rest, Index cells, const double *across,
                     const double *bit, double *memory, Point out) {
    const Channel *channel = (const Channel *)access;
    for (Index at = 0; at < cells; at += CHUNK) {
        const Index count = cells - at < CHUNK ? cells - at : CHUNK, bytes = count * sizeof(double);
        const Span span = {at, count, 1, memory ? memory + cells : NULL, cells, NEAR_ROUNDING};
        double search[SEARCH_ROWS * CHUNK] __attribute__((aligned(64)));
        double *first = search + FIRST_VOLTAGE * count, *second = search + SECOND_VOLTAGE * count;
        Chunk f, df, g, by_word, by_bit, slope;
        const double *dg = channel->touches_word_line ? by_bit : by_word;
        begin_division(count, across + at, memory ? memory + at : NULL, search);
        for (int step = 1;; step++) {
            rest->evaluate(rest, span, first, f, df);
            channels(channel, at, count, across + at, bit + at, second, g, by_word, by_bit);
            if (step == MOST_DIVIDER_STEPS) break;
            if (!improve_division(count, NEAR_ROUNDING, across + at, f, df, g, dg, search)) break;
        }
        if (memory) memcpy(memory + at, search + LOG_RATIO * count, bytes);
        end_division(count, f, df, g, dg, search, out.current + at, slope);
        memcpy(out.inner + at, first, bytes), memcpy(out.share + at, second, bytes);
        VECTOR_FOR(k, count) {
            const double total = df[k] + dg[k], passed = df[k] / pick(total == 0.0, 1.0, total);
            out.by_word[at + k] = passed * by_word[k], out.by_bit[at + k] = passed * by_bit[k];
        }
    }
}
