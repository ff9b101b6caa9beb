/* Currents and slopes, a chunk at a time, so that all intermediate values stay in cache. */
#include "elementary.h"
#include "laws.h"

#include <string.h>

KERNEL static void evaluate(const Law *law, Span span, const double *v, double *current,
                            double *slope);

/* Return a parameter with a value for each voltage, in `room` if need be. */
INLINE const double *spread(const Law *law, int number, Span span, double *room) {
    const Parameter *parameter = law->parameter + number;
    const double *values = parameter->values + span.first * parameter->width;
    if (parameter->width == span.width) return values;
    const double first = *values;
    if (parameter->width == 0) VECTOR_FOR(k, span.cells * span.width) room[k] = first;
    else if (span.width == 4) FOR(k, span.cells) VECTOR_FOR(lane, 4) room[4 * k + lane] = values[k];
    else FOR(k, span.cells) VECTOR_FOR(lane, 8) room[8 * k + lane] = values[k];
    return room;
}

static void series(const Law *law, Span span, const double *v, double *current, double *slope) {
    const Index count = span.cells * span.width;
    const Index row = (law->memory * span.all_cells + span.first) * span.width;
    double search[SEARCH_ROWS * CHUNK] __attribute__((aligned(64)));
    Chunk f, df, g, dg;
    begin_division(count, v, span.memory ? span.memory + row : NULL, search);
    for (int step = 1;; step++) {
        evaluate(law->part[0], span, search + FIRST_VOLTAGE * count, f, df);
        evaluate(law->part[1], span, search + SECOND_VOLTAGE * count, g, dg);
        if (step == MOST_DIVIDER_STEPS) break;
        if (!improve_division(count, span.near, v, f, df, g, dg, search)) break;
    }
    if (span.memory) memcpy(span.memory + row, search + LOG_RATIO * count, count * sizeof(double));
    end_division(count, f, df, g, dg, search, current, slope);
}

KERNEL static void evaluate(const Law *law, Span span, const double *v, double *current,
                            double *slope) {
    const Index count = span.cells * span.width;
    Chunk room[3];
    const double *given[3] = {0};
    for (int k = 0; k < 3 && law->parameter[k].values; k++) {
        const int is_repeat = k > 0 && law->parameter[k].values == law->parameter[k - 1].values;
        given[k] = is_repeat ? given[k - 1] : spread(law, k, span, room[k]);
    }
    const double *a = given[0], *b = given[1], *c = given[2];

    switch (law->kind) {
    case OHMIC:
        VECTOR_FOR(k, count) current[k] = a[k] * v[k], slope[k] = a[k];
        break;
    case SINH:
        VECTOR_FOR(k, count) {
            const double x = c[k] * v[k], forward = a[k], reverse = b[k];
            const double half = 0.5 * (x >= 0.0 ? forward : reverse);
            const Exponential e = exponential(fabs(x));
            const double inverse = 1.0 / e.exp; /* sinh is (e - 1) (1 + 1 / e) / 2 */
            current[k] = half * copysign(e.expm1 * (1.0 + inverse), x);
            slope[k] = half * c[k] * (e.exp + inverse);
        }
        break;
    case DIODE:
        VECTOR_FOR(k, count) {
            const Exponential e = exponential(b[k] * v[k]);
            current[k] = a[k] * e.expm1, slope[k] = a[k] * b[k] * e.exp;
        }
        break;
    case JUNCTION:
        VECTOR_FOR(k, count) {
            const Exponential up = exponential(b[k] * v[k]), down = exponential(c[k] * v[k]);
            current[k] = a[k] * (up.expm1 - down.expm1);
            slope[k] = a[k] * (b[k] * up.exp - c[k] * down.exp);
        }
        break;
    case TABLE:
        evaluate_table(law, count, a, b, v, current, slope);
        break;
    case SERIES:
        series(law, span, v, current, slope);
        break;
    case CHOICE:
        evaluate(law->part[0], span, v, current, slope);
        evaluate(law->part[1], span, v, room[1], room[2]);
        VECTOR_FOR(k, count) {
            current[k] = a[k] != 0.0 ? room[1][k] : current[k];
            slope[k] = a[k] != 0.0 ? room[2][k] : slope[k];
        }
        break;
    case SCALED:
        evaluate(law->part[0], span, v, current, slope);
        VECTOR_FOR(k, count) current[k] *= a[k], slope[k] *= a[k];
    }
}

void evaluate_law(const Curve *law, Span span, const double *voltage, double *current,
                  double *slope) {
    const Index most = CHUNK / span.width;
    for (Index done = 0; done < span.cells; done += most) {
        Span chunk = span;
        chunk.first += done, chunk.cells = span.cells - done < most ? span.cells - done : most;
        const Index at = done * span.width;
        evaluate((const Law *)law, chunk, voltage + at, current + at, slope + at);
    }
}
