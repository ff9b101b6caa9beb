/* The built-in device models, as trees of a few kinds of element. */
#ifndef PETSC_MCA_LAWS_H
#define PETSC_MCA_LAWS_H

#include "law.h"

/* With parameters a, b and c. The order is that of `Kind` in law.py. */
typedef enum {
    OHMIC,    /* a V */
    SINH,     /* a sinh(c V), with b for a below 0 V */
    DIODE,    /* a (exp(b V) - 1) */
    JUNCTION, /* a (exp(b V) - exp(c V)) */
    TABLE,    /* curve number a of the cubics, and the share b of the way to the next */
    SERIES,   /* both parts in series */
    CHOICE,   /* the second part where a is not 0, and else the first */
    SCALED,   /* a times the first part */
} Kind;

typedef struct {
    const double *values;
    Index width; /* values for each cell: 0 if all cells have the one, else 1, 4 or 8 */
} Parameter;

typedef struct Law {
    Curve curve;
    Kind kind;
    Parameter parameter[3];
    const struct Law *part[2];
    Index memory;        /* a series element's row */
    Index curves, knots; /* of a table, as in table.py */
    const double *knot, *origin, *coefficient;
} Law;

enum { CHUNK = 128 }; /* values */

typedef double Chunk[CHUNK] __attribute__((aligned(64)));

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
