/* Currents and slopes, a chunk at a time, so that all intermediate values stay in cache. */
#include "elementary.h"
#include "laws.h"

#include <string.h>

KERNEL static void evaluate(const Law *law, Span span, const double *v, double *current,
                            double *slope);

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
    if (law->kind == INNER) evaluate(law->part[2], span, search + FIRST_VOLTAGE * count, current, slope);
}

KERNEL static void evaluate(const Law *law, Span span, const double *v, double *current,
                            double *slope) {
    const Index count = span.cells * span.width;
    Chunk room[3];
    const double *a;

    switch (law->kind) {
    case OHMIC:
        a = spread(law, 0, span, room[0]);
        VECTOR_FOR(k, count) current[k] = a[k] * v[k], slope[k] = a[k];
        break;
    case FORMULA:
        evaluate_formula(law, span, v, current, slope);
        break;
    case TABLE:
        a = spread(law, 0, span, room[0]);
        evaluate_table(law, count, a, spread(law, 1, span, room[1]), v, current, slope);
        break;
    case SERIES:
    case INNER:
        series(law, span, v, current, slope);
        break;
    case CHOICE:
        evaluate(law->part[0], span, v, current, slope);
        evaluate(law->part[1], span, v, room[1], room[2]);
        a = spread(law, 0, span, room[0]);
        VECTOR_FOR(k, count) {
            current[k] = a[k] != 0.0 ? room[1][k] : current[k];
            slope[k] = a[k] != 0.0 ? room[2][k] : slope[k];
        }
        break;
    case SCALED:
        evaluate(law->part[0], span, v, current, slope);
        a = spread(law, 0, span, room[0]);
        VECTOR_FOR(k, count) current[k] *= a[k], slope[k] *= a[k];
        break;
    case BLOCKS:
        break;
    }
}

static void evaluate_blocks(const Law *law, Span span, const double *voltage, double *current,
                            double *slope) {
    const Index stop = span.first + span.cells;
    for (Index k = 0, start = 0; k < law->parts && start < stop; start += law->part[k++]->cells) {
        const Index end = start + law->part[k]->cells, first = span.first > start ? span.first : start;
        const Index at = (first - span.first) * span.width;
        Span own = span;
        own.first = first - start, own.cells = (end < stop ? end : stop) - first;
        if (span.memory) own.memory += start * span.width;
        if (own.cells > 0) evaluate_law(&law->part[k]->curve, own, voltage + at, current + at, slope + at);
    }
}

void evaluate_law(const Curve *curve, Span span, const double *voltage, double *current,
                  double *slope) {
    const Law *law = (const Law *)curve;
    if (law->kind == BLOCKS) {
        evaluate_blocks(law, span, voltage, current, slope);
        return;
    }
    const Index most = CHUNK / span.width;
    for (Index done = 0; done < span.cells; done += most) {
        Span chunk = span;
        chunk.first += done, chunk.cells = span.cells - done < most ? span.cells - done : most;
        const Index at = done * span.width;
        evaluate(law, chunk, voltage + at, current + at, slope + at);
    }
}
