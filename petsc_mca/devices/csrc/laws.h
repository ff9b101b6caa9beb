/* Compiled device models, as trees of a few kinds of element. */
#ifndef PETSC_MCA_LAWS_H
#define PETSC_MCA_LAWS_H

#include "law.h"

/* With parameters a and b. The order is that of `Kind` in law.py. */
typedef enum {
    OHMIC,   /* a V */
    FORMULA, /* its steps, which load any number of parameters */
    TABLE,   /* curve number a of the cubics, and the share b of the way to the next */
    SERIES,  /* both parts in series */
    CHOICE,  /* the second part where a is not 0, and else the first */
    SCALED,  /* a times the first part */
    BLOCKS,  /* the cells of one part after those of the other; only at a tree's root */
    INNER,   /* the third part, at the first one's voltage when that is in series with the second */
} Kind;

/* formula/graph.py describes them, and formula/steps.py has their order. */
typedef enum {
    CONSTANT, STATE, ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, MINIMUM, MAXIMUM, LESS, LESS_EQUAL,
    WHERE, SCALE, EXP, EXPM1, SINH, COSH, TANH, LOG, LOG1P, SQRT, ARCSINH, ARCTAN, SIN, COS,
    ABSOLUTE, SIGN,
} Operation;

/* All but the operation are registers, or for CONSTANT and STATE a parameter's number. Register 0
 * holds the voltage, and register 1 the number 1. */
typedef struct {
    int64_t operation, result, operand[4];
} Step;

enum { CHUNK = 128 }; /* values */

typedef double Chunk[CHUNK] __attribute__((aligned(64)));

typedef struct {
    const double *values;
    Index width; /* values for each cell: 1, 4 or 8; or 0, and then a CHUNK of the one value */
} Parameter;

typedef struct Law {
    Curve curve;
    Kind kind;
    Index cells, parts;
    const Parameter *parameter;
    const struct Law **part;
    Index memory;        /* a series element's row */
    Index curves, knots; /* of a table, as in table.py */
    const double *knot, *origin, *coefficient;
    Index steps, registers; /* of a formula */
    const Step *step;
    int by_state, may_have_corner;
} Law;

/* Return a parameter with a value for each voltage, in `room` if need be. */
INLINE const double *spread(const Law *law, Index number, Span span, double *room) {
    const Parameter *parameter = law->parameter + number;
    const double *values = parameter->values + span.first * parameter->width;
    if (parameter->width == span.width || parameter->width == 0) return values;
    if (span.width == 4) FOR(k, span.cells) VECTOR_FOR(lane, 4) room[4 * k + lane] = values[k];
    else FOR(k, span.cells) VECTOR_FOR(lane, 8) room[8 * k + lane] = values[k];
    return room;
}

/* formula.c, for up to CHUNK values */
CLONED(void, evaluate_formula)(const Law *law, Span span, const double *voltage, double *current,
                               double *slope);

/* table.c, for up to CHUNK values */
CLONED(void, evaluate_table)(const Law *law, Index count, const double *curve,
                             const double *weight, const double *voltage, double *current,
                             double *slope);

/* laws.c */
void evaluate_law(const Curve *law, Span span, const double *voltage, double *current,
                  double *slope);

/* divider.c. `search` is (SEARCH_ROWS, count), and starts with the two elements' voltages.
 * `f`, `df`, `g` and `dg` are their currents and slopes there. */
enum { FIRST_VOLTAGE, SECOND_VOLTAGE, LOG_RATIO, LOW, HIGH, LAST_STEP, STEP_BEFORE, MISFIT, STEP,
       SEARCH_ROWS };
static const double NEAR_ROUNDING = 1e-8;
enum { MOST_DIVIDER_STEPS = 200 }; /* they halve every second time, and reach rounding sooner */

CLONED(void, begin_division)(Index count, const double *voltage, const double *log_ratio,
                             double *search);
CLONED(int, improve_division)(Index count, double near, const double *voltage, const double *f,
                              const double *df, const double *g, const double *dg, double *search);
CLONED(void, end_division)(Index count, const double *f, const double *df, const double *g,
                           const double *dg, double *search, double *current, double *slope);

#endif
